"""The compiled moves of the search, on the bundle that `candidate.Candidate` builds.

A cluster lives in a slot, which holds its cell counts in every draw. An entity with the slot `ALONE` is a
cluster of its own that takes no slot. So a half-built estimate is still a partition with a loss, and greedy
allocation is an ordinary sweep over entities that are alone.
"""

from typing import Any

import numpy as np

from clic.compiled import raw
from clic.compiled.jit import compiled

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
