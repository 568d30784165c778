"""The choices that a run makes before its first sweep: a power, the numbers of clusters, and each chain's start."""

from collections.abc import Collection, Iterable
from typing import Any

import attrs
import numpy as np
from numpy.random import Generator
from threadpoolctl import threadpool_limits

from clic.defaults import clusters, starts
from clic.defaults.merging import LEAST_EVIDENCE
from clic.defaults.pilots import Labels, Pilots, rows_in_order, streams
from clic.defaults.power import choose_power
from clic.defaults.starts import Mode
from clic.engine.chain import Chain
from clic.engine.start import continue_pilot
from clic.limits import MAX_COMPONENTS
from clic.model.config import Model
from clic.model.plan import Plan
from clic.model.serialize import decode, encode
from clic.plugin import Schedule, resolve
from clic.results import settings
from clic.store.header import Header

_ROWS, _MOST_ROWS = 4_000, 8_000  # that choices are made from; a tenth of a large table, between these
_INDEPENDENT_STARTS = 4
_CLEAR = 10.0  # evidence for a valley that leaves no doubt
_ROUNDS = 3  # of dropping clusters; and the most views that are tried one by one in each
_COMPARING = "Comparing numbers of clusters"

Numbers = dict[str, int]


def is_pending(model: Model, plan: Plan, start: Collection[int]) -> bool:
    views = enumerate(plan.model.views.values())
    unstarted = any(view.clusters == "auto" or (view.clusters and v not in start) for v, view in views)
    return unstarted or any(view.power == "auto" for view in model.views.values())


def settle(pilots: Pilots, plan: Plan, header: Header) -> tuple[Plan, Header]:
    """`header` is pending, and `plan` is made from it."""
    start, choice = header.start, dict[str, Any]()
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
    searches, points = clusters.searches(pilots, few), clusters.points_of(few)
    found, groups = [each.labels for each in searches], [each.groups for each in searches]
    votes = [{name: clusters.counts(each)[name] if name in points else 1 for name in auto} for each in found]
    numbers = {name: int(np.median([each[name] for each in votes])) for name in auto}
    numbers = {name: min(max(k, _limits(few, name)[0]), _limits(few, name)[-1]) for name, k in numbers.items()}
    choice: dict[str, Any] = {"rows": len(rows)}
    if auto:
        shapeless = [name for name in auto if name not in points or not points[name].has_shape]
        numbers, best = _with_room_for_strays(pilots, few, numbers, found)
        numbers, best = _more_if_likelier(pilots, few, numbers, best, shapeless)
        nearby = _without_the_doubtful(pilots, few, numbers, best, shapeless, groups)
        numbers, found = nearby[0][0], [nearby[0][1].labels]
        choice |= _evidence(few, nearby, votes, shapeless)

    tried = [*found, *[found[0] | given] * bool(given), *[{}] * _INDEPENDENT_STARTS]
    rngs, few, plan = streams([seed, 0, 1], chains), few.with_clusters(numbers), plan.with_clusters(numbers)
    close, choice["starts"] = starts.contest(pilots, few, tried, seed)
    labels = [_for_all_rows(pilots, plan, few, rows, close[c % len(close)], rngs[c]) for c in range(chains)]
    kept = {v: own for v, own in header.start.items() if decode(header.chosen_model).views[names[v]].clusters != "auto"}
    start = dict(enumerate(np.array(labels, np.int16).swapaxes(0, 1))) | kept
    return plan, start, choice


def _limits(plan: Plan, view: str) -> range:
    """The numbers of clusters that a view can have."""
    classes, unknown = plan.known(view).max() + 1, np.sum(plan.known(view) < 0)
    return range(max(1, classes), min(plan.model.views[view].components or MAX_COMPONENTS, classes + unknown) + 1)


def _best_at(pilots: Pilots, plan: Plan, numbers: Numbers, tried: list[Labels]) -> Mode:
    rngs = streams(list(numbers.values()), len(tried))
    return starts.best_first(pilots, _COMPARING, plan.with_clusters(numbers), tried, rngs)[0]


def _with_room_for_strays(pilots: Pilots, plan: Plan, numbers: Numbers, found: list[Labels]) -> tuple[Numbers, Mode]:
    """A few far rows get a cluster of their own if they would otherwise take one, and make two groups share."""
    best, points = _best_at(pilots, plan, numbers, found), clusters.points_of(plan)
    for _ in range(_ROUNDS):
        if (other := _best_at(pilots, plan, numbers, [{}, {}])).score < best.score:
            break
        labels, more = dict(best.labels), dict(numbers)
        for view in (view for view in numbers if view in points):
            strays, before = (points[view].are_strays(each.labels[view]) for each in (other, best))
            if (strays & ~before).any() and numbers[view] + 1 in _limits(plan, view):
                labels[view], more[view] = np.where(strays & ~before, numbers[view], labels[view]), numbers[view] + 1
        if more == numbers:
            return numbers, other
        numbers, best = more, _best_at(pilots, plan, more, [labels])
    return numbers, best


