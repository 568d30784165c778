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

import math

import numpy as np
from numpy.random import Generator

from clic.plugin import Fields, compiled
from clic.plugin.maths import HALF_LOG_2_PI, cholesky, dot, draw_normal, fast_log, solve_upper, total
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


# What a row says about its factors, and its density with them integrated out, by Woodbury's identity.


@compiled
def _inner_factor(factor: np.ndarray, matrix: np.ndarray, work: np.ndarray, out: np.ndarray) -> float:
    """out <- the Cholesky factor of I + factor^T matrix factor; return its log determinant."""
    rank = len(factor)
    for g in range(rank):
        for f in range(rank):
            work[f] = 0.0
            for h in range(g, rank):
                work[f] += matrix[f, h] * factor[h, g]
        for f in range(g, rank):
            value = 1.0 if f == g else 0.0
            for h in range(f, rank):
                value += factor[h, f] * work[h]
            out[f, g] = value
    return cholesky(out, rank)


@compiled
def _whiten(
    mean: np.ndarray, factor: np.ndarray, matrix: np.ndarray, projections: np.ndarray, white: np.ndarray
) -> tuple[np.ndarray, float]:
    """white <- inner^-1 factor^T (projections - matrix mean), by (factor, row): the factors' whitened posterior mean.

    Returns `inner`, and the part of the component's log density that is the same for all rows.
    """
    rank, rows = white.shape
    inner, shifted = np.empty((rank, rank)), np.empty(rank)
    constant = -_inner_factor(factor, matrix, shifted, inner)
    for f in range(rank):
        shifted[f] = dot(mean, matrix[f])
        constant -= 0.5 * mean[f] * shifted[f]
    for f in range(rank):
        offset = 0.0
        for g in range(f, rank):
            offset -= factor[g, f] * shifted[g]
        for i in range(rows):
            white[f, i] = offset
        for g in range(f, rank):
            weight = factor[g, f]
            for i in range(rows):
                white[f, i] += weight * projections[g, i]
        for g in range(f):
            weight = inner[f, g]
            for i in range(rows):
                white[f, i] -= weight * white[g, i]
        inverse = 1 / inner[f, f]
        for i in range(rows):
            white[f, i] *= inverse
    return inner, constant


@compiled
def log_density(data: Fields, params: Fields, rows: np.ndarray, out: np.ndarray) -> None:
    (ordered, places, bounds), rank = by_pattern(data, rows), len(data.loadings)
    out.fill(0.0)
    for pattern in range(1, len(bounds) - 1):
        first, stop = bounds[pattern], bounds[pattern + 1]
        if first == stop:
            continue
        matrix, projections = information(data, params, pattern), projected(data, params, ordered[first:stop])
        white, densities = np.empty((rank, stop - first)), np.empty(stop - first)
        for k in range(len(out)):
            constant = _whiten(params.mean[k], params.cholesky[k], matrix, projections, white)[1]
            for i in range(len(densities)):
                densities[i] = constant + projections[rank, i]
            for f in range(rank):
                centre = params.mean[k, f]
                for i in range(len(densities)):
                    densities[i] += centre * projections[f, i] + 0.5 * white[f, i] ** 2
            for i in range(len(densities)):
                out[k, np.uint32(places[first + i])] = densities[i]


@compiled
def _draw_alike(data: Fields, params: Fields, k: int, matrix: np.ndarray, rows: np.ndarray, rng: Generator) -> None:
    mean, factor, rank = params.mean[k], params.cholesky[k], len(matrix)
    white, vector, spread = np.empty((rank, len(rows))), np.empty(rank), 1 / math.sqrt(data.power)
    inner = _whiten(mean, factor, matrix, projected(data, params, rows), white)[0]
    for i, row in enumerate(rows):
        for f in range(rank):
            vector[f] = white[f, i] + spread * draw_normal(rng)
        solve_upper(inner, vector, rank)
        for f in range(rank):
            value = mean[f]
            for g in range(f + 1):
                value += factor[f, g] * vector[g]
            params.points[row, f] = value


@compiled
def draw_points(data: Fields, params: Fields, labels: np.ndarray, rng: Generator) -> None:
    """Each row's factors, given its component. Under a power, their covariance is divided by it."""
    (order, bounds), rank = sort_by_label(labels, len(params.mean)), len(data.loadings)
    matrix, known = np.empty((rank, rank)), 0
    params.points.fill(0.0)
    for k in range(len(params.mean)):
        if bounds[k] == bounds[k + 1]:
            continue
        rows, _, starts = by_pattern(data, order[bounds[k] : bounds[k + 1]])
        for pattern in range(1, len(starts) - 1):
            if starts[pattern] < starts[pattern + 1]:
                if pattern != known:
                    matrix, known = information(data, params, pattern), pattern
                _draw_alike(data, params, k, matrix, rows[starts[pattern] : starts[pattern + 1]], rng)
