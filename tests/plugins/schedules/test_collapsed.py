"""Moves with normal components' parameters integrated out."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import multigammaln
from scipy.stats import ttest_ind

import clic
from clic.engine.binding import BoundPart
from clic.model.inputs import select_tables
from clic.model.plan import make_plan
from clic_plugins.kernels import Gaussian, StudentT
from clic_plugins.rho import FixedRho
from clic_plugins.schedules import Collapsed, SplitMerge, collapsed
from tests import enumeration
from tests.exact_cases import CASES, LIMIT, z_scores

KERNEL = Gaussian("full", False, mean=0.4, mean_sd=1.5, precision_shape=2, precision_rate=0.6)


def log_evidence(points, power):
    points = points[~np.isnan(points).any(axis=1)] - 0.4
    size, count = points.shape[1], power * len(points)
    degrees, weight, total = size + 3, 1.5**-2, power * points.sum(axis=0)
    scale = 1.2 * np.eye(size) + power * points.T @ points - np.outer(total, total) / (weight + count)
    value = multigammaln((degrees + count) / 2, size) - multigammaln(degrees / 2, size)
    value += (degrees * size * np.log(1.2) - (degrees + count) * np.linalg.slogdet(scale).logabsdet) / 2
    return value + size / 2 * (np.log(weight / (weight + count)) - count * np.log(np.pi))


def only_part(kernel, values, power=1.0):
    model = clic.Model({"v": clic.View("y", kernel, power=power)})
    return make_plan(model, select_tables(model, {"y": values})).parts["v"][0]


@settings(max_examples=15)
@given(st.integers(2, 7), st.floats(0.2, 1), st.integers(0, 2**32))
def test_predictives_are_ratios_of_evidence_after_any_moves(size, power, seed):
    rng = np.random.default_rng(seed)
    points, labels = rng.normal(size=(12, size)), rng.integers(3, size=12, dtype=np.int32)
    points[5] = np.nan
    bound = BoundPart(only_part(KERNEL, points, power), 5)
    work, out = np.empty((12 + 5, bound.part.prepared.summary)), np.empty(5)
    bound.call("summarize", labels, work)
    for row, target in rng.integers([12, 5], size=(30, 2)).tolist():
        bound.call("log_predictive", work, row, int(labels[row]), out)
        others, itself = [(labels == k) & (np.arange(12) != row) for k in range(5)], np.arange(12) == row
        expected = [log_evidence(points[each | itself], power) - log_evidence(points[each], power) for each in others]
        assert out - out[0] == pytest.approx(np.subtract(expected, expected[0]), abs=1e-8)
        if target != labels[row]:
            bound.call("move_row", work, row, int(labels[row]), target)
            labels[row] = target


@pytest.mark.parametrize(
    ("kernel", "odd"), [(KERNEL, np.nan), (KERNEL, 1e5), (StudentT(), 0.0), (Gaussian("tied"), 0.0)], ids=str
)
def test_gaps_far_points_and_other_forms_keep_their_parameters(kernel, odd):
    points = np.random.default_rng(0).normal(size=(20, 2))
    points[0, 0] = odd
    assert only_part(kernel, points).prepared.summary == 0


@pytest.mark.parametrize(
    ("power", "rho"), [(0.6, 1.5), pytest.param(1.0, 0.3, marks=pytest.mark.long)], ids=["coarsened", "locked"]
)
@pytest.mark.parametrize("schedule", [Collapsed(), SplitMerge(1)], ids=["collapsed", "held-out splits"])
def test_the_draws_match_enumeration(schedule, power, rho, monkeypatch):
    points, other = np.array([[-1.5, 0.3], [-0.9, 1.0], [0.8, -0.4], [2.6, 1.9]]), CASES["three_views"]["views"][1]
    real, own = enumeration.evidence, {"kernel": "full", "y": points, "gamma": 1.5, "components": None}

    def either(view, partition):
        if view is not own:
            return real(view, partition)
        return np.exp(sum(log_evidence(points[np.equal(partition, k)], power) for k in set(partition)))

    monkeypatch.setattr(collapsed, "_USUAL_COMPONENTS", 4)  # So that some sweeps need more room.
    monkeypatch.setattr(enumeration, "evidence", either)
    exact = enumeration.posterior({"rho": {"fixed": rho}, "views": [own, other]})
    views = {
        "v0": clic.View("y", KERNEL, 1.5, None, power=power),
        "v1": clic.View("z", Gaussian(standardize=False), other["gamma"], other["components"]),
    }
    run = {"schedule": schedule, "draws": 20_000, "warmup": 500, "chains": 2, "seed": 1}
    scores = z_scores(clic.sample(clic.Model(views, FixedRho(rho)), {"y": points, "z": other["y"]}, **run), exact)
    assert max(scores.values()) < LIMIT, max(scores, key=scores.get)


@pytest.mark.long
def test_on_a_table_of_two_blocks_it_agrees_with_the_joint_step():
    rng = np.random.default_rng(0)
    groups = rng.integers(2, size=(600, 1))
    data = {"y": rng.normal(2.5 * groups, size=(600, 2)), "z": rng.normal(2.5 * groups[:, 0])}
    model = clic.Model({"y": clic.View("y", KERNEL, components=2), "z": clic.View("z", Gaussian(), components=2)})
    batches = []
    for schedule in (Collapsed(), "joint"):
        fit = clic.sample(model, data, schedule=schedule, draws=5_000, warmup=500, chains=2, seed=1)
        statistics = np.dstack([fit.sample_stats["lp"], fit.posterior["rho"], fit.posterior["rand"]])
        batches.append(statistics.reshape(40, -1, 3).mean(axis=1))
    assert (np.abs(ttest_ind(*batches, equal_var=False).statistic) < LIMIT).all()
