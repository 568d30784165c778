"""`clusters="auto"`: cut each view into too many clusters, and merge neighbours until the rest stand apart.

The rule is explained in docs/defaults.md.
"""

from functools import partial
from typing import NamedTuple

import attrs
import numpy as np
from numpy.random import Generator

from clic.defaults.merging import numbered
from clic.defaults.pilots import Labels, Pilots, number_of, streams
from clic.engine.features import k_means
from clic.limits import MAX_COMPONENTS
from clic.model.plan import Plan

_SEARCHES = 3
_FIRST_SWEEPS, _SWEEPS_BETWEEN = 25, 5
_CUTS = 1.2  # times the root of the number of rows


class Found(NamedTuple):
    """Each view's clusters, and the groups that the views showed together."""

    labels: Labels
    groups: np.ndarray | None


def counts(labels: Labels) -> dict[str, int]:
    return {name: int(own.max()) + 1 for name, own in labels.items()}


def _descend(pilots: Pilots, plan: Plan, labels: Labels, groups: np.ndarray | None, rng: Generator) -> Labels:
    """Merge, let the clusters settle, and look again, until nothing merges."""
    points, before = pilots.points(plan), None
    while True:
        fewer = {name: own.merged(labels[name], groups, number_of(plan, name)) for name, own in points.items()}
        if counts(fewer) == before:
            return labels
        before = counts(fewer)
        labels = {name: numbered(own) for name, own in labels.items()} | fewer
        fixed = plan.with_clusters(counts({name: labels[name] for name in labels if plan.model.views[name].clusters}))
        labels = pilots.begin(fixed, labels, rng).sweep(_SWEEPS_BETWEEN)


def _from_too_many(pilots: Pilots, plan: Plan, rng: Generator) -> Labels:
    """Each view's own clusters. If most of a view's first cuts stand, it begins again with twice as many."""
    plan, points = plan.sampled, pilots.points(plan)
    free = plan.with_clusters(dict.fromkeys(points, "auto"))
    most = min(max(1, plan.n // 4), MAX_COMPONENTS // 2)
    cuts = {name: min(max(int(_CUTS * plan.n**0.5), 5 * (number_of(plan, name) or 0) // 4), most) for name in points}
    while True:
        labels = {name: numbered(k_means(own.values, cuts[name], rng)) for name, own in points.items()}
        labels = _descend(pilots, plan, pilots.begin(free, labels, rng).sweep(_FIRST_SWEEPS), None, rng)
        crowded = [name for name in points if not number_of(plan, name) and counts(labels)[name] > cuts[name] / 2]
        if not (more := {name: 2 * cuts[name] for name in crowded if 3 * cuts[name] < most}):
            return labels
        cuts |= more


def _as_one(plan: Plan) -> Plan | None:
    """All views under one partition, if they can inform each other."""
    views = plan.model.views
    if len(plan.sampled.parts) == 1 or len({view.power for view in views.values()}) > 1:
        return None
    name = next(iter(views))
    view = attrs.evolve(views[name], clusters="auto", components=None, known=None)
    return plan.as_one_view(name, view, views)


def search(pilots: Pilots, plan: Plan, rng: Generator) -> Found:
    """Each view's own clusters, cut further where the views together show groups that differ in this view too."""
    labels, joined = _from_too_many(pilots, plan, rng), _as_one(plan)
    if joined is None or not pilots.points(joined):
        return Found(labels, None)
    (groups,) = _from_too_many(pilots, joined, rng).values()
    labels |= {name: own.refined(labels[name], groups) for name, own in pilots.points(plan).items()}
    return Found(_descend(pilots, plan, labels, groups, rng), groups)


def searches(pilots: Pilots, plan: Plan) -> list[Found]:
    """They have a seed of their own, so that runs with different seeds sample one posterior and can be joined."""
    return pilots.each("Choosing the clusters", partial(search, pilots, plan), streams(0, _SEARCHES))
