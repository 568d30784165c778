"""`adjust`: the design matrix, and what a user gets from an adjusted fit."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.metrics import adjusted_rand_score

import clic
from clic.plugin import Table
from clic_plugins.kernels import Categorical, Counts, Gaussian, Ordinal, Regression, StudentT
from clic_plugins.kernels.common.design import Design
from clic_plugins.kernels.gaussian import elliptical
from tests.plugins.kernels.planted import bound_part, four_batches
from tests.plugins.kernels.weighing import plan_of

QUICK = {"draws": 200, "warmup": 200, "chains": 1, "seed": 0}
ROUND = Gaussian("shared", standardize=False, mean_sd=10, effect_sd=10)  # Standardized groups would not be round.


def fit_of(kernel, table, adjust="batch", columns="y*"):
    return clic.sample(clic.Model({"v": clic.View(columns, kernel, adjust=adjust)}, rho="independent"), table, **QUICK)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.integers(2, 5), st.sampled_from([1e-100, 1.0, 1e100]), st.sampled_from([0, 1e4]))
def test_the_design_gives_the_least_squares_effects_in_any_units(seed, levels, unit, offset):
    rng = np.random.default_rng(seed)
    batch, age = rng.permutation(40) % levels, rng.normal(size=40)
    values = np.where(rng.random((40, 2)) < 0.2, np.nan, rng.normal(size=(40, 2)))
    adjust = pd.DataFrame({"batch": pd.Categorical(batch.astype(str)), "age": (age + offset) * unit})
    design = Design.of(Table("v", pd.DataFrame(values, columns=["a", "b"]), adjust[[]], adjust=adjust))
    used = design.basis[~np.isnan(values).all(axis=1)]
    np.testing.assert_allclose(used.T @ used / len(used), np.eye(levels), atol=1e-8)
    effects = design.to_effects @ design.fit(values) * np.append(np.ones(levels - 1), unit)[:, None]
    for column, found in zip(values.T, effects.T, strict=True):
        x = np.column_stack([np.eye(levels)[batch], age])[~np.isnan(column)]
        plain = np.linalg.lstsq(x, column[~np.isnan(column)])[0]
        np.testing.assert_allclose(found, np.append(plain[1:-1] - plain[0], plain[-1]), atol=1e-4)


@pytest.mark.parametrize(
    "kernel",
    [
        Gaussian("diagonal"),
        *(
            pytest.param(each, marks=pytest.mark.long)
            for each in (Gaussian("full"), Counts(), ROUND, Gaussian("tied"), StudentT())
        ),
    ],
    ids=["diagonal", "full", "counts", "shared", "tied", "t"],
)
def test_batches_twice_as_far_apart_as_the_groups(kernel):
    table, truth, shifts = four_batches(0, counts=kernel == Counts())
    fit = fit_of(kernel, table[:300])
    assert adjusted_rand_score(truth[:300], fit.partition("v")) > 0.9
    effects = fit.posterior["v_effect"]
    assert effects["v_term"].values.tolist() == ["batch=b", "batch=c", "batch=d"]
    error = (effects.mean(["chain", "draw"]) - (shifts[1:] - shifts[0])) / effects.std(["chain", "draw"])
    assert abs(error).max() < 4 and effects.std(["chain", "draw"]).max() < 0.3
    assert adjusted_rand_score(truth[300:], fit.predict(table[300:]).labels["v"]) > 0.9


@pytest.mark.long
@pytest.mark.parametrize("kernel", [Categorical(centred=True), Ordinal()], ids=["categorical", "ordinal"])
def test_items_that_a_site_shifts_give_the_groups_and_the_sites_log_odds(kernel):
    rng, truth, site = np.random.default_rng(0), np.arange(500) % 2, np.arange(500) // 2 % 2
    logits = (3 * truth - 1.5)[:, None] * np.resize([1, -1], 10) + (2 * site - 1)[:, None]
    table = pd.DataFrame(rng.logistic(logits) > 0, dtype=int).add_prefix("y").assign(batch=np.array(["a", "b"])[site])
    fit = fit_of(kernel, table[:400])
    assert adjusted_rand_score(truth[:400], fit.partition("v")) > 0.85
    effects = fit.posterior["v_effect"].values.reshape(200, -1)[:, 1 :: 1 + (kernel != Ordinal())]
    assert (abs(effects.mean(axis=0) - 2) < 4 * effects.std(axis=0)).all() and abs(effects.mean() - 2) < 0.35
    assert adjusted_rand_score(truth[400:], fit.predict(table[400:]).labels["v"]) > 0.8


def test_selection_among_adjusted_categories_is_refused():
    with pytest.raises(clic.ClicError, match="cannot adjust"):
        plan_of(Categorical(select=True), {"y": np.arange(20) % 3, "x": np.arange(20) % 2}, "y", adjust="x")


@pytest.mark.long
def test_a_regression_reports_a_shared_slope_in_the_users_units():
    rng, truth = np.random.default_rng(0), np.arange(200) % 2
    table = pd.DataFrame({"x": rng.uniform(1, 2, 200), "age": rng.normal(50, 10, 200) + 10 * truth})
    table["y"] = 1000 * truth * table["x"] + 30 * table["age"] + rng.normal(0, 50, 200)
    effect = fit_of(Regression("x"), table, "age", "y").posterior["v_effect"]
    assert effect.mean() == pytest.approx(30, abs=2)


def test_effects_drawn_in_blocks_have_the_least_squares_posterior():
    """With one cluster, many rows and vague priors. There are too many coefficients for one block."""
    rng, n = np.random.default_rng(0), 1500
    x = rng.normal(size=(n, 15)) + rng.normal(size=(n, 1))
    y = x @ rng.normal(0, 0.2, (15, 10)) + rng.normal(size=(n, 10)) + rng.normal(size=(n, 1))
    assert x.shape[1] * y.shape[1] > elliptical._MOST_AT_ONCE
    part, draws = bound_part(Gaussian("full", standardize=False, effect_sd=100), {"y": y, "x": x}, adjust="x"), []
    for _ in range(320):
        part.call("update", np.zeros(n, np.int32), rng)
        draws.append(part.params.effect.copy())
    centred = x - x.mean(axis=0)
    plain, squares = np.linalg.lstsq(centred, y - y.mean(axis=0))[:2]
    z = (np.array(draws[20:]) - plain) / np.sqrt(np.outer(np.diag(np.linalg.inv(centred.T @ centred)), squares / n))
    assert np.abs(z.mean(axis=0)).max() < 4.5 / np.sqrt(300)
    assert z.std() == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize(
    ("column", "terms"),
    [(np.arange(60) % 3, ["x=1", "x=2"]), (np.arange(60) % 3 + 0.5, ["x"]), (np.arange(60) % 13, ["x"])],
    ids=["numbered batches", "fractions", "many values"],
)
def test_only_a_few_whole_numbers_get_an_effect_each(column, terms):
    table = {"y": np.random.default_rng(0).normal(size=60), "x": column}
    assert plan_of(Gaussian("diagonal"), table, "y", adjust="x").parts["v"][0].prepared.coords["term"] == terms


def test_terms_that_say_nothing_are_named():
    table = four_batches(0)[0].assign(site=lambda t: t["batch"] == "b", year=2020.0)
    with pytest.warns(clic.ClicWarning, match="'site=True', 'year' .*no effect is fitted"):
        fit = fit_of(Gaussian("diagonal"), table, ["batch", "site", "year"])
    assert fit.posterior["v_effect"].sizes["v_term"] == 3


def test_a_row_needs_its_terms_only_if_it_has_data():
    table = four_batches(0)[0]
    table.loc[7, "batch"] = None
    with pytest.raises(clic.ClicError, match="column 'batch', row 7 is missing"):
        fit_of(Gaussian("diagonal"), table)
    table.iloc[7:9, :4], table.loc[8, "batch"] = np.nan, "never measured"
    fit = fit_of(Gaussian("diagonal"), table)
    for level in ("e", "never measured"):
        with pytest.raises(clic.ClicError, match=f"'{level}', a category that the fit never saw. Its effect is"):
            fit.predict(table[:3].assign(batch=level))


@pytest.mark.parametrize(
    ("kernel", "rows", "message"),
    [
        (Gaussian("diagonal"), 360, "limited to 300 terms.*'batch' has 360 levels"),
        (Gaussian("diagonal"), 30, "29 terms for 30 rows"),
    ],
)
def test_what_cannot_be_adjusted_is_refused(kernel, rows, message):
    table = four_batches(0)[0][:rows].assign(batch=[f"s{i}" for i in range(rows)])
    with pytest.raises(clic.ClicError, match=message):
        fit_of(kernel, table)
