"""The studies of tests/benchmarks/answers.py on a few data sets. The limits allow for how few they are."""

import pytest

from tests.benchmarks import answers, latent_classes

SIZES = pytest.mark.parametrize("count", [4, pytest.param(20, marks=pytest.mark.long)])


@SIZES
def test_independence_takes_the_right_side(count):
    found = answers.outcomes(answers.independence, count)
    assert found["independent labels: P(dependent) > 0.95"] <= 0.1 and found["case 2: P(dependent) > 0.95"] >= 0.9


@SIZES
def test_the_summary_tells_a_gradient_from_groups(count):
    found = answers.outcomes(answers.gradient, count)
    assert found["real groups: warned"] <= 0.1 and found["one gradient: warned"] >= 0.9


@SIZES
def test_associate_finds_what_is_there_and_covers_it(count):
    found = answers.outcomes(answers.associate, count)
    differs = found.filter(like="P(differs)")
    assert differs.filter(like="unrelated").mean() <= 0.1 and differs.filter(regex="^(?!unrelated)").mean() >= 0.9
    assert found.filter(like="coverage").mean() >= 0.95 - 3 * (0.95 * 0.05 / 6 / count) ** 0.5


@SIZES
def test_imputed_intervals_cover(count):
    found = answers.outcomes(answers.impute, count)
    assert found.filter(like="coverage").mean() == pytest.approx(0.95, abs=3 * (0.95 * 0.05 / 70 / count) ** 0.5)
    assert found["cells: error, over column means'"] < 0.6


@pytest.mark.long
def test_compare_picks_the_generating_model():
    assert answers.outcomes(answers.compare, 5).mean() >= 0.9


@pytest.mark.long
def test_a_latent_class_studys_intervals_cover_and_its_effects_are_not_shrunk():
    count = 20
    found = latent_classes.studies(count, 1000, True).mean()
    assert found.filter(like="coverage").mean() >= 0.95 - 3 * (0.95 * 0.05 / 10 / count) ** 0.5
    assert abs(found["relative bias: log odds"]) < 0.35 / count**0.5
