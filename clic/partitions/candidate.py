"""A partition under search, with the counts that make a move cheap to judge."""

from typing import Any

import numpy as np

from clic.compiled.bundle import Bundle
from clic.limits import require_memory, usable_cores
from clic.partitions import moves
from clic.partitions.labels import largest_first
from clic.partitions.moves import ALONE
from clic.partitions.objective import TableObjective
from clic.partitions.pairs import PairObjective
from clic.partitions.threads import MAX_THREADS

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
        return fields | weights | {"form": moves.LINEAR, "tolerance": tolerance}
    trial = np.empty((4, (capacity + 1) * draws.size))
    trial[0] = np.tile(objective.rows, capacity + 1)
    addresses = {"combine": formula.address, "settings": formula.settings_address}
    return fields | addresses | {"form": moves.GENERAL, "tolerance": _ROUNDING, "trial": trial}


def _state(objective: Objective, capacity: int) -> Bundle:
    """Every entity alone. All forms of loss have the same fields, so they share one compiled search."""
    n = objective.draws.n
    fields = {
        "form": moves.PAIRWISE,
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
        moves.place(self.state, entities, np.full(len(entities), slots, np.int64))

    def sweep(self, entities: np.ndarray) -> int:
        return moves.sweep(self.state, entities)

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
