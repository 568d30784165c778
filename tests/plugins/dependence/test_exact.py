"""`Graph` and `Telescoping` against enumeration, and against draws from their own urns."""

import attrs
import numpy as np
import pytest

import clic
from clic.plugin import Dependence, Urn
from clic.testing import check_dependence, schedules
from clic_plugins.dependence import Graph, Telescoping
from tests import urn_enumeration
from tests.exact_cases import CASES, LIMIT, problem, z_score, z_scores

GRID = [0.6, 5.0]
YS = [[-1.6, -1.1, 0.9, 1.8], [-2.0, 0.4, 0.7, 2.1], [1.5, -1.4, 1.9, -0.8]]
# The prior, its edges for the enumeration, and each view's components.
TREES = {
    "chain": (Graph({"v1": "v0", "v2": "v1"}), [(1, 2, True)], (2, None, 3)),
    "telescope of three": (Telescoping(["v2", "v0", "v1"]), [(2, 0, False), (0, 1, False)], (None, 2, 2)),
    "telescope of two": (Telescoping(), [(0, 1, False)], (3, None)),
    "star": (Graph({"v2": "v1", "v0": "v1"}), [(1, 0, True)], (2, 3, None)),
}


def fit_case(case, dependence, schedule="default", draws=10_000):
    model, data = problem(case)
    model = attrs.evolve(model, dependence=dependence)
    return clic.sample(model, data, schedule=schedule, draws=draws, warmup=300, chains=2, seed=1)


@pytest.mark.parametrize(
    ("name", "schedule", "draws"),
    [
        ("chain", "default", 5_000),
        ("telescope of two", "default", 5_000),
        *(pytest.param(name, each, 30_000, marks=pytest.mark.long) for name in TREES for each in ("default", "joint")),
    ],
)
def test_the_draws_match_enumeration(name, schedule, draws, known={}):  # noqa: B006
    dependence, edges, components = TREES[name]
    views = [
        {"kernel": "gaussian", "y": y, "gamma": gamma, "components": most}
        for y, gamma, most in zip(YS, (1.5, 0.8, 2.0), components, strict=False)
    ]
    exact = known[name] = known.get(name) or urn_enumeration.posterior(views, edges, GRID)
    fit = fit_case({"views": views, "rho": {"grid": GRID}}, dependence, schedule, draws)
    scores = z_scores(fit, exact)
    for (_, child, _), mean in zip(edges, exact["rho_means"][1:], strict=True):
        scores[f"rho into {child}"] = z_score(fit.posterior["edge_rho"].sel(edge=f"v{child}"), mean)
    assert max(scores.values()) < LIMIT, max(scores, key=scores.get)


def test_a_graph_of_two_views_is_the_product_centered_process():
    case = CASES["gamma_rho"]
    graph, product = (fit_case(case, each, draws=200) for each in (Graph({"v1": "v0"}), "product"))
    assert np.array_equal(graph.labels, product.labels)
    assert np.array_equal(graph.posterior["edge_rho"].sel(edge="v1"), product.posterior["rho"])
    assert "edge_rho" not in product.posterior


@attrs.frozen
class TwoParents(Dependence):
    def urns(self, views):
        return [Urn(views[0]), Urn(views[1], views[0], weighted=False), Urn(views[2:], views[:2])]


@pytest.mark.parametrize(
    ("dependence", "replicates"),
    [
        (Graph({"b": "a", "c": "b", "d": "c"}), 400),
        *(
            pytest.param(each, 2000, marks=pytest.mark.long)
            for each in ("product", "telescoping", Graph({"b": "c", "a": "c", "d": "b"}), TwoParents())
        ),
    ],
    ids=str,
)
def test_a_prior_conforms(dependence, replicates):
    check_dependence(dependence, list("abcd"), replicates=replicates)


def test_the_check_sees_a_sampler_of_another_prior(monkeypatch):
    real = schedules._draw_step
    monkeypatch.setattr(schedules, "_draw_step", lambda step, *rest: real(step._replace(weighted=False), *rest))
    with pytest.raises(AssertionError, match="Sampling under Graph changes"):
        check_dependence(Graph({"b": "a", "c": "b", "d": "c"}), list("abcd"), replicates=400)


def test_the_check_sees_urns_that_change():
    rng = np.random.default_rng(0)

    class Shuffling(Dependence):
        def urns(self, views):
            return [Urn(view) for view in rng.permutation(views).tolist()]

    with pytest.raises(AssertionError, match="other urns on another call"):
        check_dependence(Shuffling())
