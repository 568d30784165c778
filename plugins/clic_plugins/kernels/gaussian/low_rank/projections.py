"""All that the low-rank kernel's components need to know of the rows.

With residual = row - coefficient^T terms, over its observed columns, and T = diag(noise_sd^-2):

    projection = loadings T residual        information = loadings T loadings^T

and a row's `baseline` is its log density if its factors were 0. The chain keeps projections and baselines
between draws of the loadings. `projected` is 1 where they are up to date; elsewhere they are worked out on demand.
Loadings, noise and coefficients are read from `params` if they are drawn, and from `data` if they are fixed.

A dense view is `data.y`. A sparse one is `data.background`, which is what a zero became in standardizing, plus the
compressed rows `data.starts`, `data.columns` and `data.entries`. The background counts as the effect, with its sign
changed, of the last of `data.terms`, which is always 1; the others are those of `adjust`.
"""

import numpy as np

from clic.plugin import Fields, compiled
from clic.plugin.maths import HALF_LOG_2_PI, dot, fast_log, total
from clic_plugins.kernels.common.grouping import sort_by_label


@compiled
def by_pattern(data: Fields, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """`rows` sorted by pattern, their places in `rows`, and where each pattern's begin.

    Rows of pattern p observe the columns `data.observed[p]`. Pattern 0 observes none.
    """
    work = np.empty(len(rows), np.int32)
    for i in range(len(rows)):
        work[i] = data.pattern[rows[i]]
    places, bounds = sort_by_label(work, len(data.observed))
    for i in range(len(rows)):
        work[i] = rows[places[i]]
    return work, places, bounds


@compiled
def _noise_precisions(data: Fields, params: Fields, pattern: int) -> np.ndarray:
    observed, noise_sd = data.observed[pattern], getattr(params, "noise_sd", data.noise_sd)
    precisions = np.empty(len(observed))
    for j in range(len(precisions)):
        precisions[j] = observed[j] / (noise_sd[j] * noise_sd[j])
    return precisions


@compiled
def gram(matrix: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """matrix diag(weights) matrix^T."""
    out, weighted = np.empty((len(matrix), len(matrix))), np.empty(len(weights))
    for f in range(len(matrix)):
        own = matrix[f]
        for j in range(len(weights)):
            weighted[j] = own[j] * weights[j]
        for g in range(f + 1):
            out[f, g] = out[g, f] = dot(weighted, matrix[g])
    return out


@compiled
def information(data: Fields, params: Fields, pattern: int) -> np.ndarray:
    if len(data.information):
        return data.information[pattern]
    return gram(getattr(params, "loadings", data.loadings), _noise_precisions(data, params, pattern))


@compiled
def _multiply_dense(row: np.ndarray, precisions: np.ndarray, matrix: np.ndarray, out: np.ndarray) -> float:
    """out <- matrix T row; return row^T T row."""
    weighted = np.empty(len(row))
    for j in range(len(row)):
        weighted[j] = row[j] * precisions[j] if row[j] == row[j] else 0.0
    for f in range(len(matrix)):
        out[f] = dot(weighted, matrix[f])
    for j in range(len(row)):
        weighted[j] *= row[j] if row[j] == row[j] else 0.0
    return total(weighted)


@compiled
def _multiply_sparse(data: Fields, row: int, precisions: np.ndarray, by_column: np.ndarray, out: np.ndarray) -> float:
    squares = 0.0
    out.fill(0.0)
    for place in range(data.starts[row], data.starts[row + 1]):
        j, entry = np.uint32(data.columns[place]), data.entries[place]
        weight = entry * precisions[j]
        squares += weight * entry
        for f in range(len(out)):
            out[f] += weight * by_column[j, f]
    return squares


@compiled
def _project(data: Fields, params: Fields, rows: np.ndarray) -> np.ndarray:
    """For rows of one pattern: (factor, row) projections, with the baselines below them."""
    loadings, effects = getattr(params, "loadings", data.loadings), getattr(params, "coefficient", data.coefficient)
    (rank, width), precisions = loadings.shape, _noise_precisions(data, params, data.pattern[rows[0]])
    size, constant = rank + data.terms.shape[1], 0.0
    stacked, by_column = np.empty((size, width)), np.empty((width, size))
    for f in range(size):
        for j in range(width):
            value = loadings[f, j] if f < rank else effects[f - rank, j] if f < size - 1 else -data.background[j]
            stacked[f, j] = by_column[j, f] = value
    for j in range(width):
        constant += 0.5 * fast_log(precisions[j]) - HALF_LOG_2_PI if precisions[j] > 0 else 0.0
    out, products, grams = np.empty((rank + 1, len(rows))), np.empty(size), gram(stacked, precisions)
    for i, row in enumerate(rows):
        if len(data.y):
            squares = _multiply_dense(data.y[row], precisions, stacked, products)
        else:
            squares = _multiply_sparse(data, row, precisions, by_column, products)
        for f in range(size):
            offset = 0.0
            for g in range(rank, size):
                offset += grams[f, g] * data.terms[row, g - rank]
            if f < rank:
                out[f, i] = products[f] - offset
            else:
                squares += data.terms[row, f - rank] * (offset - 2 * products[f])
        out[rank, i] = constant - 0.5 * squares
    return out


@compiled
def projected(data: Fields, params: Fields, rows: np.ndarray) -> np.ndarray:
    """As `_project`, from what the chain keeps if it can."""
    rank, kept = len(data.loadings), params.projections
    out = np.empty((rank + 1, len(rows)))
    for i, row in enumerate(rows):
        if row >= len(kept) or params.projected[row] != 1:
            return _project(data, params, rows)
        for f in range(rank):
            out[f, i] = kept[row, f]
        out[rank, i] = params.baseline[row]
    return out


@compiled
def keep_projections(data: Fields, params: Fields) -> None:
    """Bring the chain's projections up to date, unless they are."""
    rank, stale = len(data.loadings), False
    for flag in params.projected:
        stale |= flag != 1
    if not stale:
        return
    order, bounds = sort_by_label(data.pattern, len(data.observed))
    for pattern in range(len(data.observed)):
        rows = order[bounds[pattern] : bounds[pattern + 1]]
        if len(rows):
            found = _project(data, params, rows)
            for i, row in enumerate(rows):
                for f in range(rank):
                    params.projections[row, f] = found[f, i]
                params.baseline[row], params.projected[row] = found[rank, i], 1.0
