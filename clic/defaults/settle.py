"""The choices that a run makes before its first sweep: a power, the numbers of clusters, and each chain's start."""

from collections.abc import Collection, Mapping
from typing import Any

import attrs
import numpy as np
from numpy.random import Generator
from threadpoolctl import threadpool_limits

from clic.defaults import clusters, starts
from clic.defaults.pilots import Labels, Pilots, rows_in_order, streams
from clic.defaults.power import choose_power
from clic.defaults.starts import Mode
from clic.engine.chain import Chain
from clic.engine.start import continue_pilot
from clic.limits import MAX_COMPONENTS
from clic.model.config import Model
from clic.model.plan import Plan
from clic.model.serialize import decode, encode
from clic.results import settings
from clic.store.header import Header

_ROWS, _MOST_ROWS = 4_000, 8_000  # that choices are made from; a tenth of a large table, between these
_INDEPENDENT_STARTS = 4
_LEAST_GAIN, _CLIMBING_SWEEPS = 2.0, 50


def is_pending(model: Model, plan: Plan, start: Collection[int]) -> bool:
    views = enumerate(plan.model.views.values())
    unstarted = any(view.clusters == "auto" or (view.clusters and v not in start) for v, view in views)
    return unstarted or any(view.power == "auto" for view in model.views.values())


def settle(pilots: Pilots, plan: Plan, header: Header) -> tuple[Plan, Header]:
    """`header` is pending, and `plan` is made from it."""
    start, choice = header.start, {}
    with threadpool_limits(1):  # A seed's draws must not depend on the number of cores.
        if views := settings.chosen_powers(header):
            plan = plan.with_power(views, choose_power(pilots, plan, views))
        if any(view.clusters for view in plan.model.views.values()):
            plan, start, choice = _with_clusters(pilots, plan, header)
    return plan, attrs.evolve(header, chosen_model=encode(plan.model), start=start, choice=choice, pending=False)


