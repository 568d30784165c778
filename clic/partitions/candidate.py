"""A partition under search, with the counts that make a move cheap to judge."""

from typing import Any

import numpy as np

from clic.compiled import raw
from clic.compiled.bundle import Bundle
from clic.compiled.jit import compiled
from clic.limits import require_memory, usable_cores
from clic.partitions.labels import largest_first
from clic.partitions.objective import PairObjective, TableObjective
from clic.partitions.threads import MAX_THREADS

# The compiled moves of the search, on the bundle that `candidate.Candidate` builds.
#
# A cluster lives in a slot, which holds its cell counts in every draw. An entity with the slot `ALONE` is a
# cluster of its own that takes no slot. So a half-built estimate is still a partition with a loss, and greedy
# allocation is an ordinary sweep over entities that are alone.

ALONE = -1
LINEAR, GENERAL, PAIRWISE = 0, 1, 2


@compiled
def _count(state: Any, entity: int, slot: int, step: int) -> None:
    """Add an entity that is alone to a slot (step 1), or take it out again (step -1)."""
    gains, counts = state.gains[int(step < 0)], state.counts[slot]
    labels, offsets, cells = state.labels[entity], state.offsets, state.cells
    for draw in range(len(labels)):
        position = offsets[draw] + labels[draw]
        cells[draw] += step * gains[counts[position]]
        counts[position] += step
    state.columns += step * gains[state.sizes[slot]]
    state.sizes[slot] += step
    state.member_sums[slot] += step * entity


@compiled
def _move(state: Any, entity: int, slot: int) -> None:
    for side in range(2):
        changed = slot if side else state.slots[entity]
        if changed != ALONE:
            _count(state, entity, changed, 2 * side - 1)
    state.slots[entity] = slot
    if slot >= state.used:
        state.used = slot + 1


@compiled
def place(state: Any, entities: np.ndarray, slots: np.ndarray) -> None:
    for index in range(len(entities)):
        if state.slots[entities[index]] != slots[index]:
            _move(state, entities[index], slots[index])


@compiled
def _score_linear(state: Any, entity: int) -> None:
    labels, offsets, weights = state.labels[entity], state.offsets, state.weights
    for slot in range(state.used):
        if state.sizes[slot] > 0:
            gains, counts = state.gains[int(slot == state.slots[entity])], state.counts[slot]
            total = 0.0
            for draw in range(len(labels)):
                total += weights[draw] * gains[counts[offsets[draw] + labels[draw]]]
            state.scores[slot] = state.column_weight * gains[state.sizes[slot]] + state.cell_weight * total


@compiled
def _score_general(state: Any, entity: int) -> None:
    """Lay out the three sums for every choice, with being alone first, and call the loss once."""
    labels, offsets, own = state.labels[entity], state.offsets, state.slots[entity]
    rows, columns, cells, out = state.trial[0], state.trial[1], state.trial[2], state.trial[3]
    size = len(labels)
    for draw in range(size):
        columns[draw], cells[draw] = state.columns, state.cells[draw]
        if own != ALONE:
            columns[draw] -= state.gains[1, state.sizes[own]]
            cells[draw] -= state.gains[1, state.counts[own, offsets[draw] + labels[draw]]]
    end = size
    for slot in range(state.used):
        if state.sizes[slot] > 0:
            gains, counts = state.gains[int(slot == own)], state.counts[slot]
            joined, new_columns, new_cells = columns[0] + gains[state.sizes[slot]], columns[end:], cells[end:]
            for draw in range(size):
                new_columns[draw] = joined
                new_cells[draw] = cells[draw] + gains[counts[offsets[draw] + labels[draw]]]
            end += size
    raw.call(state.combine, state.settings, rows[:end], columns[:end], cells[:end], out[:end])
    end, weights = size, state.weights
    for slot in range(state.used):
        if state.sizes[slot] > 0:
            total, losses = 0.0, out[end:]
            for draw in range(size):
                total += weights[draw] * (losses[draw] - out[draw])
            state.scores[slot] = total
            end += size


