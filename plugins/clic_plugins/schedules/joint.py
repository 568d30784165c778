"""The collapsed Gibbs step for all of an entity's labels at once."""

from collections.abc import Mapping

import attrs
import numpy as np
from numpy.random import Generator

from clic.plugin import Fields, Problem, Schedule, compiled, hookimpl
from clic.plugin.engine import BLOCK
from clic.plugin.maths import draw_key, keyed_uniform, pick
from clic_plugins.schedules.tally import add_to_cell, copy_cells, scratch, stacked_likelihoods, view_offsets


@compiled
def _product_term(chain: Fields, offsets: np.ndarray, stacked: np.ndarray) -> np.ndarray:
    """For each entity, rho * prod_v sum_k q_v[k] f_v(k)."""
    size = stacked.shape[1]
    product, total = np.full(size, chain.rho), np.empty(size)
    for v in range(len(offsets) - 1):
        total.fill(0.0)
        for k in range(chain.components[v]):
            weight, values = chain.weights[v, k], stacked[offsets[v] + k]
            for i in range(size):
                total[i] += weight * values[i]
        for i in range(size):
            product[i] *= total[i]
    return product


@compiled
def _draw_from_product(
    chain: Fields, offsets: np.ndarray, stacked: np.ndarray, i: int, entity: int, key: int
) -> None:
    """Draw each of an entity's labels on its own, with weight q_v[k] f_v(k)."""
    n = len(chain.entities)
    for v in range(len(offsets) - 1):
        weights, first, size = chain.weights[v], offsets[v], chain.components[v]
        total = 0.0
        for k in range(size):
            total += weights[k] * stacked[first + k, i]
        if total > 0:
            left, label = keyed_uniform(key, (v + 1) * n + entity) * total, 0
            for k in range(size - 1):
                left -= weights[k] * stacked[first + k, i]
                label += left >= 0
            chain.labels[v, entity] = label


@compiled
def _move_block(
    chain: Fields, data: Fields, offsets: np.ndarray, rows: np.ndarray, cells: int, key: int
) -> int:
    labels, cell_of, places, counts, totals = (
        chain.labels,
        chain.cell_of,
        data.places,
        data.counts,
        data.totals,
    )
    stacked, views = stacked_likelihoods(chain, offsets, rows), len(labels)
    product = _product_term(chain, offsets, stacked)
    for i in range(len(rows)):
        entity = np.uint32(rows[i])
        counts[np.uint32(cell_of[entity])] -= 1
        total = 0.0
        for cell in range(cells):
            weight = counts[cell]
            if views == 2:  # Unrolled: a loop this short costs more than its work.
                weight *= stacked[places[cell, 0], i] * stacked[places[cell, 1], i]
            else:
                for v in range(views):
                    weight *= stacked[places[cell, v], i]
            total += weight
            totals[cell] = total
        point = keyed_uniform(key, entity) * (total + product[i])
        if point < total:
            cell = pick(totals, cells, point)
            counts[cell] += 1
            for v in range(views):
                labels[v, entity] = places[cell, v] - offsets[v]
        else:
            if product[i] > 0:  # Otherwise every weight underflowed, and the entity stays.
                _draw_from_product(chain, offsets, stacked, i, rows[i], key)
            for v in range(views):
                places[cells, v] = offsets[v] + labels[v, entity]
            cells = add_to_cell(places, counts, cells)
    return cells


@attrs.frozen
class Joint(Schedule):
    """Each entity in turn draws its cell k with weight (rho * prod_v q_v[k_v] + n_k) * prod_v f_v(k_v).

    The first term factorises over views and the second is zero outside occupied cells, so an entity costs
    sum_v L_v + V * (occupied cells).
    """

    def prepare(self, problem: Problem) -> Mapping[str, np.ndarray]:
        return scratch(problem.n, len(problem.views))

    @staticmethod
    @compiled
    def step(chain: Fields, data: Fields, rng: Generator) -> None:
        offsets, key = view_offsets(chain), draw_key(rng)
        cells = copy_cells(chain, offsets, data.places, data.counts)
        for start in range(0, len(chain.entities), BLOCK):
            rows = chain.entities[start : start + BLOCK]
            if chain.rho < np.inf:
                cells = _move_block(chain, data, offsets, rows, cells, key)
            else:
                stacked = stacked_likelihoods(chain, offsets, rows)
                for i in range(len(rows)):
                    _draw_from_product(chain, offsets, stacked, i, rows[i], key)


@hookimpl
def clic_plugins() -> Mapping[str, type[Schedule]]:
    return {"joint": Joint}
