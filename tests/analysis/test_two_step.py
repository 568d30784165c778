"""Covariates, weights and adjusted outcomes. Where labels are sure, the answers must be the textbook's."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special, stats
from sklearn.linear_model import LogisticRegression

import clic
from clic.answers import adjusted, outside, two_step
from clic.answers.outside import Outside
from clic_plugins.kernels import Gaussian

N = 300
RNG = np.random.default_rng(0)
GIVEN = pd.DataFrame({"age": RNG.normal(50, 10, N), "site": RNG.choice(["a", "b", "c"], N)})
DESIGN = np.column_stack([np.ones(N), GIVEN["age"], GIVEN["site"] == "b", GIVEN["site"] == "c"])
GROUP = (RNG.logistic((GIVEN["age"] - 57) / 10) > 0).astype(int)
WEIGHTS = RNG.uniform(0.2, 5, N)
Z = stats.norm.ppf(0.975)


@pytest.fixture(scope="module")
def sure():
    model = clic.Model({"v": clic.View("y", Gaussian("diagonal"), clusters=2)})
    data = {"y": 30 * GROUP + np.random.default_rng(1).normal(size=N)}
    fit = clic.sample(model, data, draws=40, warmup=40, chains=1, seed=0)
    assert (fit.partition("v") == GROUP).all()
    return fit


def logistic(design, outcome, weights=None):
    """Coefficients and standard errors, from the sandwich if there are weights."""
    plain = LogisticRegression(C=np.inf, fit_intercept=False, solver="newton-cholesky", tol=1e-10)
    chances = plain.fit(design, outcome, weights).predict_proba(design)[:, 1]
    own = np.ones(N) if weights is None else weights
    covariance = np.linalg.inv(design.T * own * chances * (1 - chances) @ design)
    if weights is not None:
        covariance = covariance @ (design.T * (own * (outcome - chances)) ** 2 @ design) @ covariance
    return plain.coef_[0], np.sqrt(np.diag(covariance))


@pytest.mark.parametrize("weights", [None, WEIGHTS], ids=["plain", "weighted"])
def test_with_sure_labels_regress_is_logistic_regression(sure, weights):
    found, (slopes, errors) = sure.regress("v", GIVEN, weights), logistic(DESIGN, GROUP, weights)
    assert found.loc[1].index.tolist() == ["intercept", "age", "site=b", "site=c"]
    np.testing.assert_allclose(found["log_odds"], slopes, atol=0.01 * errors.min(), rtol=0.005)
    np.testing.assert_allclose((found["upper"] - found["lower"]) / 2 / Z, errors, rtol=0.015)
    other = sure.regress("v", GIVEN[::-1], weights, reference=1)
    np.testing.assert_allclose(other.loc[0, "lower"], -found.loc[1, "upper"], rtol=1e-3)


def test_with_sure_labels_a_weighted_prevalence_is_the_weighted_share_with_its_linearised_error(sure):
    share = np.average(GROUP, weights=WEIGHTS)
    error = np.sqrt(np.sum((WEIGHTS * (GROUP - share)) ** 2)) / WEIGHTS.sum() / (share * (1 - share))
    expected = special.expit(special.logit(share) + Z * error * np.array([0, -1, 1]))
    np.testing.assert_allclose(sure.prevalence("v", WEIGHTS).loc[1], expected, atol=1e-3)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.sampled_from([1e-150, 1.0, 1e150]), st.sampled_from([0, 1e5]), st.sampled_from([1e-9, 1, 1e200]))
def test_the_units_of_covariates_and_weights_change_nothing(unit, offset, size):
    likelihoods = np.exp(3 * np.eye(3)[np.arange(N) % 3] + np.outer(GIVEN["age"] / 50 - 1, range(3)))[None]

    def slopes(age, weights):
        study = outside.study(GIVEN.index, np.ones(N, bool), age, weights)
        return two_step.regress(likelihoods, study, 0, 0.95).xs("age", level="term")

    np.testing.assert_allclose(
        slopes((GIVEN["age"] + offset) * unit, WEIGHTS * size) * unit, slopes(GIVEN["age"], WEIGHTS), rtol=1e-4
    )


@pytest.mark.parametrize("model", [adjusted._Numbers, adjusted._Categories, adjusted._Hazards])
def test_each_models_scores_are_the_gradient_of_its_likelihood(model):
    rng, study = np.random.default_rng(0), outside.study(GIVEN.index, np.ones(N, bool), GIVEN, None)
    own = model(Outside("", rng.integers(4, size=N).astype(float), events=rng.integers(2, size=N)), study, 3)
    at, evidence = rng.normal(0, 0.3, own.size), rng.random((N, 3))
    slopes = two_step.jacobian(lambda parameters: own.objective(parameters, evidence)[0], at)
    np.testing.assert_allclose(own.objective(at, evidence)[1], slopes.T, atol=1e-5)


def test_an_adjusted_difference_is_that_of_least_squares(sure):
    values = GIVEN["age"] + 4 * GROUP + np.random.default_rng(2).normal(0, 5, N)
    found, roots = sure.associate("v", values, adjust=GIVEN, weights=WEIGHTS), np.sqrt(WEIGHTS)
    plain = np.linalg.lstsq(np.column_stack([GROUP, DESIGN]) * roots[:, None], values * roots)[0]
    assert found.contrasts.loc[1, "difference"] == pytest.approx(plain[0], rel=1e-3) and found.probability > 0.99
    np.testing.assert_allclose(
        found.table["mean"], np.average(DESIGN @ plain[1:], weights=WEIGHTS) + np.array([0, plain[0]]), rtol=1e-4
    )


def test_an_adjusted_odds_ratio_is_that_of_logistic_regression(sure):
    values = np.random.default_rng(2).logistic(GROUP + (GIVEN["age"] - 50) / 10) > 0
    found, (slopes, errors) = (
        sure.associate("v", values, adjust=GIVEN),
        logistic(np.column_stack([GROUP, DESIGN]), values),
    )
    np.testing.assert_allclose(
        np.log(found.contrasts.loc[(1, True)]), slopes[0] + errors[0] * Z * np.array([0, -1, 1]), atol=0.01
    )
    assert found.table["n"].tolist() == pd.crosstab(GROUP, values).to_numpy().ravel().tolist()
    assert sure.associate("v", GROUP, adjust=GIVEN).probability > 0.999  # where Wald's test would fail


def test_an_adjusted_hazard_ratio_is_near_that_of_cox(sure):
    rng, design = np.random.default_rng(2), np.column_stack([GROUP, GIVEN["age"] / 10 - 5])
    times, ends = rng.weibull(2, N) * np.exp(-design @ [0.4, 0.3]), rng.uniform(0, 3, N)
    order = np.argsort(-np.minimum(times, ends))

    def partial(slopes):
        linear = design[order] @ slopes
        return -(times < ends)[order].astype(float) @ (linear - np.logaddexp.accumulate(linear))

    found = sure.associate("v", np.minimum(times, ends), times < ends, adjust=GIVEN["age"])
    assert np.log(found.contrasts.loc[1, "hazard_ratio"]) == pytest.approx(
        optimize.minimize(partial, [0, 0]).x[0], abs=0.05
    )
    assert found.curves.loc[1, "mean"].is_monotonic_decreasing and found.table["median"].is_monotonic_decreasing


def test_what_only_a_covariate_explains_does_not_differ_once_adjusted(sure):
    scores = pd.DataFrame(np.random.default_rng(3).logistic(GIVEN[["age"] * 6], 3))
    values = pd.concat([scores.add_prefix("score"), (scores > 50).add_prefix("old")], axis=1)
    assert (sure.associate("v", values[["score0", "old0"]]).probability > 0.99).all()
    after = sure.associate("v", values, adjust=GIVEN)
    assert after.probability[:6].mean() < 0.4 and after.probability[6:].mean() < 0.4
    assert after.table.index.tolist()[11:13] == [("score5", 1, ""), ("old0", 0, False)]


def test_two_columns_are_a_censored_time_only_if_their_names_tell(sure):
    frame = pd.DataFrame({"os_months": GIVEN["age"], "dead": GROUP})
    assert sure.associate("v", frame).kind == "survival"
    assert list(sure.associate("v", frame, kind="several")) == ["os_months", "dead"]
    assert list(sure.associate("v", frame.set_axis(["bmi", "smoker"], axis=1))) == ["bmi", "smoker"]
    with pytest.warns(clic.ClicWarning, match="kind='several'"):
        assert sure.associate("v", frame.rename(columns={"dead": "arrest"})).kind == "survival"


def test_uncertain_labels_do_not_shrink_an_effect():
    rng, age = np.random.default_rng(0), np.random.default_rng(1).normal(size=20_000)
    values = rng.normal(1.5 * (rng.logistic(age) > 0))
    likelihoods = stats.norm.pdf(values[:, None], [0, 1.5])
    study = outside.study(pd.RangeIndex(len(age)), np.ones(len(age), bool), pd.Series(age, name="age"), None)
    assert two_step.regress(likelihoods[None], study, 0, 0.95).loc[(1, "age"), "log_odds"] == pytest.approx(1, abs=0.08)
    given = two_step.Evidence(special.softmax(np.log(likelihoods), axis=1)[None], np.full((1, 2), 0.5))
    weights = given.unmixed(study.rows)[0]
    np.testing.assert_allclose(age @ weights / weights.sum(axis=0), [-0.413, 0.413], atol=0.04)  # E[age | class]


@pytest.mark.parametrize(
    ("given", "weights", "message"),
    [
        (GIVEN.assign(months=12 * GIVEN["age"] + 3), None, "collinear: 'months' follows from 'age'"),
        (GIVEN.assign(in_a=GIVEN["site"] == "a"), None, "'in_a=True' follows from 'site=b', 'site=c'"),
        (GIVEN.assign(year=2020), None, "'year' is the same for all"),
        (GIVEN.assign(blank=np.nan), None, "lack a value in covariates, most often in 'blank'"),
        (GIVEN.assign(age=GIVEN["age"].where(GIVEN.index != 4, np.inf)), None, "inf for entity 4"),
        (GIVEN.assign(name=GIVEN.index.astype(str)), None, "'name' has 300 different values"),
        (
            GIVEN[["age", "site"]].set_axis(["x", "intercept"], axis=1).assign(intercept=WEIGHTS),
            None,
            "name of its own",
        ),
        ("age", None, "must be a Series"),
        (GIVEN, np.where(GIVEN.index == 7, -1, 1), "entity 7 is -1"),
        (GIVEN, pd.Series(WEIGHTS)[1:], "entity 0 is missing"),
        (GIVEN, np.zeros(N), "Every weight is 0"),
        (GIVEN, GIVEN["site"], "must be a finite number"),
        (GIVEN, GIVEN, "has 2 columns"),
    ],
)
def test_bad_covariates_and_weights_are_refused(sure, given, weights, message):
    with pytest.raises(clic.ClicError, match=message):
        sure.regress("v", given, weights)


def test_a_weight_that_swamps_the_others_is_named(sure):
    with pytest.warns(clic.ClicWarning, match="count as 1,.*Entity 7 has the largest"):
        sure.prevalence("v", np.where(GIVEN.index == 7, 99_999, WEIGHTS))


def test_entities_with_a_missing_covariate_or_no_weight_are_left_out(sure):
    with pytest.warns(clic.ClicWarning, match="20 of 300 entities lack a value"):
        found = sure.regress("v", GIVEN[20:], WEIGHTS)
    pd.testing.assert_frame_equal(found, sure.regress("v", GIVEN, WEIGHTS * (GIVEN.index >= 20)))


@pytest.mark.parametrize(
    "term", [GROUP + GIVEN["age"] / 1000, (GROUP == 1) & (GIVEN["site"] == "a")], ids=["all", "some"]
)
def test_a_term_that_separates_the_clusters_is_named_and_its_interval_is_open(sure, term):
    with pytest.warns(clic.ClicWarning, match="'marker.*separates"):
        found = sure.regress("v", term.rename("marker"))
    assert found["upper"].iloc[-1] == np.inf