@compiled
def _score_pairs(state: Any, entity: int) -> None:
    scores, slots, costs = state.scores, state.slots, state.costs[entity]
    for slot in range(state.used):
        scores[slot] = 0.0
    for other in range(len(slots)):
        if slots[other] != ALONE:
            scores[slots[other]] += costs[other]


@compiled
def _free_slot(state: Any) -> int:
    """An empty slot, made if need be by turning out a cluster of one; `ALONE` if there is neither."""
    capacity = len(state.sizes)
    for slot in range(capacity):
        if state.sizes[slot] == 0:
            return slot
    for _ in range(capacity):
        state.cursor = (state.cursor + 1) % capacity
        if state.sizes[state.cursor] == 1:
            _move(state, state.member_sums[state.cursor], np.int64(ALONE))  # type: ignore[arg-type]
            return state.cursor
    return ALONE


@compiled
def sweep(state: Any, entities: np.ndarray) -> int:
    """Move each entity in turn to where the expected loss is least. Returns the number of gainful moves.

    A slot's score is the loss with the entity in it, less the loss with the entity alone.
    """
    moves = 0
    for entity in entities:
        if state.form == LINEAR:
            _score_linear(state, entity)
        elif state.form == GENERAL:
            _score_general(state, entity)
        else:
            _score_pairs(state, entity)
        own, best, least = state.slots[entity], ALONE, 0.0
        for slot in range(state.used):
            if state.sizes[slot] > 0 and state.scores[slot] < least:
                best, least = slot, state.scores[slot]
        if least < (0.0 if own == ALONE else state.scores[own]) - state.tolerance:
            moves += 1
        elif own == ALONE:
            best = ALONE
        else:
            continue
        _move(state, entity, _free_slot(state) if best == ALONE else best)
    return moves


Objective = TableObjective | PairObjective

_ROUNDING = 1e-14  # Relative to the loss's range, a smaller gain is not a gain.


def _table_fields(objective: TableObjective, capacity: int) -> dict[str, Any]:
    formula, draws = objective.formula, objective.draws
    terms, linear, positions = formula.terms, formula.loss.linear, int(draws.offsets[-1])
    size = capacity * (4 * positions + (0 if linear else 32 * draws.size))
    if size > 1e8:
        require_memory(
            size * min(usable_cores(), MAX_THREADS),
            f"A search over {draws.size:,} draws of up to {draws.n_clusters.max():,} clusters",
            "Thin the draws, as in draws[::10].",
        )
    # gains[0, c] is the change in a sum when a lone entity joins c others; gains[1, c], c - 1 others.
    gains = np.zeros((2, draws.n + 1))
    gains[0, :-1] = gains[1, 1:] = np.diff(terms) - terms[1]
    fields = {
        "labels": draws.labels,
        "offsets": draws.offsets,
        "weights": draws.weights,
        "counts": np.zeros((capacity, positions), np.uint32),
        "gains": gains,
        "cells": np.full(draws.size, draws.n * terms[1]),
        "columns": draws.n * terms[1],
    }
    if linear:
        column_weight, cell_weight = formula.combine(0, [1, 0], [0, 1])
        tolerance = _ROUNDING * np.abs(gains).max() * (abs(column_weight) + abs(cell_weight))
        weights = {"column_weight": column_weight, "cell_weight": cell_weight}
        return fields | weights | {"form": LINEAR, "tolerance": tolerance}
    trial = np.empty((4, (capacity + 1) * draws.size))
    trial[0] = np.tile(objective.rows, capacity + 1)
    addresses = {"combine": formula.address, "settings": formula.settings_address}
    return fields | addresses | {"form": GENERAL, "tolerance": _ROUNDING, "trial": trial}


