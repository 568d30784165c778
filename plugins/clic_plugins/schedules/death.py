"""Propose where the members of a dying cluster go: one after another, much as a Gibbs step would place them."""

import math

import numpy as np
from numpy.random import Generator

from clic.plugin import compiled
from clic.plugin.engine import ChainState, component_densities, concentration, spliced
from clic.plugin.maths import fast_exp, total
from clic_plugins.schedules.choices import choose_by, occupied_in
from clic_plugins.schedules.tally import copy_cells, find_cell, view_offsets

_WIDEST_ODDS = 60.0  # between two components, on the log scale, so that none is impossible


@spliced
def _fits(chain: ChainState, views: np.ndarray, members: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """(member, stacked component): relative densities under the other clusters, or flags for a label that stays."""
    fits = np.zeros((len(members), offsets[-1]))
    for v in range(len(offsets) - 1):
        for i in range(len(members)):
            fits[i, offsets[v] + chain.labels[v, members[i]]] = 1.0
    for view in views:
        densities, others = component_densities(chain, view, members), occupied_in(chain, view)
        others[chain.labels[view, members[0]]] = False
        for i in range(len(members)):
            top = -1e300
            for k in range(len(others)):
                top = max(top, densities[k, i]) if others[k] else top
            for k in range(len(others)):
                gap = densities[k, i] - top
                fits[i, offsets[view] + k] = (
                    fast_exp(gap if gap > -_WIDEST_ODDS else -_WIDEST_ODDS) if others[k] else 0.0
                )
    return fits


@compiled
def reallocate(
    chain: ChainState, views: np.ndarray, members: np.ndarray, labels: np.ndarray, draw: bool, rng: Generator
) -> float:
    """The log chance of the members' (view, member) `labels`, which are first drawn in `views` if `draw`.

    A cell has the weight (its Dirichlet parameter + its count so far) times the densities.
    """
    offsets, count = view_offsets(chain), len(labels)
    fits, room = _fits(chain, views, members, offsets), chain.n_cells + len(members) + 1
    places, counts, in_cells = np.empty((room, count), np.uint32), np.empty(room), np.empty(room + 1)
    cells, log_chance = copy_cells(chain, offsets, places, counts), 0.0
    weights, afresh = np.empty(count), np.empty(offsets[-1])
    for i in range(len(members)):
        for v in range(count):
            weights[v] = chain.weights[v, labels[v, i]]
            for k in range(chain.components[v]):
                afresh[offsets[v] + k] = chain.weights[v, k] * fits[i, offsets[v] + k]
        for view in views:
            weights[view] = 1.0
        shape = min(max(concentration(chain, views[0], weights), 1e-100), 1e100)
        in_cells[cells] = shape
        for view in views:
            in_cells[cells] *= total(afresh[offsets[view] : offsets[view + 1]])
        if in_cells[cells] == 0:
            return -np.inf
        for cell in range(cells):
            in_cells[cell] = counts[cell]
            for v in range(count):
                in_cells[cell] *= fits[i, places[cell, v]]
        if draw:
            cell = choose_by(rng, in_cells[: cells + 1])
            for view in views:
                own = afresh[offsets[view] : offsets[view + 1]]
                labels[view, i] = choose_by(rng, own) if cell == cells else places[cell, view] - offsets[view]
        for v in range(count):
            places[cells, v] = offsets[v] + labels[v, i]
        summed, cell, fit = total(in_cells[: cells + 1]), find_cell(places, counts, cells), 1.0
        for view in views:
            shape *= chain.weights[view, labels[view, i]]
            fit *= fits[i, offsets[view] + labels[view, i]]
        log_chance += math.log((counts[cell] + shape) * fit / summed)
        counts[cell] += 1
        cells = max(cells, cell + 1)
    return log_chance
