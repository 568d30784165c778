"""Enumeration sees labels of a few entities, which barely feel the masses. This looks at the masses themselves."""

import numpy as np
import pytest
from scipy import stats

from clic.compiled.bundle import Bundle
from clic_plugins.schedules.reweigh import _log_product, _move_masses


@pytest.mark.parametrize("n", [5, 60])
def test_moves_of_masses_keep_the_joint_law_of_proportions_and_data(n):
    rng, shapes, means = np.random.default_rng(0), np.array([0.3, 1.0, 2.5]), np.array([-0.5, 0.0, 0.7])
    counts = Bundle({"attempts": np.zeros(1, int), "acceptances": np.zeros(1, int)})
    before = rng.dirichlet(shapes, 4000)
    after = before * rng.gamma(shapes.sum() + n, size=(len(before), 1))
    for shares, masses in zip(before, after, strict=True):
        y = rng.normal(rng.choice(means, n, p=shares))
        densities = np.exp(-0.5 * (y - means[:, None]) ** 2)
        for _ in range(10):
            _move_masses(counts, 0, masses, shapes, densities, rng)
    after /= after.sum(axis=1, keepdims=True)
    assert np.abs(after - before).mean() > 0.05
    for shares, shape in zip(after.T, shapes, strict=True):
        assert stats.kstest(shares, stats.beta(shape, shapes.sum() - shape).cdf).pvalue > 1e-3


@pytest.mark.parametrize("size", [32, 96, 4000])
def test_the_log_of_products_is_the_sum_of_logs(size):
    values = np.exp(np.random.default_rng(size).normal(0, 10, size))
    assert _log_product(values, np.empty(size // 8)) == pytest.approx(np.log(values).sum(), abs=1e-9)
