"""A damaged file gives the right values or a ClicError, and never other values."""

import shutil
import warnings

import netCDF4
import numpy as np
import pandas as pd
import pytest

import clic
from clic.store import netcdf, seal
from tests.problems import assert_same_draws, small_model, small_table

RUN = {"draws": 12, "warmup": 4, "chains": 2, "seed": 4, "schedule": "joint"}


def flipped(content, bit):
    changed = bytearray(content)
    changed[bit // 8] ^= 1 << bit % 8
    return changed


def bits(content, count):
    """Some from anywhere, and as many from the end, where the checksums are."""
    rng, size = np.random.default_rng(0), 8 * len(content)
    return [*rng.integers(size, size=count).tolist(), *rng.integers(max(0, size - 1000), size, size=count).tolist()]


@pytest.fixture(scope="module")
def whole():
    return clic.sample(small_model(), small_table(), **RUN)


@pytest.fixture
def unfinished(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("clic.store.disk.DiskStore.finish", lambda *_: None)
        clic.sample(small_model(), small_table(), **RUN, path=tmp_path / "a.nc", checkpoint_seconds=1e-9)
    return tmp_path / "a.nc"


def test_any_flipped_bit_in_the_file_is_noticed(whole, tmp_path):
    whole.save(path := tmp_path / "a.nc")
    content = path.read_bytes()
    for bit in bits(content, 150):
        path.write_bytes(flipped(content, bit))
        with warnings.catch_warnings(action="error"), pytest.raises((clic.ClicError, clic.ClicWarning)) as caught:
            clic.open(path)
        if caught.type is clic.ClicWarning:  # The mark before the checksums was hit, and nothing else.
            assert 0 <= bit // 8 - content.rindex(seal._MARK) < len(seal._MARK)


def test_a_large_files_draws_are_checked_when_read_and_the_rest_when_opened(fit, tmp_path, monkeypatch):
    monkeypatch.setattr("clic.store.handles._MOST_BYTES_KEPT", 0)
    monkeypatch.setattr(netcdf, "_LARGE_BYTES", 5_000)
    monkeypatch.setattr(seal, "_LEAST_BLOCK", 1_000)
    fit.save(path := tmp_path / "a.nc")
    assert_same_draws(fit, clic.open(path))
    content = path.read_bytes()
    with open(path, "rb") as file:
        extents = seal.read_seal(file).extents
    start, stop = extents["clusters/labels"]
    assert content[start:stop] == fit.labels.values.astype(np.int8).tobytes()
    assert content[slice(*extents["posterior/rho"])] == fit.posterior["rho"].values.tobytes()

    (other := tmp_path / "b.nc").write_bytes(flipped(content, 8 * (stop - 5_000)))
    opened = clic.open(other)
    pd.testing.assert_frame_equal(opened.diagnostics(), fit.diagnostics())
    assert (opened.labels[0].values == fit.labels[0].values).all()
    with pytest.raises(clic.ClicError, match="damaged"):
        opened.labels.load()
    for bit in bits(content, 4)[:4]:
        (other := tmp_path / f"{bit}.nc").write_bytes(flipped(content, bit))
        with pytest.raises(clic.ClicError, match="damaged"):
            clic.open(other).save(tmp_path / "copy.nc")


def test_a_file_that_another_program_rewrote_opens_with_a_warning(whole, tmp_path):
    whole.save(path := tmp_path / "a.nc")
    with netCDF4.Dataset(path, "a") as file:
        file.comment = "For the archive"
    with pytest.warns(clic.ClicWarning, match="lost its checksums"):
        assert_same_draws(whole, clic.open(path))


@pytest.mark.filterwarnings("ignore::clic.ClicWarning")
def test_a_flipped_bit_beside_the_file_never_changes_a_draw(whole, unfinished):
    folder = next(unfinished.parent.glob("a.nc.parts/*"))
    for victim in (folder / "target.json", max(folder.glob("chain1-sweep16-*"))):
        content = victim.read_bytes()
        for bit in bits(content, 8):
            victim.write_bytes(flipped(content, bit))
            opened = clic.open(unfinished)
            assert opened.settings == whole.settings
            assert (opened.labels.values == whole.labels.values[:, : opened.labels.sizes["draw"]]).all()
            assert np.isin(opened.posterior["rho"].values, whole.posterior["rho"].values).all()
        victim.write_bytes(content)


def test_a_damaged_checkpoint_is_named_and_it_and_all_after_it_are_drawn_again(whole, unfinished):
    victim = next(unfinished.parent.glob("a.nc.parts/*/chain1-*-draws0-[1-9]*"))
    victim.write_bytes(flipped(victim.read_bytes(), 8_000))
    with pytest.warns(clic.ClicWarning, match=f"{victim.name} is damaged"):
        assert not clic.open(unfinished).finished
        assert_same_draws(whole, clic.resume(unfinished))


def test_a_missing_folder_of_checkpoints_is_named(whole, unfinished):
    shutil.rmtree(unfinished.parent / "a.nc.parts")
    with pytest.warns(clic.ClicWarning, match=r"a\.nc\.parts, is missing"):
        opened = clic.open(unfinished)
    with pytest.raises(clic.ClicError, match=r"a\.nc\.parts, is missing"):
        opened.partition("a")
    with pytest.warns(clic.ClicWarning, match=r"a\.nc\.parts, is missing"):
        assert_same_draws(whole, clic.resume(unfinished))


def test_running_out_of_memory_is_not_called_damage(whole, tmp_path, monkeypatch):
    whole.save(tmp_path / "a.nc")
    monkeypatch.setattr(netcdf, "read_header", lambda _: np.empty(2**60, np.int8))
    with pytest.raises(clic.ClicError, match="ran out of memory") as caught:
        clic.open(tmp_path / "a.nc")
    assert "damaged" not in str(caught.value)


def test_resume_says_when_the_versions_differ(unfinished, monkeypatch):
    monkeypatch.setattr("clic.run.request._versions", lambda: {"numpy": "99.0"})
    with pytest.warns(clic.ClicWarning, match=rf"numpy {np.__version__} \(now 99.0\)"):
        clic.resume(unfinished)
