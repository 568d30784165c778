"""Collapsed Gibbs steps that know the prior only as `engine.predictive`, and so serve every dependence prior."""

from collections.abc import Mapping

import attrs
import numpy as np
from numpy.random import Generator

from clic.plugin import Fields, Problem, Schedule, compiled, hookimpl
from clic.plugin.engine import BLOCK, ChainState, likelihoods, predictive, recount
from clic.plugin.maths import draw_key, keyed_uniform, pick
from clic_plugins.schedules.tally import stacked_likelihoods, view_offsets

_MOST_CELLS = 200  # for steps between cells, whose cost grows with them. With more, the views are not locked.


@compiled
def _move_view(chain: ChainState, view: int, key: int) -> None:
    (factors, shapes, counts), labels, size = predictive(chain, view), chain.labels[view], chain.components[view]
    totals = np.empty(size)
    for start in range(0, len(labels), BLOCK):
        rows = chain.entities[start : start + BLOCK]
        densities = np.empty((size, len(rows)))
        likelihoods(chain, view, rows, densities)
        for i in range(len(rows)):
            entity, cell, label = rows[i], chain.cell_of[rows[i]], labels[rows[i]]
            for k in range(size):
                totals[k] = densities[k, i]
            for f in range(0, len(factors), 2):
                above, below = factors[f, cell], factors[f + 1, cell]
                counts[above, label] -= 1
                counts[below, label] -= 1
                for k in range(size):
                    totals[k] *= (shapes[above, k] + counts[above, k]) / (shapes[below, k] + counts[below, k])
            for k in range(1, size):
                totals[k] += totals[k - 1]
            if totals[size - 1] > 0:
                labels[entity] = pick(totals, size, keyed_uniform(key, entity) * totals[size - 1])
            for f in range(len(factors)):
                counts[factors[f, cell], labels[entity]] += 1


@attrs.frozen
class PerView(Schedule):
    """View by view, each entity draws its label given all the other labels."""

    def adapt(self, problem: Problem) -> Schedule:
        return self

    @staticmethod
    @compiled
    def step(chain: ChainState, data: Fields, rng: Generator) -> None:
        for view in range(len(chain.components)):
            if view > 0:
                recount(chain)
            _move_view(chain, view, draw_key(rng))


@attrs.frozen
class BetweenCells(Schedule):
    """Each entity that shares its cell draws one of the occupied cells, and so moves in all views at once.

    No cell opens or closes, so it goes with `PerView`.
    """

    def adapt(self, problem: Problem) -> Schedule:
        return self

    @staticmethod
    @compiled
    def step(chain: ChainState, data: Fields, rng: Generator) -> None:
        cells, offsets, key = chain.n_cells, view_offsets(chain), draw_key(rng)
        if chain.rho == np.inf or cells > _MOST_CELLS:
            return
        (factors, shapes, counts), sizes, totals = (
            predictive(chain, -1),
            chain.cell_counts[:cells].copy(),
            np.empty(cells),
        )
        for start in range(0, len(chain.entities), BLOCK):
            rows = chain.entities[start : start + BLOCK]
            stacked = stacked_likelihoods(chain, offsets, rows)
            for i in range(len(rows)):
                own, summed = chain.cell_of[rows[i]], 0.0
                if sizes[own] == 1:
                    continue
                for f in range(len(factors)):
                    counts[factors[f, own], 0] -= 1
                for cell in range(cells):
                    weight = 1.0
                    for f in range(0, len(factors), 2):
                        above, below = factors[f, cell], factors[f + 1, cell]
                        weight *= (shapes[above, 0] + counts[above, 0]) / (shapes[below, 0] + counts[below, 0])
                    for v in range(len(offsets) - 1):
                        weight *= stacked[offsets[v] + chain.cell_labels[v, cell], i]
                    summed += weight
                    totals[cell] = summed
                chosen = pick(totals, cells, keyed_uniform(key, rows[i]) * summed) if summed > 0 else np.int64(own)
                sizes[own] -= 1
                sizes[chosen] += 1
                for f in range(len(factors)):
                    counts[factors[f, chosen], 0] += 1
                for v in range(len(offsets) - 1):
                    chain.labels[v, rows[i]] = chain.cell_labels[v, chosen]


@hookimpl
def clic_plugins() -> Mapping[str, type[Schedule]]:
    return {"per_view": PerView, "between_cells": BetweenCells}
