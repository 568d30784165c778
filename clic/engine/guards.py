"""Checks on what plugins hand to the engine. Compiled code checks no index, so a slip would corrupt memory."""

import numpy as np

from clic.compiled.jit import compiled
from clic.engine.state import ChainState
from clic.errors import ClicError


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
