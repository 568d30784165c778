"""The contingency array, stored as its occupied cells. Labels are the truth; cells are counted from them."""

import numpy as np

from clic.compiled.jit import compiled
from clic.plugin.kernel import Fields

_LARGEST_CODE = 2**31 - 1


@compiled
def _renumber(codes: np.ndarray, span: int) -> int:
    """Number the codes, which are below `span`, in order of first appearance."""
    numbers = np.zeros(span, np.int32)
    found = 0
    for i in range(len(codes)):
        code = np.uint32(codes[i])
        if numbers[code] == 0:
            found += 1
            numbers[code] = found
        codes[i] = numbers[code] - 1
    return found


@compiled
def _group(labels: np.ndarray, sizes: np.ndarray, skip: int, codes: np.ndarray) -> int:
    """Give equal codes to the columns of `labels` that agree in every view but `skip`; count the groups."""
    for i in range(len(codes)):
        codes[i] = 0
    span = 1
    for v in range(len(sizes)):
        if v == skip:
            continue
        if span * sizes[v] > max(len(codes), 1024):  # Keeps the table of codes from growing as prod L_v.
            span = _renumber(codes, span)
        span *= sizes[v]
        if span > _LARGEST_CODE:
            raise MemoryError("Too many occupied cells. Use fewer views or components.")
        row, size = labels[v], np.int32(sizes[v])
        for i in range(len(codes)):
            codes[i] = codes[i] * size + row[i]
    return _renumber(codes, span)


@compiled
def recount(chain: Fields) -> None:
    """Bring the cells up to date with the labels. Cells are numbered in order of their first entity."""
    labels, cell_of, counts = chain.labels, chain.cell_of, chain.cell_counts
    chain.n_cells = _group(labels, chain.components, -1, cell_of)
    for cell in range(chain.n_cells):
        counts[cell] = 0
    for i in range(len(cell_of)):
        cell = np.uint32(cell_of[i])
        if counts[cell] == 0:
            for v in range(len(labels)):
                chain.cell_labels[v, cell] = labels[v, i]
        counts[cell] += 1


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
    context_of = np.zeros(chain.n_cells, np.int32)
    independent = chain.rho == np.inf
    found = 1 if independent else _group(chain.cell_labels, chain.components, view, context_of)
    counts = np.zeros((found, chain.components[view]))
    concentrations = np.empty(found)
    for cell in range(chain.n_cells):
        context = context_of[cell]
        counts[context, chain.cell_labels[view, cell]] += chain.cell_counts[cell]
        concentrations[context] = np.inf if independent else concentration(chain, cell, view)
    return context_of, counts, concentrations
