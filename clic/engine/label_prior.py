"""The prior of the labels, given the weights."""

import math

import numpy as np

from clic.compiled.jit import compiled
from clic.compiled.maths import log_rising
from clic.engine.cells import group_columns
from clic.engine.guards import require_rows
from clic.errors import ClicError
from clic.plugin.kernel import Fields


@compiled
def _log_prior(chain: Fields, cell_labels: np.ndarray, cell_counts: np.ndarray) -> float:
    independent = chain.rho == np.inf
    total = 0.0 if independent else -log_rising(chain.rho, float(len(chain.entities)))
    for cell in range(len(cell_counts)):
        count, product = float(cell_counts[cell]), 1.0
        for v in range(len(chain.components)):
            weight = chain.weights[v, cell_labels[v, cell]]
            product *= weight
            total += count * math.log(weight) if independent else 0.0
        total += 0.0 if independent else log_rising(chain.rho * product, count)
    return total


@compiled
def log_label_prior(chain: Fields) -> float:
    """log P(labels | weights, rho), from the cells."""
    return _log_prior(chain, chain.cell_labels, chain.cell_counts[: chain.n_cells])


@compiled
def log_label_prior_if(chain: Fields, rows: np.ndarray, labels: np.ndarray) -> float:
    """What `log_label_prior` would be if the distinct entities `rows` had the (view, row) `labels`."""
    require_rows(chain, 0, rows)
    views, cells = len(chain.components), chain.n_cells
    if labels.shape != (views, len(rows)):
        raise ClicError("A schedule's `labels` must have the shape (views, len(rows)).")
    columns, codes = np.empty((views, cells + len(rows)), np.int32), np.empty(cells + len(rows), np.int32)
    for v in range(views):
        for cell in range(cells):
            columns[v, cell] = chain.cell_labels[v, cell]
        for i in range(len(rows)):
            columns[v, cells + i] = labels[v, i]
    firsts, sizes = group_columns(columns, chain.components, -1, codes)
    for cell in range(cells):  # The cells are distinct and come first, so each keeps its number.
        sizes[cell] += chain.cell_counts[cell] - 1
    for row in rows:
        sizes[chain.cell_of[row]] -= 1
    cell_labels, cell_counts, found = np.empty((views, len(sizes)), np.int32), np.empty(len(sizes), np.int64), 0
    for cell in range(len(sizes)):
        for v in range(views):
            cell_labels[v, found] = columns[v, firsts[cell]]
        cell_counts[found] = sizes[cell]
        found += sizes[cell] > 0
    return _log_prior(chain, cell_labels, cell_counts[:found])
