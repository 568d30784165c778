import numpy as np
import pandas as pd
import pytest
from scipy import stats

from tests.studies import quoted
from tests.studies.scenarios import SCENARIOS, columns

N = 40_000


def large(name):
    return SCENARIOS[name].simulator(N, np.random.default_rng(1))


def assert_chance(events, chance):
    assert np.mean(events) == pytest.approx(chance, abs=4 * np.sqrt(chance * (1 - chance) / N))


def assert_noise(residuals, variance):
    assert stats.kstest(np.ravel(residuals), stats.norm(0, variance**0.5).cdf).pvalue > 1e-4


def sign(labels):
    return labels.map({1: 1, 2: -1})


@pytest.mark.parametrize(("case", "agreement"), [(1, 1), (2, 5 / 6), (3, 1 / 2)])
@pytest.mark.parametrize(("suffix", "variance"), [("020", 0.2), ("045", 0.45)])
def test_two_views_follow_their_law(case, agreement, suffix, variance):
    data = large(f"two_view_case{case}_eta{suffix}")
    assert_chance(data.true1 == 1, 1 / 2)
    assert_chance(data.true1 == data.true2, agreement)
    assert_noise(data.x1 - sign(data.true1), 0.2)
    assert_noise(data.x2 + sign(data.true2), variance)


@pytest.mark.parametrize(("case", "agreement", "variance"), [(1, 1, 0.5), (2, 5 / 6, 0.5), (3, 1 / 2, 0.2)])
def test_regressions_follow_their_law(case, agreement, variance):
    data = large(f"regression_case{case}")
    assert_chance(data.true1 == data.true2, agreement)
    assert_noise(data.x1 - sign(data.true1), 0.2)
    assert_noise(data.x2 + sign(data.true2) * data.x1, variance)


def test_three_views_follow_their_law():
    data = large("three_view")
    assert_chance(data.true1 != data.true2, 1 / 3)
    for parent in (data.true1, data.true2):
        assert_chance(data.true3 == parent, 1 / 3 + 2 / 9 + 1 / 6)
    assert_noise([data.x1 - sign(data.true1), data.x2 + sign(data.true2)], 0.2)
    assert_noise(data.x3 - 2 * sign(data.true3), 1)


@pytest.mark.parametrize("width", [2, 10, 25])
def test_wide_views_follow_their_law(width):
    data = large(f"dimension_n100_d{width}")
    assert_chance(data.true2 == 1, 1 / 3)
    assert_chance(data.true1 == data.true2, 0.8 + 0.2 * 5 / 9)
    assert_noise(data[columns(data, "x1")] - np.outer(sign(data.true1), [1, -1]), 0.4)
    assert_noise(data[columns(data, "x2")] - np.outer(sign(data.true2), np.resize([-1, 1], width)), 0.4)


def test_a_seed_and_a_replicate_fix_the_data():
    scenario = SCENARIOS["three_view"]
    assert scenario.simulate(1, 2).equals(scenario.simulate(1, 2))
    assert not any(scenario.simulate(1, 2).equals(scenario.simulate(*other)) for other in [(1, 3), (2, 2)])


def test_every_view_has_a_quoted_figure():
    assert {name: {len(s.views)} for name, s in SCENARIOS.items()} == {
        name: set(map(len, printed)) for name, printed in quoted.ARI.items()
    }


@pytest.mark.parametrize("name", SCENARIOS)
def test_the_papers_data_could_come_from_the_simulator(name, reference_data):
    theirs, ours = pd.read_csv(reference_data / "paper" / f"{name}.csv"), large(name)
    assert list(theirs) == list(ours)
    assert len(theirs) == SCENARIOS[name].n
    agree = [data.true1 == data.true2 for data in (theirs, ours)]
    assert stats.binomtest(agree[0].sum(), len(theirs), agree[1].mean()).pvalue > 1e-4
    for column in ours.filter(like="x"):
        signed = [data[column] * sign(data[f"true{column[1]}"]) for data in (theirs, ours)]
        assert stats.ks_2samp(*signed, method="asymp").pvalue > 1e-5
