"""What is particular to `Gaussian("low_rank")`. test_conformance.py has its joint-distribution tests."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from sklearn.metrics import adjusted_rand_score

import clic
from clic.model.serialize import decode, encode
from clic.testing import check_kernel, joint
from clic.testing import kernels as conformance
from clic.testing.bench import Bench
from clic_plugins.kernels import Gaussian
from clic_plugins.kernels.common import screening
from tests.plugins.kernels.weighing import LIMIT, POWER, bound, densities, plan_of, worst_evidence, worst_update

NAN = np.nan
SMALL = pd.DataFrame({"a": [-1.5, -1, 1, 0.4, NAN], "b": [-1, NAN, 1.4, 0.6, NAN], "c": [0.3, -0.8, 0.5, 1, NAN]})
KERNEL = Gaussian("low_rank", False, rank=2, mean_sd=1.2, noise_shape=4, noise_rate=2, loading_sd=0.8)
QUICK = {"draws": 50, "warmup": 100, "chains": 1, "seed": 1, "progress": False}


def planted(rows, columns, groups, seed=0):
    rng, truth = np.random.default_rng(seed), np.arange(rows) % groups
    return rng.normal(size=(groups, columns))[truth] + rng.normal(size=(rows, columns)), truth


@pytest.mark.parametrize("power", [1.0, pytest.param(POWER, marks=pytest.mark.long)])
def test_draws_match_weighted_draws_from_the_prior(power):
    part = bound(KERNEL, SMALL, power=power)
    part.data.chance = 0.5  # Updates that keep the loadings must be right too.
    assert worst_update(part, [0, 0, 1, 1, 0], 30_000) < LIMIT
    assert worst_evidence(bound(KERNEL, SMALL, power=power), [0, 1], [2, 3, 4], 4000) < LIMIT


@pytest.mark.long
@pytest.mark.parametrize("power", [1.0, 1 / 3])
def test_updates_and_splits_keep_the_joint_distribution(power):
    """The heart of `check_kernel`, whose whole run on this kernel is exhaustive."""
    rng = np.random.default_rng(0)
    (part,) = conformance._parts(KERNEL, conformance._example_table(KERNEL, rng), power)
    joint.check_invariance(Bench(part), joint.gibbs, "update and log_density", 1500, rng)
    joint.check_splits(Bench(part), 500, rng)


@pytest.mark.exhaustive
def test_fixed_loadings_conform():
    check_kernel(Gaussian("low_rank", rank=2, loadings="fixed"), replicates=900)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(0, 2**32), st.integers(1, 6))
def test_kept_projections_are_those_of_the_present_loadings(seed, updates):
    rng = np.random.default_rng(seed)
    values = np.where(rng.random((20, 60)) < 0.01, NAN, rng.normal(size=(20, 60)))
    part = bound(Gaussian("low_rank", rank=3), {"y": values})
    for _ in range(updates):
        part.call("update", rng.integers(2, size=20, dtype=np.int32), rng)
    assert (part.params.projected == 1).all()
    kept, part.params.projected = densities(part), 0.0
    np.testing.assert_allclose(densities(part), kept, rtol=1e-12)


@pytest.mark.parametrize("rows", [2, 30, 3000])
@pytest.mark.parametrize("groups", [1, 4])
def test_the_proposal_is_near_the_posterior_whether_factors_are_clear_or_faint(rows, groups):
    """With four groups, each is far narrower than the noise in the factors."""
    values, truth = planted(4000, 40, groups)
    values += (groups == 1) * np.random.default_rng(1).normal(size=(4000, 3)) @ values[:3]
    part, rng = bound(Gaussian("low_rank", rank=3), {"y": values}), np.random.default_rng(0)
    members = np.flatnonzero(truth == 0)[:rows].astype(np.int32)
    weights = [
        (part.call("draw_component", members, 0, rng), part.call("log_evidence", members, 0))[1] for _ in range(99)
    ]
    assert np.std(weights) < 1.5


@pytest.mark.parametrize("adjust", [(), pytest.param("batch", marks=pytest.mark.long)])
def test_a_sparse_view_has_the_dense_views_posterior(adjust, monkeypatch):
    monkeypatch.setattr(screening, "_CELLS_AT_ONCE", 400)
    counts = np.random.default_rng(0).poisson(np.exp(planted(60, 30, 3)[0] - 1))
    counts[:, 3], counts[:, 20], counts[:, 5], counts[7, 9] = 0, counts[:, 1], counts[:, 5] + 2, 10**9
    found = []
    for values in (counts, sparse.csr_array(counts)):
        data, rng = {"y": values, "batch": np.arange(60) % 2}, np.random.default_rng(0)
        part = bound(Gaussian("low_rank", log1p=True), data, "y", adjust=adjust)
        part.data.chance = 1.0
        for _ in range(3):
            part.call("update", np.arange(60, dtype=np.int32) % 2, rng)
        found.append((densities(part) + part.part.prepared.log_jacobian, part.part.table.columns, len(part.data.y)))
    np.testing.assert_allclose(found[0][0], found[1][0], rtol=1e-5)
    assert found[0][1] == found[1][1]
    assert (found[0][2], found[1][2]) == (60, 0)


@pytest.mark.parametrize(("rows", "columns", "groups", "rank"), [(300, 100, 3, 2), (300, 100, 15, 14), (300, 5, 2, 4)])
def test_the_rank_follows_the_groups(rows, columns, groups, rank):
    plan = plan_of(Gaussian("low_rank"), {"y": planted(rows, columns, groups)[0]})
    assert plan.model.views["v"].kernel.rank == rank


@pytest.mark.parametrize("loadings", ["drawn", "fixed"])
def test_a_pilot_run_on_some_rows_has_features_that_show_the_groups(loadings):
    (values, truth), rows = planted(120, 40, 2), np.arange(0, 120, 3)
    (part,) = plan_of(Gaussian("low_rank", rank=2, loadings=loadings), {"y": values}).subset(rows).parts["v"]
    assert adjusted_rand_score(truth[rows], part.prepared.features[:, 0] > 0) == 1


def test_without_a_gap_the_rank_is_the_cube_root_of_the_rows():
    rng = np.random.default_rng(0)
    values = (rng.normal(size=(216, 40)) * 0.92 ** np.arange(40)) @ rng.normal(size=(40, 200))
    values += rng.normal(size=values.shape)
    assert plan_of(Gaussian("low_rank"), {"y": values}).model.views["v"].kernel.rank == 6


def test_very_wide_views_fix_their_loadings_unless_asked_or_stored_without_the_setting():
    data, stored = {"y": planted(20, 1001, 2)[0]}, encode(Gaussian("low_rank", rank=2))
    del stored["settings"]["loadings"]
    kernels = Gaussian("low_rank", rank=2), Gaussian("low_rank", loadings="drawn"), decode(stored)
    assert ["loadings" in plan_of(k, data).parts["v"][0].prepared.parameters for k in kernels] == [False, True, True]


@pytest.mark.long
def test_a_very_wide_fit_is_small_and_still_predicts(tmp_path):
    values, truth = planted(90, 3000, 3)
    model = clic.Model({"v": clic.View("y", Gaussian("low_rank"))})
    clic.sample(model, {"y": values[:60]}, path=tmp_path / "fit.nc", **QUICK)
    fit = clic.open(tmp_path / "fit.nc")
    assert (tmp_path / "fit.nc").stat().st_size < 2 * values.nbytes
    labels = np.r_[fit.partition("v"), fit.predict({"y": values[60:]}).labels["v"]]
    assert adjusted_rand_score(truth, labels) == 1


@pytest.mark.long
def test_adjust_finds_groups_under_larger_batch_shifts():
    (values, truth), rng = planted(240, 50, 3), np.random.default_rng(1)
    batch = rng.integers(4, size=240)
    data = {"y": values + 2 * rng.normal(size=(4, 50))[batch], "batch": batch.astype(str)}
    fit = clic.sample(clic.Model({"v": clic.View("y", Gaussian("low_rank"), adjust="batch")}), data, **QUICK)
    assert adjusted_rand_score(truth, fit.partition("v")) > 0.95
