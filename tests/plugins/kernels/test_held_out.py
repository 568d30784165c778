"""Held-out densities, from which split-merge proposes. Wrong ones would cost only speed, which no other test sees."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

from clic_plugins.kernels import Gaussian, StudentT
from tests.plugins.kernels.weighing import bound, densities, plan_of

PRIOR = {"standardize": False, "mean_sd": 1.5, "precision_shape": 2, "precision_rate": 0.6}


def held_out(part, shares, calls=1):
    rows, memory, out = np.arange(shares.shape[1], dtype=np.int32), np.zeros(shares.shape), np.empty(shares.shape)
    for _ in range(calls):
        part.call("held_out", rows, shares, memory, out)
    return out


def log_evidence(points, weights):
    """Of normal points whose likelihoods are raised to `weights`, less a term for each."""
    size, count, total = points.shape[1], weights.sum(), weights @ points
    degrees, kappa = size + 3 + count, 1.5**-2 + count
    scale = 1.2 * np.eye(size) + weights * points.T @ points - np.outer(total, total) / kappa
    return special.multigammaln(degrees / 2, size) - (degrees * np.linalg.slogdet(scale)[1] + size * np.log(kappa)) / 2


@settings(max_examples=15)
@given(st.integers(1, 6), st.floats(0.2, 1), st.integers(0, 2**32))
def test_a_normal_points_density_is_what_it_adds_to_the_evidence_of_the_others(size, power, seed):
    rng = np.random.default_rng(seed)
    points, shares = rng.normal(size=(12, size)), rng.uniform(0.01, 1, (2, 12))
    shares[:, :4], shares[:, 5] = [[0, 1, 0, 1], [0, 0, 1, 1]], 0
    part = bound(Gaussian("full", **PRIOR), {"y": np.where(np.arange(12)[:, None] == 5, np.nan, points)}, power=power)
    found = held_out(part, shares)
    for row in range(4):
        without, added = (np.where(np.arange(12) == row, own, shares) * power for own in (0, 1))
        expected = [log_evidence(points, added[k]) - log_evidence(points, without[k]) for k in range(2)]
        assert found[1, row] - found[0, row] == pytest.approx(expected[1] - expected[0], abs=1e-7)
    assert (found[:, 5] == 0).all()


@pytest.mark.parametrize("power", [1, 0.6])
def test_with_many_t_points_the_odds_are_those_of_the_true_densities_gaps_or_not(power):
    rng, sides = np.random.default_rng(0), np.arange(8000) % 2
    means, scales = np.array([[0, 0, 0], [2, 0, 1]]), np.array([np.eye(3), 2 * np.eye(3) + 1])
    points = np.empty((len(sides), 3))
    for k in range(2):
        points[sides == k] = stats.multivariate_t.rvs(means[k], scales[k], 4, len(sides) // 2, random_state=rng)
    points[:100, 0] = np.nan
    found = held_out(bound(StudentT(**PRIOR), {"y": points}, power=power), np.eye(2)[:, sides].copy(), calls=20)
    for rows, seen in ((slice(100), slice(1, 3)), (slice(100, None), slice(3))):
        true = [
            stats.multivariate_t.logpdf(points[rows, seen], means[k, seen], scales[k, seen, seen], 4) for k in (0, 1)
        ]
        assert np.abs(found[1, rows] - found[0, rows] - power * (true[1] - true[0])).mean() < 0.1


@pytest.mark.long
def test_low_rank_odds_are_near_those_of_drawn_parameters():
    rng, sides = np.random.default_rng(0), np.arange(2000, dtype=np.int32) % 2
    factors = rng.normal(size=(2000, 2)) * (1 + sides[:, None] / 2) + 2 * sides[:, None]
    values = factors @ rng.normal(size=(2, 12)) + rng.normal(size=(2000, 12))
    values[7] = np.nan
    part = bound(Gaussian("low_rank", rank=2), {"y": values})
    for _ in range(20):
        part.call("update", sides, rng)
    found, drawn = (
        np.tanh(np.diff(each, axis=0) / 2) for each in (held_out(part, np.eye(2)[:, sides].copy()), densities(part))
    )
    assert np.abs(found - drawn).mean() < 0.05


@pytest.mark.parametrize(
    ("kernel", "gaps", "holds_out"), [(StudentT(), 2, True), (StudentT(), 10, False), (Gaussian("tied"), 0, False)]
)
def test_a_shared_matrix_or_many_gaps_rule_it_out(kernel, gaps, holds_out):
    points = np.random.default_rng(0).normal(size=(20, 2))
    points[:gaps, 0] = np.nan
    assert plan_of(kernel, {"y": points}).parts["v"][0].prepared.holds_out == holds_out
