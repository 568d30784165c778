"""The contingency array, stored as its occupied cells. Labels are the truth; cells are counted from them."""

import numpy as np

from clic.compiled.jit import compiled
from clic.engine.guards import require_view
from clic.errors import ClicError
from clic.plugin.kernel import Fields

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
    return firsts, sizes


@compiled
def group_columns(labels: np.ndarray, sizes: np.ndarray, skip: int, codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`_renumber` the columns of `labels`, taking as equal those that agree in every view but `skip`."""
    for i in range(len(codes)):
        codes[i] = 0
    span = 1
    for v in range(len(sizes)):
        if v == skip:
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
def recount(chain: Fields) -> None:
    """Bring the cells up to date with the labels. Cells are numbered in order of their first entity."""
    firsts, sizes = group_columns(chain.labels, chain.components, -1, chain.cell_of)
    chain.n_cells = len(sizes)
    for cell in range(len(sizes)):
        chain.cell_counts[cell] = sizes[cell]
        for v in range(len(chain.components)):
            chain.cell_labels[v, cell] = chain.labels[v, firsts[cell]]


@compiled
def concentration(chain: Fields, cell: int, skip: int) -> float:
    """rho times the product of a cell's weights over every view but `skip`."""
    product = 1.0
    for v in range(len(chain.components)):
        if v != skip:
            product *= chain.weights[v, chain.cell_labels[v, cell]]
    return chain.rho * product


@compiled
def contexts(chain: Fields, view: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Group the entities by their labels in all other views.

    Returns each cell's context, the (context, component) counts of `view`, and each context's
    concentration a: within a context, labels follow Dirichlet(a * q) proportions. With infinite rho there
    is one context, and its a is infinite.
    """
    require_view(chain, view)
    context_of = np.zeros(chain.n_cells, np.int32)
    independent = chain.rho == np.inf
    found = 1 if independent else len(group_columns(chain.cell_labels, chain.components, view, context_of)[1])
    counts = np.zeros((found, chain.components[view]))
    concentrations = np.empty(found)
    for cell in range(chain.n_cells):
        context = context_of[cell]
        counts[context, chain.cell_labels[view, cell]] += chain.cell_counts[cell]
        concentrations[context] = np.inf if independent else concentration(chain, cell, view)
    return context_of, counts, concentrations
