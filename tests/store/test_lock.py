import errno
import os
import subprocess
import sys

import pytest

import clic
from clic.store.files import sole_writer, write_document
from tests.problems import assert_same_draws

FORKING = """
import os, pathlib, sys
from clic.store.files import sole_writer
with sole_writer(pathlib.Path(sys.argv[1])):
    if os.fork() == 0:
        print("forked", flush=True)
    sys.stdin.read()
    os._exit(0)
"""


def test_a_second_writer_is_refused_even_in_the_same_process(tmp_path):
    path = tmp_path / "a.nc"
    with sole_writer(path), pytest.raises(clic.ClicError, match="Another run is writing"), sole_writer(path):
        pass
    assert not list(tmp_path.iterdir())


def test_a_report_does_not_replace_a_running_fit(tmp_path):
    with sole_writer(path := tmp_path / "a.nc"), pytest.raises(clic.ClicError, match="Another run is writing"):
        write_document(path, b"a report")


@pytest.mark.posix
def test_a_forked_worker_does_not_keep_its_dead_parents_lock(tmp_path):
    path, pipes = tmp_path / "a.nc", {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", FORKING, path], **pipes) as parent:  # Closing stdin ends the child.
        assert parent.stdout.readline() == b"forked\n"
        with pytest.raises(clic.ClicError, match="Another run is writing"), sole_writer(path):
            pass
        parent.kill()
        parent.wait()
        with sole_writer(path):
            assert path.with_suffix(".nc.lock").exists()


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP])
def test_a_file_system_without_locks_gets_a_warning_and_its_file(code, fit, tmp_path, monkeypatch):
    def flock(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr("clic.store.system.lock", flock)
    with pytest.warns(clic.ClicWarning, match="no working locks"):
        fit.save(tmp_path / "a.nc")
    assert_same_draws(fit, clic.open(tmp_path / "a.nc"))
    assert [each.name for each in tmp_path.iterdir()] == ["a.nc"]
