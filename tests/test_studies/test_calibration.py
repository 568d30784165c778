import numpy as np
import pytest
from scipy import stats

from clic_plugins.rho import GammaRho
from tests.studies.calibration import QUANTITIES, Design, calibrate, rank, scatter


@pytest.mark.long
def test_the_default_sampler_is_calibrated():
    assert calibrate(Design(thin=15), replicates=100, seed=1).uniform


@pytest.mark.long
def test_a_wrong_prior_for_rho_is_rejected():
    found = calibrate(Design(thin=15, rho=GammaRho(4, 1)), replicates=50, seed=1)
    assert not found.uniform
    assert found.p_values[QUANTITIES.index("rho")] < 1e-6


def test_ranks_of_a_quantity_with_many_ties_are_uniform():
    rng = np.random.default_rng(1)
    values = rng.binomial(2, 0.2, size=(10, 20_000))
    assert stats.chisquare(np.bincount(rank(values[0], values[1:], rng), minlength=10)).pvalue > 0.001


def test_scatter_is_the_sum_of_squares_within_clusters():
    labels = np.array([[0, 0, 1, 1], [3, 3, 3, 3], [0, 1, 2, 3]])
    np.testing.assert_allclose(scatter(labels, np.array([0.0, 2.0, 5.0, 9.0])), [2 + 8, 16 + 4 + 1 + 25, 0])
