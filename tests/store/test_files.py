import json
import shutil
import subprocess
import sys
from datetime import timedelta, timezone
from importlib import resources

import h5py
import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from dateutil import tz
from hypothesis import given, settings
from hypothesis import strategies as st

import clic
from tests.problems import assert_same_draws, small_model, small_table

QUICK = {"draws": 12, "warmup": 5, "chains": 2, "seed": 1}


@pytest.fixture(scope="module")
def stored(fit, tmp_path_factory):
    fit.save(path := tmp_path_factory.mktemp("stored") / "fit.nc")
    return path


@pytest.fixture(params=["copied", "mapped"])
def _small_and_large(request, monkeypatch):
    if request.param == "mapped":
        monkeypatch.setattr("clic.store.handles._MOST_BYTES_KEPT", 0)


@pytest.mark.usefixtures("_small_and_large")
def test_a_reopened_fit_is_the_same_fit(fit, stored):
    again = clic.open(stored)
    assert not again.labels.variable._in_memory
    assert_same_draws(fit, again)
    assert (again.model, again.settings, again.kernels) == (fit.model, fit.settings, fit.kernels)
    pd.testing.assert_frame_equal(again.data("a"), fit.data("a"))
    assert str(again.summary()) == str(fit.summary())


parts = st.slices(400) | st.integers(-400, 399) | st.lists(st.integers(0, 399), min_size=1, max_size=4)


@given(parts, st.slices(60) | st.integers(-60, 59), st.slices(2) | st.integers(-2, 1))
def test_lazy_indexing_agrees_with_numpy(fit, stored, draw, entity, chain):
    where = {"draw": draw, "entity": entity, "chain": chain}
    empty = any(isinstance(each, slice) and not range(400)[each] for each in where.values())
    expected = fit.labels.isel(where)
    if expected.size and not empty:
        xr.testing.assert_identical(clic.open(stored).labels.isel(where), expected)


def test_arviz_opens_the_file_and_its_summary_is_ours(fit, stored):
    arviz = pytest.importorskip("arviz")
    opened = arviz.from_netcdf(stored)
    table, ours = arviz.summary(opened, round_to=6), fit.diagnostics()
    assert set(table.index) == set(ours.index) - {"lp"}
    for theirs, own in (("mean", "mean"), ("r_hat", "r_hat"), ("ess_bulk", "ess")):
        np.testing.assert_allclose(table[theirs].astype(float), ours.loc[table.index, own], rtol=1e-3)
    assert opened.sample_stats["lp"].shape == (2, 400)


def test_xarray_reads_labels_as_integers(fit, stored):
    with xr.open_datatree(stored) as tree:
        assert set(tree.children) == {"posterior", "clusters", "sample_stats", "observed_data", "state"}
        assert tree["clusters/labels"].dtype == np.int8
        assert (tree["clusters/labels"].values == fit.labels.values).all()
        assert json.loads(tree.attrs["settings"])["seed"] == 1


@pytest.mark.usefixtures("_small_and_large")
def test_it_opens_while_xarray_holds_the_file(fit, stored):
    """Two handles on one file can crash the NetCDF library, and the process with it."""
    with xr.open_datatree(stored, engine="netcdf4") as held:
        for _ in range(3):
            assert (clic.open(stored).posterior["rho"].values == fit.posterior["rho"].values).all()
        assert (held["clusters/labels"].values == fit.labels.values).all()


BESIDE_XARRAY = """
import sys, threading, clic, xarray
ours, theirs, done = sys.argv[1:3], sys.argv[3], threading.Event()
def read():
    while not done.is_set():
        xarray.load_dataset(theirs, group="clusters", engine="netcdf4")
clic.open(ours[0]).labels.load(), xarray.load_dataset(theirs, group="clusters")  # for the imports
(thread := threading.Thread(target=read, daemon=True)).start()
for path in 20 * ours:
    clic.open(path).labels.load()
assert thread.is_alive()
done.set(), thread.join()
"""


@pytest.mark.long
def test_it_opens_while_xarray_reads_in_another_thread(fit, stored, tmp_path):
    fit.select(chains=0).save(tmp_path / "a.nc")
    files = [stored, tmp_path / "a.nc", shutil.copy(stored, tmp_path / "b.nc")]
    assert subprocess.run([sys.executable, "-c", BESIDE_XARRAY, *files]).returncode == 0


def test_labels_past_one_byte_survive(tmp_path):
    model = clic.Model({"v": clic.View("x", "gaussian", gamma=300, components=300)}, "independent")
    fit = clic.sample(model, small_table(), **QUICK)
    fit.save(tmp_path / "a.nc")
    assert fit.labels.max() > 255
    assert_same_draws(fit, clic.open(tmp_path / "a.nc"))


