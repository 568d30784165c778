"""The collapsed Gibbs step for all of an entity's labels at once."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np
from numpy.random import Generator

from clic.plugin import Fields, Problem, Schedule, compiled, hookimpl
from clic.plugin.engine import BLOCK, ChainState, spliced
from clic.plugin.maths import draw_key, keyed_uniform, pick
from clic_plugins.schedules.cycle import Cycle
from clic_plugins.schedules.per_view import BetweenCells, PerView
from clic_plugins.schedules.tally import copy_cells, find_cell, scratch, stacked_likelihoods, view_offsets


@compiled
def _product_term(chain: ChainState, offsets: np.ndarray, stacked: np.ndarray) -> np.ndarray:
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
    chain: ChainState, offsets: np.ndarray, stacked: np.ndarray, i: int, entity: int, key: int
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
def _multiply(stacked: np.ndarray, places: np.ndarray, cell: int, fits: np.ndarray) -> None:
    """fits[cell] <- each entity's prod_v f_v(k_v)."""
    views = places.shape[1]
    first, last = places[cell, 0], places[cell, views - 1]
    for i in range(fits.shape[1]):
        fits[cell, i] = stacked[first, i] * (stacked[last, i] if views > 1 else 1.0)
    for v in range(1, views - 1):
        row = places[cell, v]
        for i in range(fits.shape[1]):
            fits[cell, i] *= stacked[row, i]


@compiled
def _raise_limit(data: Fields, cell: int, fits: np.ndarray, ceilings: np.ndarray) -> None:
    """Set a count that the cell will probably not pass within the block, and raise the ceilings to match."""
    limit = data.counts[cell] + 0.5 * np.sqrt(data.counts[cell])
    rise, data.limits[cell] = limit - data.limits[cell], limit
    for i in range(len(ceilings)):
        ceilings[i] += rise * fits[cell, i]


@spliced
def _move_block(chain: ChainState, data: Fields, offsets: np.ndarray, rows: np.ndarray, key: int) -> int:
    """Move the entities of `rows`, or the first few if they open many cells; return how many.

    An entity's own cell comes first in its draw, and most entities stay. Staying is certain if the uniform,
    times a ceiling on the total weight, falls within the own cell's weight. Ceilings are computed for the
    whole block at once, so only the other entities need the exact total.
    """
    labels, cell_of = chain.labels, chain.cell_of
    places, counts, totals = data.places, data.counts, data.totals
    stacked, views, cells = stacked_likelihoods(chain, offsets, rows), len(labels), data.cells
    product, fits = _product_term(chain, offsets, stacked), np.empty((cells + cells // 4 + 8, len(rows)))
    ceilings, chances = np.empty(len(rows)), np.empty(len(rows))
    for i in range(len(rows)):
        ceilings[i], chances[i] = product[i], keyed_uniform(key, rows[i])
    for cell in range(cells):
        data.limits[cell] = 0.0
        _multiply(stacked, places, cell, fits)
        _raise_limit(data, cell, fits, ceilings)
    for i in range(len(rows)):
        entity = np.uint32(rows[i])
        own = np.uint32(cell_of[entity])
        staying = (counts[own] - 1) * fits[own, i]
        if chances[i] * ceilings[i] < staying:
            continue
        count, counts[own], total = counts[own], 0.0, staying
        for row in range(np.uint64(cells)):
            total += counts[row] * fits[row, i]
            totals[row] = total
        point, counts[own] = chances[i] * (total + product[i]), count
        if point < staying or total + product[i] == 0:  # If every weight underflows, the entity stays.
            continue
        counts[own] -= 1
        if point < total:
            chosen = np.uint32(pick(totals, cells, point))
            for v in range(views):
                labels[v, entity] = places[chosen, v] - offsets[v]
        else:
            _draw_from_product(chain, offsets, stacked, i, rows[i], key)
            for v in range(views):
                places[cells, v] = offsets[v] + labels[v, entity]
            chosen = np.uint32(find_cell(places, counts, cells))
            data.cells = cells = max(cells, np.int64(chosen) + 1)
            if counts[chosen] == 0:
                data.limits[chosen] = 0.0
                _multiply(stacked, places, int(chosen), fits)
        counts[chosen] += 1
        if counts[chosen] > data.limits[chosen]:
            _raise_limit(data, int(chosen), fits, ceilings)
            if cells == len(fits):
                return i + 1
    return len(rows)


@attrs.frozen
class Joint(Schedule):
    """Each entity in turn draws its cell k with weight (rho * prod_v q_v[k_v] + n_k) * prod_v f_v(k_v).

    The first term factorises over views and the second is zero outside occupied cells, so an entity costs
    sum_v L_v + V * (occupied cells).
    """

    def adapt(self, problem: Problem) -> Schedule:
        return self if problem.product_form else Cycle([PerView(), BetweenCells()])

    def prepare(self, problem: Problem) -> Mapping[str, Any]:
        return scratch(problem.n, len(problem.views)) | {"limits": np.zeros(problem.n + 1), "cells": 0}

    @staticmethod
    @compiled
    def step(chain: ChainState, data: Fields, rng: Generator) -> None:
        offsets, key = view_offsets(chain), draw_key(rng)
        data.cells, done = copy_cells(chain, offsets, data.places, data.counts), 0
        while done < len(chain.entities):
            rows = chain.entities[done : done + BLOCK]
            if chain.rho < np.inf:
                done += _move_block(chain, data, offsets, rows, key)
            else:
                stacked = stacked_likelihoods(chain, offsets, rows)
                for i in range(len(rows)):
                    _draw_from_product(chain, offsets, stacked, i, rows[i], key)
                done += len(rows)


@hookimpl
def clic_plugins() -> Mapping[str, type[Schedule]]:
    return {"joint": Joint}
