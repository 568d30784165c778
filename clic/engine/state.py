"""`ChainState`: all that compiled code knows of a chain; and checks of indices against it."""

from collections.abc import Mapping
from typing import Any, TypeAlias, cast

import numpy as np
from numpy.typing import NDArray

from clic.compiled.bundle import Bundle
from clic.compiled.jit import compiled
from clic.compiled.links import Links
from clic.errors import ClicError

Floats: TypeAlias = NDArray[np.float64]
Counts: TypeAlias = NDArray[np.int64]
Indices: TypeAlias = NDArray[np.int32]
Flags: TypeAlias = NDArray[np.bool_]


class ChainState:
    """The `chain` that schedules are given, in compiled and in plain code. No field can be added or resized.

    A schedule may write `labels`, `weights` and `counted`, and read the other fields that are listed here. The rest
    are the engine's own.

    Attributes:
        labels: (view, entity), the paper's c_v.
        weights: (view, at least `components[v]`), q_v.
        components: (view), how many components exist now.
        rho: a positive number, or infinity. Under a prior of several urns, the first urn's.
        gamma: (view).
        truncated: (view), whether it has a fixed number of components L_v.
        fixed: (view), whether none of them may be empty, as with `View.clusters`.
        shape: (view), each weight's Dirichlet parameter gamma_v / L_v, whose limit is 0 without truncation.
        floor: (view). Moves between components leave those with less weight than this alone.
        holds_out: (view), whether `held_out_densities` works for it.
        entities: 0 .. n - 1, to slice rows from.
        features: (entity, feature), each view's `Prepared.features`: centred, few, and 0 where missing.
        first_feature: (view + 1), where each view's features begin.
        sweeps: how many have been made.
        n_cells, cell_labels, cell_counts, cell_of: the occupied cells, as of the step's start or the last `recount`:
            their number, their (view, cell) labels, their sizes, and each entity's cell.
        counted: a step that leaves the cells up to date may set it, which spares the engine's own recount.
    """

    labels: Indices
    weights: Floats
    components: Counts
    rho: float
    gamma: Floats
    truncated: Flags
    fixed: Flags
    shape: Floats
    floor: Floats
    holds_out: Flags
    entities: Indices
    features: NDArray[np.float32]
    first_feature: Counts
    sweeps: int
    n_cells: int
    cell_labels: Indices
    cell_counts: Counts
    cell_of: Indices
    counted: bool

    # The prior. Only `label_prior` and `weights` read it.
    rhos: Floats  # (urn); `rho` is its first element
    urn_of: Counts  # (view), the urn that draws it
    given: Flags  # (urn, view)
    weighted: Flags  # (urn)
    edge_urns: Counts  # (edge), whose rho `edge_rho` stores
    gamma_prior: Floats  # (view, 2), the shape and the rate, or zeros if gamma is fixed
    root_counts: Counts  # (view, component), their margins
    draw_rho: Links

    # What labels may not do. Only `restrictions` reads it.
    restricted: Flags  # (view), whether it is fixed or has known classes
    classes: Counts  # (view), how many are known
    known: NDArray[np.int16]  # (view, entity), the class or -1
    turn_key: int  # of this sweep's order of the entities, in which each has a turn from 0 to 1
    first_turns: Floats  # (view, component), of its first member
    last_turn: Floats  # (view), the largest of those

    # The kernels. A view has any number of parts, which are numbered through all the views.
    power: Floats  # (view)
    capacity: Counts  # (view), the most components that it has memory for
    fresh: Flags  # (view), whether its parameters were drawn after the last step
    first_part: Counts  # (view + 1)
    log_density: Links  # (part), at the components
    update: Links
    trial_density: Links  # (part), this and the next four at the trial slots
    draw_component: Links
    log_evidence: Links
    log_prior: Links
    held_out: Links
    first_array: Counts  # (view + 1)
    arrays: Links  # the parameters that are per component
    first_coordinate: Counts  # (view + 1)
    coordinates: Links  # the free numbers of the trial slots
    positive: Flags  # (coordinate)

    # The run
    schedule: Links
    settling: int  # how many times weights and parameters are still to be fitted to the first labels
    warmup: int
    thin: int
    draw_due: bool  # whether the last sweep is still to be recorded
    attempts: Counts  # (move)
    acceptances: Counts

    # Work that is shared among threads
    likelihood_task: int
    share: int  # the function that starts the other threads, or 0
    next_chunk: Counts  # (1)
    chunk_sums: Floats


def make_state(fields: Mapping[str, Any]) -> ChainState:
    if fields.keys() != ChainState.__annotations__.keys():
        raise TypeError(f"ChainState and its fields differ in {fields.keys() ^ ChainState.__annotations__.keys()}.")
    return cast(ChainState, Bundle(fields))


# Checks on what plugins hand to the engine. Compiled code checks no index, so a mistake would corrupt memory.


@compiled
def require_view(chain: ChainState, view: int) -> None:
    if not 0 <= view < len(chain.components):
        raise ClicError("A schedule named a view that does not exist. Views are numbered from 0.")


@compiled
def require_rows(chain: ChainState, view: int, rows: np.ndarray) -> None:
    require_view(chain, view)
    faults, n = rows.itemsize != 4 or (len(rows) > 1 and rows.strides[0] != 4), np.uint32(len(chain.entities))
    for i in range(len(rows)):
        faults |= bool(np.uint32(rows[i]) >= n)
    if faults:
        raise ClicError("A schedule's rows must be a contiguous int32 array of entities, such as chain.entities[a:b].")


@compiled
def require_table(out: np.ndarray, components: int, rows: int) -> None:
    if out.shape != (components, rows) or out.itemsize != 8 or not out.flags.c_contiguous:
        raise ClicError("A schedule's `out` must be np.empty((chain.components[view], len(rows))).")
