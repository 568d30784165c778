"""Answers that rest on the kernels' densities."""

import warnings

import attrs
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import clic
from clic.plugin import Kernel, Parameter, Prepared
from clic_plugins.dependence import Graph, Telescoping
from clic_plugins.kernels import Gaussian
from tests.problems import small_model, small_table

TABLE = small_table()
pytestmark = pytest.mark.filterwarnings("ignore::clic.ClicWarning", "ignore::FutureWarning")


@attrs.frozen
class Poisson(Kernel):
    """An outside kernel, which checks nothing. `of` makes it claim to work on a projection."""

    of: str = ""

    def prepare(self, table):
        return Prepared({"y": table.numbers()[:, 0]}, {"rate": Parameter("component", start=1.0)}, density_of=self.of)

    def log_density(self, data, params, rows, out):
        y, rate = data.y[rows], params.rate[:, None]
        out[:] = np.where(np.isnan(y), 0, y * np.log(rate) - rate - special.gammaln(y + 1))

    def update(self, data, params, labels, rng):
        seen, size = ~np.isnan(data.y), len(params.rate)
        params.rate = rng.gamma(1 + np.bincount(labels[seen], data.y[seen], size)) / (
            0.1 + np.bincount(labels[seen], minlength=size)
        )


@attrs.frozen
class Simulating(Poisson):
    def draw_values(self, data, params, labels, rng):
        return rng.poisson(params.rate[labels])[:, None]


def one_view(data, kernel="gaussian", components=1, draws=200, **settings):
    model = clic.Model({"v": clic.View(list(data), kernel, components=components, **settings)})
    return clic.sample(model, data, draws=draws, warmup=50, chains=1, seed=0)


def test_the_pointwise_likelihood_sums_over_every_cell_without_the_entitys_own_count():
    fit = clic.sample(small_model((3, 4)), TABLE, draws=3, warmup=20, chains=2, seed=0)
    at = {"chain": 1, "draw": 2}
    own, shared, (a, b) = fit.parameters.isel(at), fit.posterior.isel(at), fit.labels.isel(at).values
    for i in (0, 7):
        counts = np.zeros((3, 4))
        np.add.at(counts, (np.delete(a, i), np.delete(b, i)), 1)
        cells = (shared["rho"].item() * np.outer(own["a_weights"], own["b_weights"]) + counts) / (
            shared["rho"].item() + 59
        )
        f, g = (stats.norm.pdf(TABLE[c].iloc[i], own[f"{v}_mean"][:, 0], shared[f"{v}_sd"]) for v, c in ("ax", "by"))
        assert fit.log_likelihood["data"].isel(at)[i] == pytest.approx(np.log(f @ cells @ g))


def test_leaving_one_out_and_cross_validation_match_the_exact_answer():
    y = np.random.default_rng(0).poisson(4, 30).astype(float)
    fit = one_view({"y": y}, Poisson(), draws=600)
    exact = stats.nbinom.logpmf(y, 1 + y.sum() - y, 29.1 / 30.1).sum()
    assert clic.compare({"p": fit}).loc["p", "elpd"] == pytest.approx(exact, abs=0.2)
    fold = np.random.default_rng(0).permutation(30) % 2
    exact = stats.nbinom.logpmf(y, 1 + np.bincount(fold, y)[1 - fold], 15.1 / 16.1).sum()
    assert clic.compare({"p": fit}, folds=2).loc["p", "elpd"] == pytest.approx(exact, abs=0.3)


@pytest.mark.long
def test_a_tempered_fits_approximation_matches_its_refits():
    fit = one_view({"y": np.random.default_rng(0).normal(size=20)}, draws=1000, power=0.3)
    quick, slow = (clic.compare({"t": fit}, folds=folds).loc["t", "elpd"] for folds in (None, 20))
    assert quick == pytest.approx(slow, abs=0.3)


def test_arviz_takes_a_fit_and_agrees(fit):
    arviz = pytest.importorskip("arviz")
    short = fit.select(draws=slice(100))
    with warnings.catch_warnings(action="ignore"):
        found = [arviz.loo(each, reff=1).elpd_loo for each in (short, short.to_arviz())]
        apart = clic.sample(small_model(rho="independent"), TABLE, draws=50, warmup=50, chains=2, seed=0)
        assert np.isfinite([arviz.loo(each).elpd_loo for each in (apart, apart.to_arviz())]).all()
    table = clic.compare({"apart": apart, "linked": short})
    assert found == pytest.approx([table.loc["linked", "elpd"]] * 2, abs=0.1)
    assert (
        list(table.index) == ["linked", "apart"] and table.loc["apart", "elpd_diff"] > 2 * table.loc["apart", "dse"] > 0
    )
    assert type(short) is short.__class__ is clic.Fit


