"""Kernels' densities against scipy's, and their choices and reports against what was planted."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import clic
from clic.plugin import Table
from clic.testing.bench import Bench
from clic_plugins.kernels import Categorical, Counts, Gaussian, Mixed, Regression, SpikeSlab, StudentT
from tests.plugins.kernels.weighing import plan_of

QUICK = {"draws": 300, "warmup": 300, "chains": 2, "seed": 0}


def bench_of(kernel, data):
    bench = Bench(plan_of(kernel, data).parts["v"][0])
    bench.simulate(np.random.default_rng(1))
    return bench


@pytest.mark.parametrize(
    "form", ["shared", "diagonal", "full", pytest.param("tied", marks=pytest.mark.long), "low_rank"]
)
def test_gaussian_densities_integrate_missing_values_out(form):
    rng = np.random.default_rng(0)
    values = np.where(rng.random((30, 20)) < 0.02, np.nan, rng.normal(size=(30, 20)))
    bench = bench_of(Gaussian(form), {"y": values})
    params, y = bench.params, bench.data.y.T if form in ("shared", "diagonal") else bench.data.y
    for k, densities in enumerate(bench.densities()):
        mean = params.mean[k]
        if form in ("shared", "diagonal"):
            covariance = np.diag(np.broadcast_to(params.sd, params.mean.shape)[k] ** 2)
        else:
            factor = params.cholesky if form == "tied" else params.cholesky[k]
            covariance = factor @ factor.T
        if form == "low_rank":
            mean = mean @ params.loadings
            covariance = params.loadings.T @ covariance @ params.loadings + np.diag(params.noise_sd**2)
        for row, density, seen in zip(y, densities, ~np.isnan(y), strict=True):
            assert density == pytest.approx(
                stats.multivariate_normal.logpdf(row[seen], mean[seen], covariance[seen][:, seen])
            )


def test_count_densities_are_negative_binomial():
    bench = bench_of(Counts("e"), {"a": [0, 3, None, 900], "b": [5, 1, 2, 0], "e": [1.0, 2.0, 0.5, 9.0]})
    size, means = 1 / bench.params.dispersion, bench.params.rate[:, None] * bench.data.exposure[:, None]
    expected = np.nansum(stats.nbinom.logpmf(bench.data.y.T, size, size / (size + means)), axis=-1)
    np.testing.assert_allclose(bench.densities(), expected, rtol=1e-9)


@pytest.mark.parametrize(
    "kernel", [*map(Gaussian, ("shared", "diagonal", "full", "low_rank")), Counts(), Categorical()]
)
def test_hellinger_distances_match_integration(kernel):
    table = pd.DataFrame({"y": [0.0, 1, 2, 5]})
    bench = bench_of(kernel, table)
    continuous = isinstance(kernel, Gaussian)
    grid = np.linspace(-300, 300, 60_001) if continuous else np.arange(5000.0) if kernel == Counts() else table["y"]
    wide = Bench(bench.part.on_rows(Table("y", (new := pd.DataFrame({"y": grid})), new[[]]), is_new=True))
    wide.restore({name: value for name, value in bench.snapshot().items() if name not in bench.latent})
    roots = np.exp((wide.densities() + wide.part.prepared.log_jacobian) / 2)
    products = roots[:, None] * roots
    affinity = integrate.trapezoid(products, grid) if continuous else products.sum(axis=-1)
    np.testing.assert_allclose(1 - bench.call("distances") ** 2, affinity, atol=1e-6)


@pytest.mark.parametrize("kernel", [Gaussian("diagonal", select=True), Categorical(select=True)])
def test_selection_reports_which_columns_matter(kernel):
    rng, truth = np.random.default_rng(0), np.arange(150) % 2
    values = rng.normal(size=(150, 12)) + 4 * (truth[:, None] - 0.5) * (np.arange(12) < 4)
    fit = clic.sample(
        clic.Model({"v": clic.View("y", kernel)}),
        {"y": values if kernel != Categorical(select=True) else values > 0},
        **QUICK,
    )
    table = fit.indicators().loc[("v", "included")]
    assert table["probability"].iloc[:4].min() > 0.99
    assert table["probability"].iloc[4:].median() < 0.5
    np.testing.assert_allclose(table["probability"], fit.posterior["v_included"].mean(["chain", "draw"]))


def two_lines(second_slope):
    rng, truth = np.random.default_rng(0), np.arange(300) % 3 == 0
    x, treated = rng.normal(500, 20, 300), rng.choice(["no", "yes"], 300)
    y = np.where(truth, 2000 + second_slope * (x - 500), 1000) + rng.normal(0, 40, 300)
    return pd.DataFrame({"y": y, "x": x, "treated": treated})


def test_regressions_report_in_the_users_units():
    table = two_lines(5.0)
    table["y"] += 100 * (table["treated"] == "yes")
    fit = clic.sample(clic.Model({"v": clic.View("y", Regression(["x", "treated"]))}), table, **QUICK | {"thin": 20})
    profile = fit.profiles("v")
    x, second = np.column_stack([np.ones(300), table["x"], table["treated"] == "yes"]), np.arange(300) % 3 == 0
    for cluster, rows in enumerate([~second, second]):
        least_squares = np.linalg.lstsq(x[rows], table["y"][rows])[0]
        keys = [("intercept", ""), ("slope", "x"), ("slope", "treated=yes")]
        for key, estimate, widest in zip(keys, least_squares, (750, 7.5, 150), strict=True):
            low, high = profile.loc[(cluster, *key), ["lower", "upper"]]
            assert low < estimate < high < low + widest


@pytest.mark.parametrize(("scope", "slope", "null"), [("view", 0.0, 1), ("view", 5.0, 0), ("cluster", 5.0, 2 / 3)])
def test_the_spike_finds_zero_slopes(scope, slope, null):
    fit = clic.sample(
        clic.Model({"v": clic.View("y", SpikeSlab("x", scope, null_prior=(1, 2)))}), two_lines(slope), **QUICK
    )
    assert fit.posterior["v_null"].mean() == pytest.approx(null, abs=0.05)
    table = fit.indicators()
    assert table["probability"].round().tolist() == ([null] if scope == "view" else [1, 0])
    for row in table.itertuples():
        assert row.prior == pytest.approx(1 / 3)
        assert row.is_bound or row.bayes_factor == pytest.approx(2 * row.probability / (1 - row.probability))


def test_standardizing_makes_the_draws_independent_of_units():
    model = clic.Model(
        {
            "line": clic.View("y", Regression("x")),
            "both": clic.View(["x", "treated"], Mixed({"x": StudentT(), "treated": Categorical()})),
        }
    )
    table = two_lines(5.0)
    first, second = (
        clic.sample(model, each, **QUICK) for each in (table, table.assign(x=table.x / 1024, y=table.y * 8))
    )
    assert (first.labels == second.labels).all()
    np.testing.assert_allclose(second.parameters["line_slope"], 8 * 1024 * first.parameters["line_slope"])


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Gaussian("spherical"), "Gaussian.covariance must be one of"),
        (lambda: Gaussian(precision_rate=0), "Gaussian.precision_rate must be a positive"),
        (lambda: Gaussian(standardize="no"), "True or False"),
        (lambda: Gaussian("full", select=True), "diagonal"),
        (lambda: Gaussian("full", rank=2), "low_rank"),
        (lambda: Gaussian("diagonal", collinear=True), "collinear"),
        (lambda: StudentT(0), "StudentT.df must be a positive"),
        (lambda: StudentT(1e9), "For normal tails"),
        (lambda: Regression([]), "Regression.on"),
        (lambda: SpikeSlab("x", null_prior=(1, -1)), "null_prior"),
        (lambda: Categorical(0), "concentration"),
        (lambda: Counts(exposure=[1, 2]), "column's name"),
        (lambda: Mixed(["gaussian"]), "must give a kernel for columns"),
    ],
)
def test_bad_settings_are_refused(build, message):
    with pytest.raises(clic.ClicError, match=message):
        build()
