"""What Windows and macOS do, as their manuals and the libraries' sources describe it, simulated on any POSIX system."""

import builtins
import errno
import os
import sys
from types import SimpleNamespace

import netCDF4
import pytest

import clic
from clic.store import netcdf, system
from clic.store.files import sole_writer, write_document
from tests.problems import assert_same_draws

fcntl = pytest.importorskip("fcntl", reason="Windows needs no simulation")


def is_locked(path):
    descriptor = os.open(path, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        return True
    finally:
        os.close(descriptor)
    return False


@pytest.fixture
def windows(monkeypatch):
    """No fcntl; a lock bars every other handle; and NetCDF garbles a path that is not ASCII."""
    plain_open, plain_dataset = builtins.open, netCDF4.Dataset

    def locking(descriptor, mode, _):
        try:
            fcntl.flock(descriptor, mode)
        except BlockingIOError:
            raise PermissionError(errno.EACCES, "Permission denied") from None

    def guarded_open(file, *arguments, **options):
        if str(file).endswith(".partial") and os.path.exists(file) and is_locked(file):
            raise PermissionError(errno.EACCES, "Permission denied")
        return plain_open(file, *arguments, **options)

    def dataset(path, *arguments, **options):
        return plain_dataset(str(path).encode().decode("latin-1"), *arguments, **options)

    msvcrt = SimpleNamespace(locking=locking, LK_NBLCK=fcntl.LOCK_EX | fcntl.LOCK_NB, LK_UNLCK=fcntl.LOCK_UN)
    monkeypatch.setitem(sys.modules, "fcntl", None)
    monkeypatch.setitem(sys.modules, "msvcrt", msvcrt)
    monkeypatch.setattr(builtins, "open", guarded_open)
    monkeypatch.setattr(netCDF4, "Dataset", dataset)


def refuse(*_, **__):
    raise OSError(errno.EPERM, "Operation not permitted")


@pytest.mark.filterwarnings("error::clic.ClicWarning")
@pytest.mark.parametrize("name", ["results\\fit.nc", "Zoë/解析 #1?.nc", "c:\\fit.nc"])
@pytest.mark.parametrize("links", [True, False])
def test_a_large_fit_is_saved_and_read_under_any_path(name, links, fit, windows, tmp_path, monkeypatch):
    monkeypatch.setattr(netcdf, "_LARGE_BYTES", 5_000)
    monkeypatch.setattr("clic.store.handles._MOST_BYTES_KEPT", 0)
    if not links:
        for function in ("os.link", "os.symlink", "mmap.mmap"):
            monkeypatch.setattr(function, refuse)
    for folder in ("results", "Zoë"):
        (tmp_path / folder).mkdir()
    (short := fit.select(draws=slice(30))).save(path := tmp_path / name)
    assert [each for each in tmp_path.rglob("*") if each.is_file()] == [path]
    assert (clic.open(path).labels.values == short.labels.values).all()


def test_windows_keeps_a_second_writer_out(windows, tmp_path):
    with sole_writer(path := tmp_path / "a.nc"), pytest.raises(clic.ClicError, match="Another run is writing"):
        write_document(path, b"a report")
    assert not list(tmp_path.iterdir())


def test_a_file_that_a_virus_scanner_holds_for_a_moment_is_replaced(fit, tmp_path, monkeypatch):
    turns = iter([refuse, refuse, os.replace])
    monkeypatch.setattr(os, "replace", lambda *paths: next(turns)(*paths))
    fit.save(tmp_path / "a.nc")
    assert_same_draws(fit, clic.open(tmp_path / "a.nc"))


@pytest.mark.parametrize("supported", [True, False])
def test_macos_flushes_the_drives_cache_where_it_can(supported, tmp_path, monkeypatch):
    calls = []
    monkeypatch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", (lambda _, command: calls.append(command)) if supported else refuse)
    monkeypatch.setattr(os, "fsync", lambda _: calls.append("fsync"))
    system.sync(tmp_path, os.O_RDONLY)
    assert calls == [51 if supported else "fsync"]


def test_a_pattern_of_columns_is_not_expanded_to_files_on_windows(tmp_path, monkeypatch, capsys):
    from clic.cli import main

    (tmp_path / "survey.csv").write_text("site,y\n1,0.5\n2,0.7\n")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("click.core.os", SimpleNamespace(**vars(os) | {"name": "nt"}))
    monkeypatch.setattr(sys, "argv", ["clic", "fit", "*.csv", "--view", "v=y", "--categorical", "su*", "-o", "a.nc"])
    assert main() == 1
    assert "matches 'su*'" in capsys.readouterr().err
