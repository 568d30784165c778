import numpy as np
import pytest

from clic.partitions import adjusted_rand_index, expected_loss, similarity
from tests.studies import em, lower_bound, methods
from tests.studies.running import QUICK
from tests.studies.scenarios import SCENARIOS


@pytest.mark.parametrize("slopes", [[2.0], [-2.0, 2.0], [-2.0, 0.0, 2.0]])
def test_em_finds_how_many_lines_there_are(slopes):
    rng = np.random.default_rng(1)
    labels, x = rng.integers(len(slopes), size=150), rng.uniform(1, 2, 150)
    found = em.regression(x, rng.normal(np.array(slopes)[labels] * x, 0.2), seed=1)
    assert adjusted_rand_index(found, labels) == 1


def test_em_finds_separate_gaussians():
    labels = np.arange(150) % 3
    values = np.random.default_rng(1).normal(10 * labels[:, None], size=(150, 2))
    assert adjusted_rand_index(em.gaussian(values, seed=1), labels) == 1


def test_the_approximate_vi_is_exact_for_a_certain_partition():
    draws, other = np.array([[0, 0, 1, 1, 1, 2, 2, 2, 2]]), np.array([0, 1, 1, 1, 0, 0, 0, 2, 2])
    assert lower_bound.approximate_vi(other, similarity(draws)) == pytest.approx(expected_loss(other, draws))
    assert adjusted_rand_index(lower_bound.estimate(similarity(draws)), draws[0]) == 1


def test_one_shared_partition_suits_equal_partitions_only():
    worst = {}
    for name in ("regression_case1", "regression_case3"):
        scenario = SCENARIOS[name]
        worst[name] = min(methods.score(scenario, scenario.simulate(1), "shared", QUICK, seed=1).ari)
    assert worst["regression_case1"] > 0.85
    assert worst["regression_case3"] < 0.6