def _rows(plan: Plan) -> np.ndarray:
    """Every known class is among them."""
    rows = rows_in_order(plan, int(np.clip(plan.n // 10, _ROWS, _MOST_ROWS)))
    for known in map(plan.known, plan.parts):
        lacking = np.setdiff1d(known[known >= 0], known[rows])
        rows = np.append(rows, np.flatnonzero(np.isin(known, lacking)))
    return rows


def _with_clusters(pilots: Pilots, plan: Plan, header: Header) -> tuple[Plan, dict[int, np.ndarray], dict[str, Any]]:
    rows, names, (chains, seed) = _rows(plan), list(plan.parts), (header.settings.chains, header.settings.seed)
    few, given = plan.subset(rows), {names[v]: clusters.numbered(own[rows]) for v, own in header.start.items()}
    auto = [name for name, view in few.sampled.model.views.items() if view.clusters == "auto"]
    found, points = clusters.searches(pilots, few), clusters.points_of(few)
    votes = [{name: clusters.counts(each)[name] if name in points else 1 for name in auto} for each in found]
    numbers = {name: int(np.median([each[name] for each in votes])) for name in auto}
    if shapeless := [name for name in auto if name not in points or not points[name].has_shape]:
        numbers, best = _by_likelihood(pilots, few, numbers, shapeless, found)
        found.append(best.labels)

    tried = [*found, *[found[0] | given] * bool(given), *[{}] * _INDEPENDENT_STARTS]
    rngs = streams([seed, 1], len(tried) + chains)
    modes = starts.best_first(pilots, "Trying starts", few.with_clusters(numbers), tried, rngs[chains:])
    choice = {"rows": len(rows), "starts": starts.account(modes)}
    if auto:
        choice |= _evidence(pilots, few, numbers, votes, shapeless, modes[0])
    plan, close = plan.with_clusters(numbers), [mode for mode in modes if mode.rivals(modes[0])]
    labels = np.array([_for_all_rows(plan, rows, close[c % len(close)], rngs[c]) for c in range(chains)], np.int16)
    kept = {v: own for v, own in header.start.items() if decode(header.chosen_model).views[names[v]].clusters != "auto"}
    return plan, {v: labels[:, v] for v in range(labels.shape[1])} | kept, choice


def _limits(plan: Plan, view: str) -> range:
    """The numbers of clusters that a view can have."""
    classes, unknown = plan.known(view).max() + 1, np.sum(plan.known(view) < 0)
    return range(max(1, classes), min(plan.model.views[view].components or MAX_COMPONENTS, classes + unknown) + 1)


def _by_likelihood(
    pilots: Pilots, plan: Plan, numbers: dict[str, int], views: list[str], found: list[Labels]
) -> tuple[dict[str, int], Mode]:
    """For views that have no shape to judge: go down or up from `numbers` while the marginal likelihood allows."""

    def best_at(numbers: Mapping[str, int], tried: list[Labels]) -> Mode:
        step, rngs = "Comparing numbers of clusters", streams(list(numbers.values()), len(tried))
        return starts.best_first(pilots, step, plan.with_clusters(numbers), tried, rngs, _CLIMBING_SWEEPS)[0]

    numbers = {name: max(number, _limits(plan, name)[0]) for name, number in numbers.items()}
    best = best_at(numbers, found)
    for view in views:
        for direction in (1, -1):
            number, failures, last, began = numbers[view], 0, best, numbers[view]
            while failures < 1 + (direction > 0) and (number := number + direction) in _limits(plan, view):
                own = {name: labels for name, labels in last.labels.items() if name in numbers or name in found[0]}
                afresh = {name: labels for name, labels in own.items() if name != view}
                last, failures = best_at(numbers | {view: number}, [own, afresh]), failures + 1
                if last.score - best.score > _LEAST_GAIN * (number - numbers[view]):
                    numbers, best, failures = numbers | {view: number}, last, 0
            if numbers[view] != began:
                break
    return numbers, best


def _evidence(
    pilots: Pilots, plan: Plan, numbers: dict[str, int], votes: list[dict[str, int]], shapeless: list[str], best: Mode
) -> dict[str, Any]:
    """The chosen numbers, then the runners-up: those of other searches, and one fewer or more in every view."""
    votes = [each | {name: numbers[name] for name in shapeless} for each in votes]
    nearby = [{name: k + by if k + by in _limits(plan, name) else k for name, k in numbers.items()} for by in (-1, 1)]
    others = [
        dict(each) for each in dict.fromkeys(tuple(each.items()) for each in votes + nearby) if dict(each) != numbers
    ]

    def visit(own: dict[str, int], rng: Generator) -> Mode:
        return starts.reach(pilots, plan.with_clusters(own), best.labels, rng, sweeps=15)

    modes, points = (
        pilots.each("Fitting the runners-up", visit, others, streams(1, len(others))),
        clusters.points_of(plan),
    )
    candidates = [
        {
            "clusters": own,
            "searches": votes.count(own),
            "valley": {name: points[name].weakest(mode.labels[name]) for name in own if name not in shapeless},
            "log_evidence": mode.score - best.score,
            "ari": [None if np.isnan(each) else each for each in mode.agreement],
        }
        for own, mode in zip([numbers, *others], [best, *modes], strict=True)
    ]
    return {"candidates": candidates, "searches": len(votes), "by_likelihood": shapeless}


def _for_all_rows(plan: Plan, rows: np.ndarray, mode: Mode, rng: Generator) -> np.ndarray:
    """(view, entity) labels: the pilot's for its `rows`, and for the others a draw under its parameters."""
    labels = np.empty((len(plan.sampled.parts), plan.n), np.int32)
    if len(rows) < plan.n:
        continue_pilot(chain := Chain(plan, mode.pilot.schedule), mode.pilot.chain, rng)
        labels[:] = chain.fields.labels
    labels[:, rows] = mode.pilot.chain.fields.labels
    return labels