def _more_if_likelier(
    pilots: Pilots, plan: Plan, numbers: Numbers, best: Mode, views: list[str]
) -> tuple[Numbers, Mode]:
    """Add clusters to each of these views, until two in a row have not raised the marginal likelihood."""
    for view in views:
        number, failures, last = numbers[view], 0, best
        while failures < 2 and (number := number + 1) in _limits(plan, view):
            afresh = {name: labels for name, labels in last.labels.items() if name != view}
            last, failures = _best_at(pilots, plan, numbers | {view: number}, [last.labels, afresh]), failures + 1
            if last.score - best.score > LEAST_EVIDENCE * (number - numbers[view]):
                numbers, best, failures = numbers | {view: number}, last, 0
    return numbers, best


def _without_the_doubtful(
    pilots: Pilots, plan: Plan, numbers: Numbers, best: Mode, shapeless: list[str], groups: list[np.ndarray | None]
) -> list[tuple[Numbers, Mode]]:
    """Drop a cluster that the posterior spends on a slice, or a doubtful one that does not raise the likelihood.

    Returns the choice, and then its runners-up.
    """
    points = clusters.points_of(plan)

    def changed(views: Iterable[str], by: int) -> Numbers:
        return numbers | {view: numbers[view] + by for view in views if numbers[view] + by in _limits(plan, view)}

    def is_sliced(view: str) -> bool:
        evidence = (points[view].weakest(best.labels[view], each) for each in groups)
        return view not in shapeless and all(each is not None and each <= 0 for each in evidence)

    def visit(own: Numbers, rng: Generator) -> Mode:
        return starts.reach(pilots, plan.with_clusters(own), best.labels, rng)

    for rounds_left in range(_ROUNDS, -1, -1):
        if rounds_left and (fewer := changed(filter(is_sliced, numbers), -1)) != numbers:
            numbers, best = fewer, _best_at(pilots, plan, fewer, 2 * [best.labels])
            continue
        valleys = {view: 0 if view in shapeless else points[view].weakest(best.labels[view]) or 0 for view in numbers}
        doubtful = sorted((view for view in numbers if valleys[view] < _CLEAR), key=valleys.__getitem__)
        tried = [numbers, changed(doubtful or numbers, -1), *(changed([view], -1) for view in doubtful[:_ROUNDS])]
        tried = [dict(each) for each in dict.fromkeys(tuple(own.items()) for own in [*tried, changed(numbers, 1)])]
        nearby = list(zip(tried, pilots.each(_COMPARING, visit, tried, streams(rounds_left, len(tried))), strict=True))
        allowed = [each for each in nearby if sum(each[0].values()) <= sum(numbers.values())]
        chosen, best = max(allowed, key=lambda each: each[1].score - LEAST_EVIDENCE * sum(each[0].values()))
        if chosen == numbers or not rounds_left:
            break
        numbers = chosen
    return sorted(nearby, key=lambda each: each[0] != chosen)


def _evidence(
    plan: Plan, nearby: list[tuple[Numbers, Mode]], votes: list[Numbers], shapeless: list[str]
) -> dict[str, Any]:
    points = clusters.points_of(plan)
    candidates = [
        {
            "clusters": numbers,
            "valley": {name: points[name].weakest(mode.labels[name]) for name in numbers if name not in shapeless},
            "log_evidence": mode.score - nearby[0][1].score,
            "ari": [None if np.isnan(each) else each for each in mode.agreement],
        }
        for numbers, mode in nearby
    ]
    searches = {name: [each[name] for each in votes] for name in votes[0] if name not in shapeless}
    return {"candidates": candidates, "searches": searches, "by_likelihood": shapeless}


def _for_all_rows(pilots: Pilots, plan: Plan, few: Plan, rows: np.ndarray, mode: Mode, rng: Generator) -> np.ndarray:
    """(view, entity) labels: the mode's for its `rows`, and for the others a draw under its parameters."""
    labels = np.empty((len(plan.sampled.parts), plan.n), np.int32)
    pilot = pilots.begin(few, mode.labels, rng)
    pilot.sweep(1)
    if len(rows) < plan.n:
        continue_pilot(chain := Chain(plan, resolve("default", Schedule)), pilot.chain, rng)
        labels[:] = chain.fields.labels
    labels[:, rows] = pilot.chain.fields.labels
    return labels