@pytest.mark.parametrize(
    "index",
    [
        pd.Index([f"=é/{i}" for i in range(60)], name="who"),
        pd.Index(np.arange(60)[::-1] + 2**60),
        pd.Index(np.arange(60) / 7),
        pd.date_range("2020-01-01", periods=60, tz="Europe/Oslo"),
        pd.date_range("2020-01-01", periods=60, freq="h"),
        pd.CategoricalIndex([f"c{i}" for i in range(60)]),
        pd.Index([1, *map(str, range(2, 61))]),
        pd.period_range("2020-01", periods=60, freq="M"),
    ],
    ids=lambda index: str(index.dtype),
)
def test_entities_keep_their_ids(index, tmp_path):
    live = clic.sample(small_model(), small_table().set_axis(index), **QUICK)
    live.save(tmp_path / "a.nc")
    again = clic.open(tmp_path / "a.nc").partition("a")
    assert list(again.index) == list(live.partition("a").index)
    assert list(map(str, again.index)) == list(map(str, index))
    assert again.index.name == index.name


def weeks_in(zone):
    try:
        return pd.date_range("2020-01-01", periods=60, freq="7D", tz=zone)
    except AttributeError:
        pytest.skip("this pandas cannot use this dateutil's zones at all")


@pytest.mark.parametrize(
    "zone",
    [
        tz.tzutc(),
        tz.tzoffset(None, 7200),
        tz.gettz("America/New_York"),
        timezone(timedelta(hours=2)),
        timezone(timedelta(hours=-3, minutes=-30), "ship's time"),
        timezone(timedelta(hours=1), "CET"),  # The zone of this name has summer time.
    ],
)
def test_ids_keep_their_clock_times_in_any_zone(zone, tmp_path):
    test_entities_keep_their_ids(weeks_in(zone), tmp_path)


@pytest.mark.parametrize("text", ["a\0b", "caf\udce9"])
def test_what_cannot_be_stored_is_refused_before_sampling(text, tmp_path):
    table, ids = small_table(), pd.Index([text, *map(str, range(59))], dtype=object)
    levels = pd.Series(30 * [text, "x"], table.index, dtype=object)
    for model, data in [
        (small_model(), table.set_axis(ids)),
        (small_model(), table.rename_axis(text)),
        (clic.Model({"v": clic.View(text, "gaussian")}), table[["x"]].set_axis(ids[:1], axis=1)),
        (clic.Model({"v": clic.View("kind", "categorical")}), table.assign(kind=levels)),
    ]:
        with pytest.raises(clic.ClicError, match="cannot store"):
            clic.sample(model, data, **QUICK, path=tmp_path / "a.nc")
    with pytest.raises(clic.ClicError, match=r"name|cannot store"):
        clic.sample(clic.Model({text: clic.View("x", "gaussian")}), table, **QUICK, path=tmp_path / "a.nc")
    assert not list(tmp_path.iterdir())


def test_a_time_zone_without_a_name_is_refused_before_sampling():
    with resources.files(pytest.importorskip("tzdata")).joinpath("zoneinfo/Europe/Oslo").open("rb") as rules:
        days = weeks_in(tz.tzfile(rules, "the office"))
    with pytest.raises(clic.ClicError, match="time zone"):
        clic.sample(small_model(), small_table().set_axis(days), **QUICK)


@settings(max_examples=8)
@given(
    st.lists(
        st.text(st.characters(exclude_categories=["Cs"], exclude_characters="\0"), min_size=1),
        min_size=2,
        max_size=2,
        unique=True,
    )
)
def test_any_view_names_can_be_stored(tmp_path_factory, names):
    check_names(names, tmp_path_factory.mktemp("names") / "a.nc")


@pytest.mark.parametrize(
    "names", [("a/b", "a_b"), (" x", "-x"), ("n", "chain"), ("é" * 300, "é" * 301), ("<b>$x_", "(")]
)
def test_awkward_view_names_can_be_stored(names, tmp_path):
    check_names(names, tmp_path / "a.nc")


def check_names(names, path):
    model = clic.Model({name: clic.View(column, "gaussian") for name, column in zip(names, "xy", strict=True)})
    live = clic.sample(model, small_table(), **QUICK)
    live.save(path)
    assert clic.open(path).views == tuple(names)
    assert_same_draws(live, clic.open(path))


@pytest.mark.long
def test_a_model_of_ten_thousand_named_columns_can_be_stored(tmp_path):
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(6, 10_000))).add_prefix("a_long_column_name_")
    model = clic.Model({"v": clic.View(table.columns, "gaussian", components=2)})
    clic.sample(model, table, draws=2, warmup=0, chains=1, seed=2**80, path=tmp_path / "a.nc")
    assert clic.open(tmp_path / "a.nc").model == model
    assert clic.open(tmp_path / "a.nc").settings["seed"] == 2**80


