"""Two spare components per view, slots 0 and 1, in which a move tries values before it keeps them."""

import math

import numpy as np
from numpy.random import Generator

from clic.compiled.jit import compiled
from clic.compiled.raw import call, floats_at
from clic.engine.guards import require_rows, require_view
from clic.engine.kernels import (
    DATA,
    DRAW_COMPONENT,
    LIVE,
    LOG_EVIDENCE,
    LOG_PRIOR,
    TRIAL,
    copy_component,
    log_densities,
)
from clic.errors import ClicError
from clic.plugin.kernel import Fields

SLOTS = 2
SHELF = -1  # a third spare, to name as the component when a slot's value must be put aside

# Columns of `chain.coordinates`, which has a row for each free number of a component.
IN_SLOT_0, IN_SLOT_1, IS_POSITIVE = range(3)


@compiled
def _require_slot(chain: Fields, view: int, slot: int) -> None:
    require_view(chain, view)
    if not 0 <= slot < SLOTS:
        raise ClicError("A schedule named a trial slot other than 0 and 1.")


@compiled
def _rows(chain: Fields, view: int, component: int, slot: int) -> tuple[int, int]:
    """Where a component and a slot lie in the kernels' arrays."""
    _require_slot(chain, view, slot)
    if not SHELF <= component < chain.components[view]:
        raise ClicError("A schedule named a component outside 0 .. chain.components[view] - 1.")
    return chain.capacity[view] + SLOTS if component == SHELF else component, chain.capacity[view] + slot


@compiled
def _first_coordinate(chain: Fields, view: int, slot: int, values: np.ndarray) -> int:
    _require_slot(chain, view, slot)
    if len(values) != chain.first_coordinate[view + 1] - chain.first_coordinate[view]:
        raise ClicError("A schedule's vector must have problem.coordinates[view] numbers.")
    return chain.first_coordinate[view]


@compiled
def load_trial(chain: Fields, view: int, component: int, slot: int) -> None:
    """Copy a component into a slot."""
    own, trial = _rows(chain, view, component, slot)
    copy_component(chain, view, own, trial)


@compiled
def keep_trial(chain: Fields, view: int, component: int, slot: int) -> None:
    """Copy a slot into a component."""
    own, trial = _rows(chain, view, component, slot)
    copy_component(chain, view, trial, own)


@compiled
def trial_densities(chain: Fields, view: int, rows: np.ndarray) -> np.ndarray:
    """The (slot, row) log densities."""
    require_rows(chain, view, rows)
    out = np.empty((SLOTS, len(rows)))
    log_densities(chain, view, TRIAL, rows, out)
    return out


@compiled
def component_densities(chain: Fields, view: int, rows: np.ndarray) -> np.ndarray:
    """The (component, row) log densities."""
    require_rows(chain, view, rows)
    out = np.empty((chain.components[view], len(rows)))
    log_densities(chain, view, LIVE, rows, out)
    return out


@compiled
def draw_trial(chain: Fields, view: int, rows: np.ndarray, slot: int, rng: Generator) -> None:
    """`Kernel.draw_component` into a slot. Only for views that `Problem.can_split`."""
    _require_slot(chain, view, slot)
    require_rows(chain, view, rows)
    for index in range(chain.first_part[view], chain.first_part[view + 1]):
        part = chain.parts[index]
        call(part[DRAW_COMPONENT], part[DATA], part[TRIAL], rows, slot, rng)


@compiled
def trial_evidence(chain: Fields, view: int, rows: np.ndarray, slot: int) -> float:
    """`Kernel.log_evidence` at a slot. Only for views that `Problem.can_split`."""
    _require_slot(chain, view, slot)
    require_rows(chain, view, rows)
    total = 0.0
    for index in range(chain.first_part[view], chain.first_part[view + 1]):
        part = chain.parts[index]
        total += call(part[LOG_EVIDENCE], part[DATA], part[TRIAL], rows, slot)
    if total != total:
        raise ClicError("A kernel's log_evidence gave NaN. If the kernel is yours, run clic.testing.check_kernel.")
    return total


@compiled
def read_trial(chain: Fields, view: int, slot: int, out: np.ndarray) -> None:
    """A slot's `Problem.coordinates`; positive ones come as logarithms."""
    first = _first_coordinate(chain, view, slot, out)
    for j in range(len(out)):
        row = chain.coordinates[first + j]
        value = floats_at(row[slot], 1)[0]
        out[j] = math.log(value) if row[IS_POSITIVE] else value


@compiled
def write_trial(chain: Fields, view: int, slot: int, values: np.ndarray) -> None:
    """The inverse of `read_trial`."""
    first = _first_coordinate(chain, view, slot, values)
    for j in range(len(values)):
        row = chain.coordinates[first + j]
        floats_at(row[slot], 1)[0] = math.exp(values[j]) if row[IS_POSITIVE] else values[j]


@compiled
def trial_prior(chain: Fields, view: int, slot: int) -> float:
    """The log prior density of what `read_trial` gives. Only for views with `Problem.coordinates`."""
    _require_slot(chain, view, slot)
    total = 0.0
    for index in range(chain.first_part[view], chain.first_part[view + 1]):
        part = chain.parts[index]
        total += call(part[LOG_PRIOR], part[DATA], part[TRIAL], slot)
    for index in range(chain.first_coordinate[view], chain.first_coordinate[view + 1]):
        if chain.coordinates[index, IS_POSITIVE]:
            total += math.log(floats_at(chain.coordinates[index, slot], 1)[0])
    return total
