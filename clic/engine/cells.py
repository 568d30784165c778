"""The contingency array, stored as its occupied cells. Labels are the truth; cells are counted from them."""

import numpy as np

from clic.compiled.jit import compiled
from clic.engine.restrictions import find_first_members
from clic.engine.state import ChainState
from clic.errors import ClicError

_LARGEST_CODE = 2**31 - 1


@compiled
def _renumber(codes: np.ndarray, span: int) -> tuple[np.ndarray, np.ndarray]:
    """Number the codes, which are below `span`, in order of first appearance. Returns their firsts and sizes."""
    tally, firsts = np.zeros(span, np.int32), np.empty(min(span, len(codes)), np.int32)
    found = 0
    for i in range(len(codes)):
        code = np.uint32(codes[i])
        if tally[code] == 0:
            firsts[found] = i
            found += 1
        tally[code] += 1
    sizes = np.empty(found, np.int32)
    for group in range(found):
        sizes[group], tally[codes[firsts[group]]] = tally[codes[firsts[group]]], group
    for i in range(len(codes)):
        codes[i] = tally[np.uint32(codes[i])]
    return firsts[:found], sizes


@compiled
def group_columns(labels: np.ndarray, sizes: np.ndarray, codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`_renumber` the first columns of (view, any) `labels`, ignoring the views whose size is given as 0."""
    for i in range(len(codes)):
        codes[i] = 0
    span = 1
    for v in range(len(sizes)):
        if sizes[v] == 0:
            continue
        if span > 1 and span * sizes[v] > max(len(codes), 1024):  # The table of codes must not grow as prod L_v.
            span = len(_renumber(codes, span)[1])
        span *= sizes[v]
        if span > _LARGEST_CODE:
            raise MemoryError("Too many occupied cells. Use fewer views or components.")
        size, faults = np.int32(sizes[v]), False
        for i in range(len(codes)):
            codes[i] = codes[i] * size + labels[v, i]
            faults |= bool(np.uint32(labels[v, i]) >= np.uint32(size))
        if faults:
            raise ClicError("A schedule set a label outside 0 .. chain.components[view] - 1.")
    return _renumber(codes, span)


@compiled
def recount(chain: ChainState) -> None:
    """Bring the cells up to date with the labels. Cells are numbered in order of their first entity."""
    firsts, sizes = group_columns(chain.labels, chain.components, chain.cell_of)
    chain.n_cells = len(sizes)
    for cell in range(len(sizes)):
        chain.cell_counts[cell] = sizes[cell]
        for v in range(len(chain.components)):
            chain.cell_labels[v, cell] = chain.labels[v, firsts[cell]]
    find_first_members(chain)


@compiled
def group_cells(chain: ChainState, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Number the distinct columns of int32 (view, any) `labels`: each one's number, and each number's first."""
    if len(labels) != len(chain.components):
        raise ClicError("A schedule's `labels` must have a row for each view.")
    codes = np.empty(labels.shape[1], np.int32)
    return codes, group_columns(labels, chain.components, codes)[0]


@compiled
def cells_if(chain: ChainState, rows: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The occupied cells' labels and counts, if the distinct entities `rows` had the (view, row) `labels`."""
    views, cells = len(chain.components), chain.n_cells
    columns, codes = np.empty((views, cells + len(rows)), np.int32), np.empty(cells + len(rows), np.int32)
    for v in range(views):
        for cell in range(cells):
            columns[v, cell] = chain.cell_labels[v, cell]
        for i in range(len(rows)):
            columns[v, cells + i] = labels[v, i]
    firsts, sizes = group_columns(columns, chain.components, codes)
    for cell in range(cells):  # The cells are distinct and come first, so each keeps its number.
        sizes[cell] += chain.cell_counts[cell] - 1
    for row in rows:
        sizes[chain.cell_of[row]] -= 1
    counts, found = np.empty(len(sizes), np.int64), 0
    for cell in range(len(sizes)):
        for v in range(views):
            columns[v, found] = columns[v, firsts[cell]]
        counts[found] = sizes[cell]
        found += sizes[cell] > 0
    return columns, counts[:found]
