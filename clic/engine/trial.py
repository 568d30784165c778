"""Two spare components per view, slots 0 and 1, in which a move tries values before it keeps them."""

import math

import numpy as np
from numpy.random import Generator

from clic.compiled.jit import compiled
from clic.compiled.raw import call, floats_at
from clic.engine.kernels import (
    DATA,
    DRAW_COMPONENT,
    LOG_EVIDENCE,
    LOG_PRIOR,
    TRIAL,
    copy_component,
    log_densities,
)
from clic.plugin.kernel import Fields

SLOTS = 2
SHELF = -1  # a third spare, to name as the component when a slot's value must be put aside

# Columns of `chain.coordinates`, which has a row for each free number of a component.
IN_SLOT_0, IN_SLOT_1, IS_POSITIVE = range(3)


@compiled
def _row(chain: Fields, view: int, component: int) -> int:
    return chain.capacity[view] + SLOTS if component == SHELF else component


@compiled
def load_trial(chain: Fields, view: int, component: int, slot: int) -> None:
    """Copy a component into a slot."""
    copy_component(chain, view, _row(chain, view, component), chain.capacity[view] + slot)


@compiled
def keep_trial(chain: Fields, view: int, component: int, slot: int) -> None:
    """Copy a slot into a component."""
    copy_component(chain, view, chain.capacity[view] + slot, _row(chain, view, component))


@compiled
def trial_densities(chain: Fields, view: int, rows: np.ndarray) -> np.ndarray:
    """The (slot, row) log densities."""
    out = np.empty((SLOTS, len(rows)))
    log_densities(chain, view, TRIAL, rows, out)
    return out


@compiled
def draw_trial(chain: Fields, view: int, rows: np.ndarray, slot: int, rng: Generator) -> None:
    """`Kernel.draw_component` into a slot. Only for views that `Problem.can_split`."""
    for index in range(chain.first_part[view], chain.first_part[view + 1]):
        part = chain.parts[index]
        call(part[DRAW_COMPONENT], part[DATA], part[TRIAL], rows, slot, rng)


@compiled
def trial_evidence(chain: Fields, view: int, rows: np.ndarray, slot: int) -> float:
    """`Kernel.log_evidence` at a slot. Only for views that `Problem.can_split`."""
    total = 0.0
    for index in range(chain.first_part[view], chain.first_part[view + 1]):
        part = chain.parts[index]
        total += call(part[LOG_EVIDENCE], part[DATA], part[TRIAL], rows, slot)
    return total


@compiled
def read_trial(chain: Fields, view: int, slot: int, out: np.ndarray) -> None:
    """A slot's `Problem.coordinates`; positive ones come as logarithms."""
    for j in range(len(out)):
        row = chain.coordinates[chain.first_coordinate[view] + j]
        value = floats_at(row[slot], 1)[0]
        out[j] = math.log(value) if row[IS_POSITIVE] else value


@compiled
def write_trial(chain: Fields, view: int, slot: int, values: np.ndarray) -> None:
    """The inverse of `read_trial`."""
    for j in range(len(values)):
        row = chain.coordinates[chain.first_coordinate[view] + j]
        floats_at(row[slot], 1)[0] = math.exp(values[j]) if row[IS_POSITIVE] else values[j]


@compiled
def trial_prior(chain: Fields, view: int, slot: int) -> float:
    """The log prior density of what `read_trial` gives. Only for views with `Problem.coordinates`."""
    total = 0.0
    for index in range(chain.first_part[view], chain.first_part[view + 1]):
        part = chain.parts[index]
        total += call(part[LOG_PRIOR], part[DATA], part[TRIAL], slot)
    for index in range(chain.first_coordinate[view], chain.first_coordinate[view + 1]):
        if chain.coordinates[index, IS_POSITIVE]:
            total += math.log(floats_at(chain.coordinates[index, slot], 1)[0])
    return total
