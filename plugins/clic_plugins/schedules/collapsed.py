"""The joint Gibbs step with the components' parameters integrated out.

Parameters that are drawn for a small cluster fit its members far better than anybody else, the more so the more
parameters there are. So an ordinary Gibbs step hardly ever changes such a cluster.
"""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np
from numpy.random import Generator

from clic.plugin import Fields, Problem, Schedule, compiled, hookimpl
from clic.plugin.engine import (
    BLOCK,
    ChainState,
    Summaries,
    collapsed_likelihoods,
    draw_trial,
    keep_trial,
    likelihoods,
    move_entity,
    spliced,
    summarize,
)
from clic.plugin.maths import dot, pick
from clic_plugins.schedules.choices import collect, occupied_in
from clic_plugins.schedules.settings import Reach, probability
from clic_plugins.schedules.tally import copy_cells, find_cell, scratch, view_offsets

# Components a view for which `prepare` makes room. Slices of its arrays need no reference counts, unlike fresh ones.
_USUAL_COMPONENTS = 128


@spliced
def _draw_cell(
    chain: ChainState, data: Fields, offsets: np.ndarray, fits: np.ndarray, cells: int, rng: Generator
) -> int:
    """With `Joint`'s weights, from the stacked likelihoods `fits`; -1 if they all underflow."""
    places, counts, totals, views = data.places, data.counts, data.totals, len(offsets) - 1
    afresh, known = chain.rho if chain.rho < np.inf else 1.0, 0.0
    for v in range(views):
        data.margins[v] = dot(fits[offsets[v] : offsets[v + 1]], chain.weights[v])
        afresh *= data.margins[v]
    for cell in range(cells if chain.rho < np.inf else 0):
        weight = counts[cell]
        for v in range(views):
            weight *= fits[places[cell, v]]
        known += weight
        totals[cell] = known
    point = rng.random() * (known + afresh)
    if point < known:
        return pick(totals, cells, point)
    if afresh == 0:
        return -1
    for v in range(views):
        left, label = rng.random() * data.margins[v], 0
        for k in range(chain.components[v] - 1):
            left -= chain.weights[v, k] * fits[offsets[v] + k]
            label += left >= 0
        places[cells, v] = offsets[v] + label
    return find_cell(places, counts, cells)


@spliced
def _move_entities(chain: ChainState, data: Fields, work: np.ndarray, rng: Generator) -> None:
    offsets, views = view_offsets(chain), len(chain.components)
    cells = copy_cells(chain, offsets, data.places, data.counts)
    fits = data.fits[: offsets[-1]] if offsets[-1] <= len(data.fits) else np.empty(offsets[-1])
    for start in range(0, len(chain.entities), BLOCK):
        rows = chain.entities[start : start + BLOCK]
        given = np.empty((len(fits), len(rows)))  # for the views that keep their parameters
        for v in range(views):
            if data.widths[v] == 0:
                likelihoods(chain, v, rows, given[offsets[v] : offsets[v + 1]])
        for i in range(len(rows)):
            for v in range(views):
                if data.widths[v]:
                    collapsed_likelihoods(chain, data.summaries, v, work[v], rows[i], fits[offsets[v] : offsets[v + 1]])
                else:
                    for k in range(offsets[v], offsets[v + 1]):
                        fits[k] = given[k, i]
            own: Any = np.int64(chain.cell_of[rows[i]])
            data.counts[own] -= 1
            cell = _draw_cell(chain, data, offsets, fits, cells, rng)
            cell = own if cell < 0 else cell
            data.counts[cell] += 1
            cells = max(cells, cell + 1)
            for v in range(views):
                label = data.places[cell, v] - offsets[v]
                if data.widths[v] == 0:
                    chain.labels[v, rows[i]] = label
                elif label != chain.labels[v, rows[i]]:
                    move_entity(chain, data.summaries, v, work[v], rows[i], label)


@attrs.frozen
class Collapsed(Schedule):
    """As `Joint`, with the parameters integrated out in each view whose kernel can summarize a component's members.

    Args:
        chance: of running in any one sweep.
    """

    chance: float = probability(1.0)

    def reach(self, problem: Problem) -> list[Reach]:
        return ["entities" if self.chance else "nothing"] * len(problem.views)

    def prepare(self, problem: Problem) -> Mapping[str, Any]:
        return scratch(problem.n, len(problem.views)) | {
            "chance": self.chance,
            "summaries": Summaries(),
            "widths": np.array(problem.summaries),
            "work": np.zeros((len(problem.views), problem.n + _USUAL_COMPONENTS, max(problem.summaries))),
            "fits": np.zeros(len(problem.views) * _USUAL_COMPONENTS),
            "margins": np.zeros(len(problem.views)),
            "members": np.zeros(problem.n + 1, np.int32),
        }

    @staticmethod
    @compiled
    def step(chain: ChainState, data: Fields, rng: Generator) -> None:
        if rng.random() >= data.chance:
            chain.counted = True
            return
        work = data.work
        for count in chain.components:
            if len(chain.entities) + count > work.shape[1]:
                work = np.empty((len(work), len(chain.entities) + count, work.shape[2]))
        for view in range(len(work)):
            if data.widths[view]:
                summarize(chain, data.summaries, view, work[view])
        _move_entities(chain, data, work, rng)
        for view in range(len(work)):
            was_occupied = occupied_in(chain, view)  # The cells are still those from before the step.
            for k in range(len(was_occupied) if data.widths[view] else 0):
                members = collect(chain.labels[view], k, k, data.members)
                if len(members) or was_occupied[k]:
                    draw_trial(chain, view, members, 0, rng)
                    keep_trial(chain, view, k, 0)


@hookimpl
def clic_plugins() -> Mapping[str, type[Schedule]]:
    return {"collapsed": Collapsed}
