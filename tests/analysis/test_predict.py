import numpy as np
import pandas as pd
import pytest
from scipy import integrate

import clic
from clic_plugins.kernels import Gaussian, Mixed, Regression
from tests import enumeration
from tests.exact_cases import CASES, problem


def marginal_likelihood(views, rho):
    n = len(views[0]["y"])
    spaces = [
        {p: enumeration.evidence(view, p) for p in enumeration.partitions(n, view["components"])} for view in views
    ]
    gammas, components = ([view[key] for view in views] for key in ("gamma", "components"))
    return sum(
        enumeration.prior_probability((a, b), rho, gammas, components) * spaces[0][a] * spaces[1][b]
        for a in spaces[0]
        for b in spaces[1]
    )


@pytest.mark.parametrize("new", [(0.4, -1.5), pytest.param((None, 2.5), marks=pytest.mark.long)])
def test_the_predictive_density_is_a_ratio_of_enumerated_evidences(new):
    views = [view | {"y": view["y"][:4]} for view in CASES["fixed_rho"]["views"]]
    longer = [view | {"y": [*view["y"], value]} for view, value in zip(views, new, strict=True)]
    fit = clic.sample(*problem({"views": views, "rho": {"fixed": 0.5}}), draws=1500, thin=5, chains=2, seed=0)
    found = fit.predict({"v0": [new[0]], "v1": [new[1]]}, draws=3000).log_density.item()
    assert found == pytest.approx(np.log(marginal_likelihood(longer, 0.5) / marginal_likelihood(views, 0.5)), abs=0.05)


def test_the_predictive_density_is_in_the_users_units(fit):
    grid = np.linspace(0, 250, 501)
    assert integrate.trapezoid(np.exp(fit.predict({"x": grid}, draws=30).log_density), grid) == pytest.approx(
        1, abs=1e-3
    )


def test_one_view_predicts_another(fit):
    new = pd.DataFrame({"x": [100, 140, np.nan, 1e200]}, index=["low", "high", "blank", "far"])
    prediction, table = fit.predict(new), fit.contingency("a", "b").to_numpy()
    assert prediction.labels["a"].tolist()[:2] == [0, 1]
    shares = prediction.membership["b"]
    np.testing.assert_allclose(shares.iloc[:2, :2], table / table.sum(axis=1, keepdims=True), atol=0.05)
    np.testing.assert_allclose(shares.loc["blank", [0, 1]], table.sum(axis=0) / 60, atol=0.02)
    np.testing.assert_allclose(shares.sum(axis=1), 1)
    assert prediction.log_density["blank"] == pytest.approx(0, abs=1e-12)
    assert np.isfinite(prediction.log_density).all()


def test_a_reopened_fit_predicts_the_same_in_any_batches(fit, tmp_path, monkeypatch):
    fit.save(tmp_path / "a.nc")
    new = {"x": np.linspace(90, 150, 7), "y": np.linspace(-6, 1, 7)}
    whole = fit.predict(new, draws=20)
    monkeypatch.setattr("clic.answers.predict.VALUES_AT_ONCE", 40)
    pd.testing.assert_frame_equal(
        clic.open(tmp_path / "a.nc").predict(new, draws=20).membership["b"], whole.membership["b"]
    )


@pytest.fixture(scope="module")
def lines():
    rng, truth = np.random.default_rng(0), np.arange(200) % 2
    x = rng.uniform(10, 20, 200)
    table = {"kind": np.array(["p", "q"])[truth], "z": 9 * truth + rng.normal(size=200), "x": x}
    table["y"] = np.where(truth, 3 * x, -2 * x) + rng.normal(size=200)
    views = {
        "who": clic.View(["kind", "z"], Mixed({"kind": "categorical", "z": "gaussian"})),
        "line": clic.View("y", Regression("x")),
    }
    return clic.sample(clic.Model(views), table, draws=200, warmup=200, chains=2, seed=0)


def test_an_outcome_is_predicted_from_the_other_views_and_never_from_itself(lines):
    new = pd.DataFrame({"kind": ["p", "q", "q"], "z": [0, 9, 9], "x": [12, 18, np.nan]})
    outcome = lines.predict(new, draws=50).outcome["line"]["y"]
    np.testing.assert_allclose(outcome, [-24, 54, np.nan], atol=1.5)
    np.testing.assert_allclose(lines.predict(new.assign(y=[50, -30, None]), draws=50).outcome["line"]["y"], outcome)
    assert lines.predict(new[["z"]], draws=5).outcome == {}


def test_new_data_that_cannot_be_used_is_refused(lines):
    for new, message in [({"kind": ["r"]}, "never saw"), ({"y": [1.0]}, "predictor"), ({"other": [1]}, "none of the")]:
        with pytest.raises(clic.ClicError, match=message):
            lines.predict(new)


@pytest.mark.parametrize("kernel", [Gaussian("full"), Gaussian("low_rank", log1p=True), "counts"], ids=str)
def test_fitted_rows_are_predicted_into_their_own_clusters(kernel):
    rng, truth = np.random.default_rng(0), np.arange(60) % 3 == 0
    table = pd.DataFrame(rng.poisson(np.where(truth[:, None], [300, 20, 90, 9], [30, 200, 9, 90]))).add_prefix("c")
    fit = clic.sample(clic.Model({"v": clic.View("c*", kernel)}), table, draws=60, warmup=200, chains=1, seed=0)
    assert fit.predict(table.drop(columns="c1")).labels["v"].tolist() == truth.tolist()
    assert 250 < fit.profiles("v").loc[1].xs("c0", level="column")["mean"].iloc[0] < 350


def test_one_row_can_be_a_series_or_a_dict_and_ids_are_found_again(fit):
    frame = pd.DataFrame({"who": ["new"], "x": [139.0], "y": [-5.0]})
    expected = fit.predict(frame, draws=10).log_density
    assert list(expected.index) == ["new"]
    for row in (frame.set_index("who").iloc[0], frame.iloc[0].to_dict()):
        pd.testing.assert_series_equal(fit.predict(row, draws=10).log_density, expected, check_names=False)


def test_a_column_spelt_almost_right_is_pointed_out(fit):
    with pytest.warns(clic.ClicWarning, match="'X ' is ignored, and 'x' counts as missing"):
        fit.predict({"X ": [100], "y": [0]}, draws=5)
