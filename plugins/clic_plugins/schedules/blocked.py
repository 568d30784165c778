"""Label steps that draw the cell probabilities p first, which makes the entities independent."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np
from numpy.random import Generator

from clic.plugin import Fields, Problem, Schedule, compiled, hookimpl
from clic.plugin.engine import BLOCK, ChainState, concentration, contexts, for_chunks, likelihoods, recount
from clic.plugin.maths import draw_gamma, draw_index, draw_key
from clic_plugins.schedules.choices import draw_mass, pick_columns
from clic_plugins.schedules.cycle import Cycle
from clic_plugins.schedules.per_view import BetweenCells, PerView
from clic_plugins.schedules.tally import stacked_likelihoods, view_offsets

_MOST_CELLS = 64  # that take part in a step between cells
_CONTEXTS_AT_ONCE = 1 << 22  # entries of the table of proportions, which bounds its memory


@compiled
def _move_in_view(chain: ChainState, data: Fields, start: int, stop: int) -> float:
    view, size, proportions = data.in_view, chain.components[data.in_view], data.proportions
    labels, context_of, cell_of, width = chain.labels[view], data.context_of, chain.cell_of, data.width
    places = np.empty(BLOCK, np.uint32)
    for first in range(start, stop, BLOCK):
        rows = chain.entities[first : min(first + BLOCK, stop)]
        totals = np.empty((size, len(rows)))
        likelihoods(chain, view, rows, totals)
        for i in range(len(rows)):
            places[i] = context_of[np.uint32(cell_of[first + i])]
        running = np.zeros(len(rows))
        for k in range(size):
            values, shares = totals[k], proportions[k * width : (k + 1) * width]
            for i in range(len(rows)):
                running[i] += values[i] * shares[places[i]]
                values[i] = running[i]
        picks = pick_columns(totals, data.key, rows)
        for i in range(len(rows)):
            labels[first + i] = picks[i] if picks[i] >= 0 else labels[first + i]
    return 0.0


@compiled
def _draw_view(chain: ChainState, data: Fields, view: int, rng: Generator) -> None:
    """Draw the view's proportions in each context, then its labels."""
    context_of, counts, concentrations = contexts(chain, view)
    size, proportions = chain.components[view], data.proportions
    # If not all contexts fit, a random run of them moves. The others get the last place, which is all zeros.
    moving = min(len(counts), len(proportions) // size - 1)
    shift, width = draw_index(rng, len(counts)), moving + 1
    for cell in range(chain.n_cells):
        data.context_of[cell] = min((context_of[cell] + shift) % len(counts), moving)
    for k in range(size):
        proportions[k * width + moving] = 0.0
        for context in range(len(counts)):
            place, weight = (context + shift) % len(counts), chain.weights[view, k]
            if place < moving:
                if chain.rho < np.inf:
                    weight = draw_mass(rng, concentrations[context] * weight + counts[context, k])
                proportions[k * width + place] = weight
    data.in_view, data.width, data.key = view, width, draw_key(rng)
    for_chunks(chain, data.move_in_view, data, len(chain.entities))


@compiled
def _move_between_cells(chain: ChainState, data: Fields, start: int, stop: int) -> float:
    offsets, n, cells, origin = view_offsets(chain), len(chain.entities), data.width, data.origin
    for first in range(start, stop, BLOCK):
        rows = chain.entities[first : min(first + BLOCK, stop)]
        stacked, totals = stacked_likelihoods(chain, offsets, rows), np.empty((cells, len(rows)))
        running, turns = np.zeros(len(rows)), np.empty(len(rows), np.int64)
        for i in range(len(rows)):
            turns[i] = rows[i] - origin + (n if rows[i] < origin else 0)
        for place in range(cells):
            values, mass, opens = totals[place], data.proportions[place], data.opens[place]
            for i in range(len(rows)):
                values[i] = mass if turns[i] > opens else 0.0
            for v in range(len(offsets) - 1):
                densities = stacked[offsets[v] + chain.cell_labels[v, data.cells[place]]]
                for i in range(len(rows)):
                    values[i] *= densities[i]
            for i in range(len(rows)):
                running[i] += values[i]
                values[i] = running[i]
        picks = pick_columns(totals, data.key, rows)
        for i in range(len(rows)):
            place = data.context_of[np.uint32(chain.cell_of[first + i])]
            if picks[i] >= 0 and place >= 0 and turns[i] != data.opens[place]:
                for v in range(len(offsets) - 1):
                    chain.labels[v, first + i] = chain.cell_labels[v, data.cells[picks[i]]]
    return 0.0


@compiled
def _draw_cells(chain: ChainState, data: Fields, rng: Generator) -> None:
    """Move entities between occupied cells, in all views at once.

    Going round from a random entity, the first cells met take part. The first member of each stays, and
    nobody enters a cell before that member's turn. No outcome changes these choices, so it is a Gibbs step.
    """
    n, place_of, cells = len(chain.entities), data.context_of, 0
    data.origin, weights = draw_index(rng, n), np.empty(len(chain.components))
    for cell in range(chain.n_cells):
        place_of[cell] = -1
    for turn in range(n):
        entity = data.origin + turn
        cell = chain.cell_of[entity if entity < n else entity - n]
        if place_of[cell] < 0:
            for v in range(len(weights)):
                weights[v] = chain.weights[v, chain.cell_labels[v, cell]]
            place_of[cell], data.cells[cells], data.opens[cells] = cells, cell, turn
            data.proportions[cells] = draw_gamma(rng, concentration(chain, 0, weights) + chain.cell_counts[cell])
            cells += 1
            if cells == min(chain.n_cells, len(data.cells)):
                break
    data.width, data.key = cells, draw_key(rng)
    for_chunks(chain, data.move_between_cells, data, n)


@attrs.frozen
class Blocked(Schedule):
    """Draws all entities' labels at once, on several cores, at a cost linear in entities and in views.

    Even sweeps move each view given the others, which can open new cells. Odd sweeps move entities between
    occupied cells, which is how they move when the partitions are nearly equal.
    """

    def adapt(self, problem: Problem) -> Schedule:
        return self if problem.product_form else Cycle([PerView(), BetweenCells()])

    def prepare(self, problem: Problem) -> Mapping[str, Any]:
        return {
            "move_in_view": _move_in_view,
            "move_between_cells": _move_between_cells,
            "proportions": np.zeros(_CONTEXTS_AT_ONCE),
            "context_of": np.zeros(problem.n, np.int32),
            "cells": np.zeros(_MOST_CELLS, np.int64),
            "opens": np.zeros(_MOST_CELLS, np.int64),
        } | dict.fromkeys(("in_view", "width", "key", "origin"), 0)

    @staticmethod
    @compiled
    def step(chain: ChainState, data: Fields, rng: Generator) -> None:
        if chain.sweeps % 2 and chain.rho < np.inf and len(chain.components) > 1:
            _draw_cells(chain, data, rng)
            return
        for view in range(len(chain.components)):
            if view > 0:
                recount(chain)
            _draw_view(chain, data, view, rng)


@hookimpl
def clic_plugins() -> Mapping[str, type[Schedule]]:
    return {"blocked": Blocked}