@pytest.mark.usefixtures("_small_and_large")
def test_files_that_cannot_be_read_say_which_kind_they_are(stored, tmp_path):
    whole = stored.read_bytes()
    for size in (0, 5, 1000, len(whole) // 2, len(whole) - 1):
        (tmp_path / f"cut{size}.nc").write_bytes(whole[:size])
        with pytest.raises(clic.ClicError, match="truncated"):
            clic.open(tmp_path / f"cut{size}.nc")
    (tmp_path / "text.nc").write_text("a,b\n1,2\n")
    for form in ("NETCDF4", "NETCDF3_CLASSIC"):
        xr.Dataset({"t": ("x", [1.0])}).to_netcdf(tmp_path / f"{form}.nc", format=form)
    with netCDF4.Dataset(shutil.copy(stored, tmp_path / "newer.nc"), "a") as file:
        file.format_version = 4
    expected = {
        "text": "not a NetCDF",
        "NETCDF4": "foreign",
        "NETCDF3_CLASSIC": "foreign",
        "newer": "newer format version 4",
    }
    for name, message in (expected | {"absent": "No such file"}).items():
        with pytest.raises(clic.ClicError, match=message):
            clic.open(tmp_path / f"{name}.nc")


@pytest.mark.usefixtures("_small_and_large")
def test_a_fit_whose_file_was_replaced_says_so(tmp_path):
    clic.sample(small_model(), small_table(), **QUICK, path=tmp_path / "a.nc")
    old = clic.open(tmp_path / "a.nc")
    clic.sample(small_model(), small_table(), **QUICK | {"seed": 2}, path=tmp_path / "a.nc", overwrite=True)
    with pytest.raises(clic.ClicError, match="was replaced"):
        old.labels.load()


@pytest.mark.filterwarnings("ignore:.*lost its checksums")
def test_a_damaged_state_is_refused_before_compiled_code_sees_it(stored, tmp_path):
    with netCDF4.Dataset(shutil.copy(stored, tmp_path / "a.nc"), "a") as file:
        file["state/chain0_labels"][0] = 10**6
    with pytest.raises(clic.ClicError, match="state is damaged"):
        clic.resume(tmp_path / "a.nc", 401)


def test_select_takes_chains_and_draws(fit, stored, tmp_path):
    for source in (fit, clic.open(stored)):
        chosen = source.select(chains=[1], draws=slice(100, None, 3)).select(draws=slice(1, 50))
        assert (chosen.labels.values == fit.labels.values[[1], 100::3][:, 1:50]).all()
    chosen.save(tmp_path / "a.nc")
    assert_same_draws(chosen, clic.open(tmp_path / "a.nc"))
    for wrong in ({"chains": [2]}, {"chains": [0, 0]}, {"chains": "a"}, {"draws": slice(500, None)}, {"draws": 3}):
        with pytest.raises(clic.ClicError, match="must be"):
            fit.select(**wrong)


def test_join_stacks_the_chains_of_like_runs_only(fit, stored):
    def run(model=None, table=None, **changes):
        arguments = {"draws": 400, "warmup": 10, "chains": 1, "seed": 2} | changes
        return clic.sample(model or small_model(), small_table() if table is None else table, **arguments)

    joined = clic.join([stored, other := run()])
    assert (joined.labels.values == np.concatenate([fit.labels.values, other.labels.values])).all()
    weights = [each.parameters["b_weights"].values.sum(axis=-1) for each in (joined, fit, other)]
    np.testing.assert_allclose(weights[0], np.concatenate(weights[1:]))
    for wrong, message in [
        (run(seed=1), "same seed"),
        (run(small_model(rho="independent")), "another model"),
        (run(table=small_table(seed=1)), "other data"),
        (run(draws=10), "has 10 draws"),
    ]:
        with pytest.raises(clic.ClicError, match=message):
            clic.join([fit, wrong])


@pytest.mark.parametrize("kind", ["storage", "link", "virtual"])
def test_a_fit_that_refers_to_another_file_is_refused(kind, stored, tmp_path):
    with h5py.File(path := shutil.copy(stored, tmp_path), "a") as file:
        if kind == "storage":
            file.create_dataset("state/more", (4,), "f8", external=[("notes.txt", 0, 32)])
        elif kind == "link":
            file["state/more"] = h5py.ExternalLink("notes.h5", "/x")
        else:
            (layout := h5py.VirtualLayout((4,), "f8"))[:] = h5py.VirtualSource("notes.h5", "x", (4,))
            file.create_virtual_dataset("state/more", layout)
    with pytest.raises(clic.ClicError, match="refers to data elsewhere"):
        clic.open(path)


def test_draws_are_read_without_opening_the_file_again(fit, stored, monkeypatch):
    again = clic.open(stored)
    monkeypatch.setattr("clic.store.netcdf.opened", lambda _: pytest.fail("The file was opened again."))
    assert_same_draws(fit, again)


def test_a_run_that_cannot_write_its_first_file_leaves_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr("clic.store.netcdf.append_seal", lambda *_: (tmp_path / "no" / "room").touch())
    with pytest.raises(clic.ClicError, match="Cannot write"):
        clic.sample(small_model(), small_table(), **QUICK, path=tmp_path / "a.nc")
    assert not list(tmp_path.iterdir())
