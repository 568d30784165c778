"""However a run is carried out, its draws are those of one plain run with that seed."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import clic
from clic_plugins.kernels import Counts, Gaussian, Mixed, SpikeSlab
from clic_plugins.rho import StirlingGammaRho
from clic_plugins.schedules import Published
from tests.problems import assert_same_draws, small_model, small_table

RUN = {"draws": 150, "warmup": 30, "thin": 2, "chains": 3, "seed": 7}


@pytest.fixture(scope="module")
def plain():
    return clic.sample(small_model(), small_table(), **RUN, cores=1)


@pytest.mark.parametrize("cores", [2, 7])
def test_the_number_of_cores_changes_nothing(plain, cores):
    assert_same_draws(plain, clic.sample(small_model(), small_table(), **RUN, cores=cores))


def test_one_chain_on_several_cores_draws_what_it_does_on_one():
    run = {"draws": 4, "warmup": 4, "chains": 1, "seed": 3}
    table = small_table(70_000)
    assert_same_draws(*(clic.sample(small_model(), table, **run, cores=cores) for cores in (1, 3)))


def test_chains_and_seeds_differ_and_a_chain_ignores_how_many_there_are(plain):
    rho = plain.posterior["rho"].values
    assert not np.isin(rho[0], rho[1]).any()
    assert not np.isin(clic.sample(small_model(), small_table(), **RUN | {"seed": 8}).posterior["rho"], rho).any()
    assert (clic.sample(small_model(), small_table(), **RUN | {"chains": 1}).posterior["rho"] == rho[0]).all()


def test_a_run_without_a_seed_records_one_that_repeats_it():
    first = clic.sample(small_model(), small_table(), draws=10, warmup=0, chains=1)
    assert_same_draws(first, clic.sample(small_model(), small_table(), **first.settings))


def test_thinning_keeps_every_second_sweep(plain):
    every = clic.sample(small_model(), small_table(), **RUN | {"thin": 1, "draws": 300})
    assert (every.labels.values[:, 1::2] == plain.labels.values).all()


def test_streaming_to_disk_in_many_checkpoints_changes_nothing(plain, tmp_path):
    assert_same_draws(
        plain, clic.sample(small_model(), small_table(), **RUN, path=tmp_path / "a.nc", checkpoint_seconds=1e-4)
    )
    assert_same_draws(plain, clic.open(tmp_path / "a.nc"))
    assert [path.name for path in tmp_path.iterdir()] == ["a.nc"]


@settings(max_examples=5)
@given(st.lists(st.integers(1, 149), min_size=1, max_size=3, unique=True).map(sorted))
def test_extending_in_any_steps_changes_nothing(plain, tmp_path_factory, lengths):
    path = tmp_path_factory.mktemp("extend") / "a.nc"
    clic.sample(small_model(), small_table(), **RUN | {"draws": lengths[0]}).save(path)
    for draws in [*lengths[1:], 150]:
        extended = clic.resume(path, draws)
    assert_same_draws(plain, extended)


@pytest.mark.filterwarnings("ignore::clic.ClicWarning")
@pytest.mark.parametrize(
    "schedule",
    ["default", *(pytest.param(x, marks=pytest.mark.long) for x in ("blocked", "per_view", Published(alternate=True)))],
    ids=str,
)
def test_every_kernel_and_schedule_extends_exactly(schedule, tmp_path):
    rng = np.random.default_rng(0)
    data = {"wide": rng.normal(size=(30, 12)), "pair": rng.normal(size=(30, 2)), "n": rng.poisson(5, 30).astype(float)}
    data |= {"kind": rng.choice(["p", "q", None], 30), "y": rng.normal(size=30), "x": rng.normal(size=30)}
    data["wide"][3, 4] = data["pair"][5, 0] = data["n"][7] = np.nan
    views = {
        "wide": clic.View("wide", Gaussian("low_rank"), components=None),
        "mixed": clic.View(
            ["pair", "kind"], Mixed({"pair*": Gaussian("full"), "kind": "categorical"}), gamma=clic.GammaPrior(2, 1)
        ),
        "counts": clic.View("n", Counts(), clic.GammaPrior(), None),
        "line": clic.View("y", SpikeSlab("x", "cluster"), components=None),
        "chosen": clic.View("wide", Gaussian("diagonal", select=True), components=3),
    }
    model, run = clic.Model(views, StirlingGammaRho()), {"warmup": 3, "chains": 2, "seed": 5, "schedule": schedule}
    clic.sample(model, data, draws=10, path=tmp_path / "a.nc", **run)
    assert_same_draws(clic.sample(model, data, draws=40, **run), clic.resume(tmp_path / "a.nc", draws=40))


@pytest.mark.long
def test_thread_and_process_pools_change_nothing(plain, tmp_path):
    with ThreadPoolExecutor(2) as pool:
        assert_same_draws(
            plain, clic.sample(small_model(), small_table(), **RUN, executor=pool, checkpoint_seconds=1e-3)
        )
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        clic.sample(small_model(), small_table(), **RUN | {"draws": 50}, executor=pool, path=tmp_path / "a.nc")
        assert_same_draws(plain, clic.resume(tmp_path / "a.nc", 150, executor=pool))