@pytest.mark.long
def test_compare_ranks_priors_on_the_dependence():
    rng = np.random.default_rng(0)
    shared, other = rng.integers(2, size=(2, 120))
    data = {
        view: 8 * groups + rng.normal(size=120) for view, groups in zip("abc", (shared, shared, other), strict=True)
    }
    priors = {
        "chain": Graph({"b": "a", "c": "b"}),
        "nested": Telescoping("a b c".split()),
        "cut": Graph({"c": "a", "b": "c"}),
    }
    # With spare components, c could pass a's labels on to b through twins of its own clusters.
    views = {view: clic.View(view, "gaussian", components=2) for view in data}
    fits = {
        name: clic.sample(clic.Model(views, dependence=prior), data, draws=100, warmup=200, chains=1, seed=0)
        for name, prior in priors.items()
    }
    # A graph that keeps a from b cannot use the one to predict the other, which costs log 2 for each entity.
    assert clic.compare(fits).loc["cut", "elpd_diff"] == pytest.approx(120 * np.log(2), rel=0.15)
    with pytest.raises(clic.ClicError, match="only for the Product prior"):
        fits["chain"].expected_rand()


def test_an_outlier_makes_compare_offer_cross_validation():
    fit = one_view({"y": np.r_[np.random.default_rng(0).normal(size=20), 40]})
    with pytest.warns(clic.ClicWarning, match="unreliable .* 1 entities in 'v'.*folds=5"):
        assert clic.compare({"v": fit}).loc["v", "unreliable"] == 1


def test_fits_of_other_data_or_other_kinds_of_density_are_refused():
    table = pd.DataFrame({"y": np.random.default_rng(0).poisson(9, 40)}, [f"e{i}" for i in range(40)])
    base, counted = one_view(table, draws=40), one_view(table, Poisson(), draws=40)
    for other, message in (
        (one_view(table.iloc[1:], draws=40), "not of the same entities"),
        (one_view(np.log(table), draws=40), "column 'y' in 'base' are absent, changed"),
        (one_view(table.assign(z=table["y"] ** 2), draws=40), "column 'z' in 'other'"),
        (counted, "one gives a density and the other probabilities"),
        (one_view(table, Poisson("2 principal components"), draws=40), "a density of 2 principal"),
        (one_view(table, draws=5), "has 5 draws"),
        (table, "'other' is a DataFrame"),
    ):
        with pytest.raises(clic.ClicError, match=message):
            clic.compare({"base": base, "other": other})
    shuffled = clic.compare({"base": base, "other": one_view(table.iloc[::-1], draws=40)})
    assert shuffled["dse"].max() < 0.2 * shuffled["se"].min()
    with pytest.raises(clic.ClicError, match="by name"):
        clic.compare(base)


def test_check_names_the_column_and_the_way_in_which_a_kernel_misfits():
    rng = np.random.default_rng(0)
    x, z = rng.normal(size=(2, 300))
    data = {"fine": rng.normal(size=300), "skewed": rng.gamma(2, size=300), "x": x, "z": x + z}
    found = one_view(data, Gaussian()).check().loc["v"]
    assert {("skewed", "skewness"), ("x", "correlation")} <= set(found.index[found["misfit"]])
    assert not found.loc["fine", "misfit"].any() and (found["reference"] == "kernel").all()
    assert found.loc["fine"].loc["tails", "expected"] == pytest.approx(3, abs=0.1)


def test_check_needs_only_an_outside_kernels_density(monkeypatch):
    rng = np.random.default_rng(0)
    assert not one_view({"y": rng.poisson(20, 300)}, Poisson(), draws=20).check()["misfit"].any()
    fit = one_view({"y": rng.poisson(rng.gamma(1, 4, 300))}, Poisson(), draws=20)
    found = fit.check().loc["v"].loc["y"]
    assert found.loc[["spread", "zeros"], "misfit"].all()
    assert found.loc["spread", "expected"] == pytest.approx(fit.data("v")["y"].mean() ** 0.5, rel=0.03)
    monkeypatch.setattr(fit, "_parts", lambda: None)  # as when the kernel is not installed
    assert fit.check().iloc[0][["misfit", "reference"]].tolist() == [True, "normal"]


def test_impute_takes_a_kernels_simulator():
    y = np.r_[np.nan, np.full(40, 9.0), 8]  # far narrower than a Poisson, so the data alone would give no width
    filled = one_view({"y": y}, Simulating()).impute("v")
    found = [each.iloc[0, 0] for each in (filled.mean, filled.lower, filled.upper)]
    assert found == pytest.approx([9, *stats.poisson.interval(0.95, 9)], abs=1)
