"""A set number of clusters, known classes and one partition, each against enumeration."""

import math
from functools import cache

import attrs
import numpy as np
import pytest

import clic
from clic.plugin import Schedule
from clic_plugins.dependence import Shared, Telescoping
from clic_plugins.schedules import BirthDeath, Collapsed, Cycle, Relabel, Reweigh, SplitMerge, Transfer
from tests import enumeration, urn_enumeration
from tests.exact_cases import LIMIT, problem, z_scores

A = {"kernel": "gaussian", "y": [-1.5, -0.7, 0.4, 1.1, 1.8], "gamma": 1.5}
B = {"kernel": "gaussian", "y": [-2.1, -1.2, 2.0, 1.2, -0.5], "gamma": 0.8}
C = {"kernel": "categorical", "y": ["a", "a", "b", None, "c"], "gamma": 1.0}
KNOWN = ["x", None, None, "y", "x"]
RUN = {"warmup": 500, "chains": 2, "seed": 1}


def exactly(view, k, **more):
    return view | {"components": k, "clusters": k} | more


VIEWS = {
    "both fixed": [exactly(A, 3), exactly(B, 3)],
    "one fixed": [exactly(A, 3), B | {"components": None}],
    "categories": [exactly(C, 2), exactly(B, 4)],
    "known": [A | {"components": None, "known": KNOWN}, B | {"components": 4}],
    "known and fixed": [exactly(A, 3, known=KNOWN), exactly(B, 2)],
}
# Each schedule, and the cases that the quick suite gives it.
SCHEDULES = {
    "default": ("default", ["both fixed", "known"]),
    "joint": ("joint", ["known and fixed"]),
    "split_merge": (SplitMerge(2, redivisions=0), ["both fixed", "one fixed"]),
    "blocked": ("blocked", ["both fixed"]),
    "per_view": (Cycle(["per_view", "between_cells"]), []),
    "collapsed": (Collapsed(), ["categories"]),
    "transfer": (Cycle([Transfer(3), "per_view"]), ["known and fixed"]),
    "reweigh": (Reweigh(smallest=1), []),
    "groups": (Cycle([BirthDeath(2), Relabel(2), SplitMerge(1), "per_view"]), []),
}


@cache
def case_of(name):
    case = {"rho": {"gamma": [1, 1]}, "views": VIEWS[name]}
    return case, enumeration.posterior(case)


def assert_matches(fit, exact):
    scores = z_scores(fit, exact)
    assert max(scores.values()) < LIMIT, max(scores, key=scores.get)


@pytest.mark.parametrize(
    ("name", "case"),
    [
        pytest.param(name, case, marks=[] if case in quick else pytest.mark.long)
        for name, (_, quick) in SCHEDULES.items()
        for case in VIEWS
        if name != "split_merge" or "known" not in case  # Alone, it cannot reach every partition there.
    ],
)
def test_the_draws_match_enumeration(name, case):
    case, exact = case_of(case)
    assert_matches(clic.sample(*problem(case), schedule=SCHEDULES[name][0], draws=15_000, **RUN), exact)


def test_a_tree_of_fixed_views_matches_enumeration():
    views, grid = [exactly(each | {"y": each["y"][:4]}, k) for each, k in ((A, 2), (B, 3))], [0.5, 4]
    model, data = problem({"rho": {"grid": grid}, "views": views})
    fit = clic.sample(attrs.evolve(model, dependence=Telescoping()), data, draws=15_000, **RUN)
    assert_matches(fit, urn_enumeration.posterior(views, [(0, 1, False)], grid))


@pytest.mark.parametrize("settings", [{"components": None}, {"components": 3, "clusters": 3}], ids=str)
def test_one_partition_matches_enumeration(settings):
    views = [each | settings | {"gamma": 1.5} for each in (A, B, C)]
    space = np.array([p for p in enumeration.partitions(5) if enumeration.allowed(settings, p)])
    mass = np.array(
        [
            enumeration.root_probability(np.bincount(p).tolist(), 1.5, settings["components"])
            * math.prod(enumeration.evidence(view, p) for view in views)
            for p in space
        ]
    )
    mass /= mass.sum()
    each = {
        "n_clusters": np.bincount(space.max(axis=1), mass, minlength=5),
        "similarity": np.tensordot(mass, space[:, :, None] == space[:, None, :], 1),
    }
    model, data = problem({"rho": {"fixed": 1}, "views": views})
    fit = clic.sample(attrs.evolve(model, dependence=Shared()), data, draws=15_000, **RUN)
    assert_matches(fit, {"rho_mean": 0, "rand_mean": dict.fromkeys("abc", 1), "views": 3 * [each]})


@attrs.frozen
class Careless(Schedule):
    def step(self, chain, data, rng):
        chain.labels[0] = 0


@pytest.mark.parametrize("case", ["both fixed", "known"])
def test_a_schedule_that_ignores_the_restrictions_is_stopped(case):
    with pytest.raises(clic.ClicError, match="emptied one of a fixed number of clusters, or moved"):
        clic.sample(*problem(case_of(case)[0]), schedule=Careless(), draws=5, **RUN)
