"""The paper's conditional label step. It does not sample the posterior; see docs/paper.md."""

from collections.abc import Iterable, Mapping
from typing import Any

import attrs
import numpy as np
from numpy.random import Generator

from clic import ClicError
from clic.plugin import Fields, Problem, Schedule, as_names, compiled, flag, hookimpl
from clic.plugin.engine import BLOCK, ChainState
from clic.plugin.maths import draw_key, keyed_uniform, pick
from clic_plugins.schedules.tally import copy_cells, find_cell, scratch, stacked_likelihoods, view_offsets


@compiled
def _move_block(
    chain: ChainState,
    data: Fields,
    order: np.ndarray,
    offsets: np.ndarray,
    rows: np.ndarray,
    cells: int,
    key: int,
) -> int:
    stacked, places, counts, matching = (
        stacked_likelihoods(chain, offsets, rows),
        data.places,
        data.counts,
        data.totals,
    )
    totals, n = np.empty(len(stacked)), len(chain.entities)
    for i in range(len(rows)):
        entity, concentration = rows[i], chain.rho
        counts[chain.cell_of[entity]] -= 1
        for cell in range(cells):
            matching[cell] = counts[cell]
        for place in range(len(order)):
            v = int(order[place])
            size, first, total = chain.components[v], offsets[v], 0.0
            for k in range(size):
                totals[k] = chain.weights[v, k] * (concentration if chain.rho < np.inf else 1.0)
            for cell in range(cells if chain.rho < np.inf else 0):
                totals[places[cell, v] - first] += matching[cell]
            for k in range(size):
                total += totals[k] * stacked[first + k, i]
                totals[k] = total
            if total > 0:
                chain.labels[v, entity] = pick(totals, size, keyed_uniform(key, v * n + entity) * total)
            concentration *= chain.weights[v, chain.labels[v, entity]]
            places[cells, v] = first + chain.labels[v, entity]
            for cell in range(cells):
                matching[cell] *= places[cell, v] == places[cells, v]
        cell = find_cell(places, counts, cells)
        counts[cell] += 1
        cells = max(cells, cell + 1)
    return cells


def _as_order(value: Iterable[str] | None) -> tuple[str, ...] | None:
    return None if value is None else as_names(value, "Published.order")


@attrs.frozen
class Published(Schedule):
    """Each view's label is drawn given the earlier views' only, so a view never sees later views' data.

    Args:
        order: the views' names, in the order in which they are drawn. The default is the model's order.
        alternate: reverse the order on every second sweep.
    """

    order: tuple[str, ...] | None = attrs.field(default=None, converter=_as_order)
    alternate: bool = flag(False)

    @property
    def exact(self) -> bool:
        return False

    def prepare(self, problem: Problem) -> Mapping[str, Any]:
        order = self.order or problem.views
        if sorted(order) != sorted(problem.views):
            raise ClicError(f"Published.order must name each of the views {problem.views} once, not {order}.")
        forward = [problem.views.index(name) for name in order]
        orders = np.array([forward, forward[::-1] if self.alternate else forward])
        return scratch(problem.n, len(order)) | {"orders": orders}

    @staticmethod
    @compiled
    def step(chain: ChainState, data: Fields, rng: Generator) -> None:
        offsets, key, order = view_offsets(chain), draw_key(rng), data.orders[chain.sweeps % 2]
        cells = copy_cells(chain, offsets, data.places, data.counts)
        for start in range(0, len(chain.entities), BLOCK):
            cells = _move_block(chain, data, order, offsets, chain.entities[start : start + BLOCK], cells, key)


@hookimpl
def clic_plugins() -> Mapping[str, type[Schedule]]:
    return {"published": Published}