def _state(objective: Objective, capacity: int) -> Bundle:
    """Every entity alone. All forms of loss have the same fields, so they share one compiled search."""
    n = objective.draws.n
    fields = {
        "form": PAIRWISE,
        "tolerance": 0.0,
        "slots": np.full(n, ALONE, np.int64),
        "sizes": np.zeros(capacity, np.int64),
        "member_sums": np.zeros(capacity, np.int64),  # For a cluster of one, this is its member.
        "scores": np.zeros(capacity),
        "used": 0,  # No slot from here on has been occupied.
        "cursor": 0,
        "labels": np.zeros((n, 0), np.uint8),
        "offsets": np.zeros(1, np.uint64),
        "weights": np.zeros(0),
        "counts": np.zeros((capacity, 0), np.uint32),
        "gains": np.zeros((2, n + 1)),
        "cells": np.zeros(0),
        "columns": 0.0,
        "column_weight": 0.0,
        "cell_weight": 0.0,
        "trial": np.zeros((4, 0)),
        "combine": 0,
        "settings": 0,
        "costs": np.zeros((0, 0)),
    }
    if isinstance(objective, TableObjective):
        return Bundle(fields | _table_fields(objective, capacity))
    scale = max(objective.costs.max(), -objective.costs.min())
    return Bundle(fields | {"costs": objective.costs, "tolerance": _ROUNDING * n * scale})


class Candidate:
    """A partition that starts as `start` and changes in place."""

    def __init__(self, objective: Objective, start: np.ndarray) -> None:
        self.objective = objective
        self.n = objective.draws.n
        self._load(start)

    def _load(self, partition: np.ndarray) -> None:
        labels = largest_first(partition)
        shared = int((np.bincount(labels) > 1).sum())
        capacity = max(32, 2 * shared, 2 * int(self.objective.draws.n_clusters.max()))
        capacity = self.n if isinstance(self.objective, PairObjective) else min(self.n, capacity)
        self.state = _state(self.objective, capacity)
        self.place(np.arange(self.n), np.where(labels < shared, labels, ALONE))

    def make_room(self) -> None:
        """Add slots if too few are left for new clusters to form in."""
        sizes = self.state.sizes
        if len(sizes) < self.n and (sizes > 1).mean() > 0.75:
            self._load(self.partition())

    def place(self, entities: np.ndarray, slots: Any) -> None:
        place(self.state, entities, np.full(len(entities), slots, np.int64))

    def sweep(self, entities: np.ndarray) -> int:
        return sweep(self.state, entities)

    def members(self, slot: int) -> np.ndarray:
        return np.flatnonzero(self.state.slots == slot)

    def partition(self) -> np.ndarray:
        slots = self.state.slots
        return np.where(slots == ALONE, len(self.state.sizes) + np.arange(self.n), slots)

    def value(self) -> float:
        """The expected loss."""
        objective, state = self.objective, self.state
        if isinstance(objective, PairObjective):
            return float(objective.expected(self.partition()[None])[0])
        return float((objective.formula.combine(objective.rows, state.columns, state.cells) * state.weights).sum())

    def merged_values(self, slot: int, others: np.ndarray) -> np.ndarray:
        """The change in the expected loss if `slot` were merged with each of `others`."""
        objective, state = self.objective, self.state
        if isinstance(objective, PairObjective):
            costs = (state.slots == slot) @ objective.costs
            return np.array([costs[self.members(other)].sum() for other in others])
        terms = objective.formula.terms

        def change(counts: np.ndarray) -> np.ndarray:
            first, second = counts[slot], counts[others]
            return terms[first + second] - terms[first] - terms[second]

        cells = np.add.reduceat(change(state.counts), state.offsets[:-1].astype(np.int64), axis=1)
        columns = state.columns + change(state.sizes)[:, None]
        losses = objective.formula.combine(objective.rows, columns, state.cells + cells)
        return (losses * state.weights).sum(axis=1) - self.value()
