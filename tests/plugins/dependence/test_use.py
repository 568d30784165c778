import numpy as np
import pytest

import clic
from clic.plugin import Dependence, Schedule, Urn
from clic_plugins.dependence import Graph, Telescoping
from clic_plugins.kernels import Gaussian
from clic_plugins.schedules import Cycle

CHAIN = Graph({"b": "a", "c": "b"})


def model(dependence=CHAIN, rho="gamma"):
    return clic.Model({name: clic.View(name, Gaussian("shared"), components=6) for name in "abc"}, rho, dependence)


def table(n=300):
    rng = np.random.default_rng(0)
    first, other = rng.integers(3, size=(2, n))
    return dict(zip("abc", rng.normal(5 * np.array([first, first, other])), strict=True))


def test_an_unrelated_view_gets_a_far_larger_rho():
    fit = clic.sample(model(), table(), draws=200, warmup=200, chains=2, seed=0)
    rho = fit.posterior["edge_rho"].median(["chain", "draw"])
    assert list(rho["edge"].values) == ["b", "c"]
    assert rho.sel(edge="c") > 5 * rho.sel(edge="b")
    assert fit.moves().loc[["edge rho", "parent weights"], "rate"].between(0.05, 1).all()


@pytest.mark.parametrize("dependence", [CHAIN, Telescoping(["c", "a", "b"])], ids=str)
def test_a_stored_run_resumes_to_the_same_draws(dependence, tmp_path):
    run = {"warmup": 5, "chains": 2, "seed": 1}
    whole = clic.sample(model(dependence), table(40), draws=20, **run)
    clic.sample(model(dependence), table(40), draws=8, path=tmp_path / "fit.nc", **run)
    resumed = clic.resume(tmp_path / "fit.nc", draws=20)
    assert resumed.model.dependence == dependence
    assert np.array_equal(resumed.posterior["edge_rho"], whole.posterior["edge_rho"])
    assert resumed.moves().equals(whole.moves())


def test_infinite_rho_makes_a_graphs_views_independent():
    fit = clic.sample(model(rho="independent"), table(60), draws=20, warmup=20, chains=1, seed=0)
    assert np.isinf(fit.posterior["edge_rho"]).all() and np.isfinite(fit.sample_stats["lp"]).all()


class Outside(Schedule):
    def step(self, chain, data, rng):
        raise AssertionError("It knows only the product form.")


def test_moves_that_need_the_product_form_stand_aside():
    run = {"draws": 10, "warmup": 0, "chains": 1, "seed": 0}
    mixed = clic.sample(model(), table(40), schedule=Cycle([Outside(), "transfer", "reweigh", "per_view"]), **run)
    assert np.array_equal(mixed.labels, clic.sample(model(), table(40), schedule="per_view", **run).labels)
    for schedule in (Outside(), "published", Cycle(["transfer"])):
        with pytest.raises(clic.ClicError, match="needs a dependence prior of the product form"):
            clic.sample(model(), table(40), schedule=schedule, **run)


def giving(urns):
    return type("Odd", (Dependence,), {"urns": lambda self, views: urns})()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Graph({"b": "a", "c": "b", "a": "c"}), "has the cycle"),
        (lambda: Graph({"a": "a"}), "has the cycle"),
        (lambda: Graph({"b": "a", "d": "c"}), "must be one tree"),
        (lambda: Graph({"c": ["a", "b"]}), "its one parent"),
        (lambda: Graph({}), "its one parent"),
        (lambda: Graph({"b": "a"}), "leaves out the view 'c'"),
        (lambda: Graph({"b": "a", "cc": "b"}), "names the view 'cc'.*Did you mean 'c'"),
        (lambda: Telescoping(["a", "b", "a", "c"]), "draws the view 'a' twice"),
        (lambda: "graph", "needs settings"),
        (lambda: giving([Urn("a", "b"), Urn(["b", "c"])]), "after the urn that draws it"),
        (lambda: giving([("a", "b", "c")]), "list of clic.plugin.Urn"),
        (Dependence, "has no method urns"),
    ],
)
def test_a_prior_that_does_not_fit_the_views_is_refused(make, message):
    with pytest.raises(clic.ClicError, match=message):
        model(make())
