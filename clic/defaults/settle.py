"""The choices that a run makes before its first sweep: a power, the numbers of clusters, and each chain's start."""

from collections.abc import Collection
from functools import partial
from typing import Any

import attrs
import numpy as np
from numpy.random import Generator
from threadpoolctl import threadpool_limits

from clic.defaults import clusters, starts
from clic.defaults.checks import Checks
from clic.defaults.pilots import Pilots, rows_in_order, streams
from clic.defaults.power import choose_power
from clic.defaults.starts import Mode
from clic.engine.chain import Chain
from clic.engine.start import continue_pilot
from clic.model.config import Model
from clic.model.plan import Plan
from clic.model.serialize import decode, encode
from clic.plugin import Schedule, resolve
from clic.results import settings
from clic.store.header import Header

_ROWS, _MOST_ROWS = 4_000, 8_000  # that choices are made from; a tenth of a large table, between these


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
    searches, choice = clusters.searches(pilots, few), dict[str, Any](rows=len(rows))
    found, numbers = [each.labels for each in searches], dict[str, int]()
    if any(view.clusters == "auto" for view in few.model.views.values()):
        (numbers, best), evidence = Checks(pilots, few, searches).chosen()
        found, choice = [best.labels], choice | evidence

    tried = [*found, *[found[0] | given] * bool(given)]
    rngs, few, plan = streams([seed, 0, 1], chains), few.with_clusters(numbers), plan.with_clusters(numbers)
    close, choice["starts"] = starts.contest(pilots, few, tried, seed)
    modes = [close[chain % len(close)] for chain in range(chains)]
    labels = pilots.each("Placing the chains", partial(_for_all_rows, pilots, plan, few, rows), modes, rngs)
    kept = {v: own for v, own in header.start.items() if decode(header.chosen_model).views[names[v]].clusters != "auto"}
    start = dict(enumerate(np.array(labels, np.int16).swapaxes(0, 1))) | kept
    return plan, start, choice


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
