"""Two spare components per view, slots 0 and 1, in which a move tries values before it keeps them."""

import math

import numpy as np
from numpy.random import Generator

from clic.compiled.jit import compiled
from clic.compiled.links import element_at, method_at
from clic.compiled.raw import call
from clic.engine.kernels import copy_component, log_densities
from clic.engine.state import ChainState, require_rows, require_view
from clic.errors import ClicError

SLOTS = 2
BACKUPS = 12  # more spares, in which values are put aside. Backup j is named as the component BACKUP - j.
BACKUP = -1
SHELF = BACKUP  # its name in the first release


@compiled
def _require_slot(chain: ChainState, view: int, slot: int) -> None:
    require_view(chain, view)
    if not 0 <= slot < SLOTS:
        raise ClicError("A schedule named a trial slot other than 0 and 1.")


@compiled
def _rows(chain: ChainState, view: int, component: int, slot: int) -> tuple[int, int]:
    """Where a component and a slot lie in the kernels' arrays."""
    _require_slot(chain, view, slot)
    if not -BACKUPS <= component < chain.components[view]:
        raise ClicError("A schedule named a component outside 0 .. chain.components[view] - 1.")
    return component if component >= 0 else chain.capacity[view] + SLOTS + BACKUP - component, chain.capacity[
        view
    ] + slot


@compiled
def _first_coordinate(chain: ChainState, view: int, slot: int, values: np.ndarray) -> int:
    _require_slot(chain, view, slot)
    if len(values) != chain.first_coordinate[view + 1] - chain.first_coordinate[view]:
        raise ClicError("A schedule's vector must have problem.coordinates[view] numbers.")
    return chain.first_coordinate[view]


@compiled
def load_trial(chain: ChainState, view: int, component: int, slot: int) -> None:
    """Copy a component into a slot."""
    own, trial = _rows(chain, view, component, slot)
    copy_component(chain, view, own, trial)


@compiled
def keep_trial(chain: ChainState, view: int, component: int, slot: int) -> None:
    """Copy a slot into a component."""
    own, trial = _rows(chain, view, component, slot)
    copy_component(chain, view, trial, own)


@compiled
def trial_densities(chain: ChainState, view: int, rows: np.ndarray) -> np.ndarray:
    """The (slot, row) log densities."""
    require_rows(chain, view, rows)
    out = np.empty((SLOTS, len(rows)))
    log_densities(chain, view, chain.trial_density, rows, out)
    return out


@compiled
def component_densities(chain: ChainState, view: int, rows: np.ndarray) -> np.ndarray:
    """The (component, row) log densities."""
    require_rows(chain, view, rows)
    out = np.empty((chain.components[view], len(rows)))
    log_densities(chain, view, chain.log_density, rows, out)
    return out


@compiled
def draw_trial(chain: ChainState, view: int, rows: np.ndarray, slot: int, rng: Generator) -> None:
    """`Kernel.draw_component` into a slot. Only for views that `Problem.can_split`."""
    _require_slot(chain, view, slot)
    require_rows(chain, view, rows)
    for index in range(chain.first_part[view], chain.first_part[view + 1]):
        part = method_at(chain.draw_component, index)
        call(part.function, part.data, part.params, rows, slot, rng)


@compiled
def trial_evidence(chain: ChainState, view: int, rows: np.ndarray, slot: int) -> float:
    """`Kernel.log_evidence` at a slot. Only for views that `Problem.can_split`."""
    _require_slot(chain, view, slot)
    require_rows(chain, view, rows)
    total = 0.0
    for index in range(chain.first_part[view], chain.first_part[view + 1]):
        part = method_at(chain.log_evidence, index)
        total += call(part.function, part.data, part.params, rows, slot)
    if total != total:
        raise ClicError("A kernel's log_evidence gave NaN. If the kernel is yours, run clic.testing.check_kernel.")
    return total


@compiled
def held_out_densities(
    chain: ChainState, view: int, rows: np.ndarray, shares: np.ndarray, memory: np.ndarray
) -> np.ndarray:
    """`Kernel.held_out`, for (component, row) `shares` and `memory`. Only where `chain.holds_out[view]`."""
    require_rows(chain, view, rows)
    if not chain.holds_out[view] or shares.shape != memory.shape or shares.shape[1] != len(rows):
        raise ClicError("held_out_densities needs chain.holds_out[view], and a share and a memory for each row.")
    part, out = method_at(chain.held_out, chain.first_part[view]), np.empty(shares.shape)
    call(part.function, part.data, part.params, rows, shares, memory, out)
    return out


@compiled
def read_trial(chain: ChainState, view: int, slot: int, out: np.ndarray) -> None:
    """A slot's `Problem.coordinates`; positive ones come as logarithms."""
    first = _first_coordinate(chain, view, slot, out)
    for j in range(len(out)):
        value = element_at(chain.coordinates, first + j, slot)[0]
        out[j] = math.log(value) if chain.positive[first + j] else value


@compiled
def write_trial(chain: ChainState, view: int, slot: int, values: np.ndarray) -> None:
    """The inverse of `read_trial`."""
    first = _first_coordinate(chain, view, slot, values)
    for j in range(len(values)):
        value = math.exp(values[j]) if chain.positive[first + j] else values[j]
        element_at(chain.coordinates, first + j, slot)[0] = value


@compiled
def trial_prior(chain: ChainState, view: int, slot: int) -> float:
    """The log prior density of what `read_trial` gives. Only for views with `Problem.coordinates`."""
    _require_slot(chain, view, slot)
    total = 0.0
    for index in range(chain.first_part[view], chain.first_part[view + 1]):
        part = method_at(chain.log_prior, index)
        total += call(part.function, part.data, part.params, slot)
    for index in range(chain.first_coordinate[view], chain.first_coordinate[view + 1]):
        if chain.positive[index]:
            total += math.log(element_at(chain.coordinates, index, slot)[0])
    return total
