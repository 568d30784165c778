"""What a row says about its factors. By Woodbury's identity, all work in the columns is linear."""

import numpy as np

from clic.plugin import Fields, compiled
from clic.plugin.maths import HALF_LOG_2_PI, dot, fast_log, total
from clic_plugins.kernels.linalg import cholesky, solve_lower


@compiled
def noise_precisions(params: Fields) -> np.ndarray:
    precisions = np.empty(len(params.noise_sd))
    for j in range(len(precisions)):
        precisions[j] = 1 / params.noise_sd[j] ** 2
    return precisions


@compiled
def information(loadings: np.ndarray, precisions: np.ndarray, row: np.ndarray, out: np.ndarray) -> float:
    """out <- loadings diag(precisions) loadings^T over the observed columns; return their log normaliser."""
    weighted = np.empty(len(row))
    for j in range(len(row)):
        weighted[j] = 0.5 * fast_log(precisions[j]) - HALF_LOG_2_PI if row[j] == row[j] else 0.0
    constant = total(weighted)
    for f in range(len(loadings)):
        for j in range(len(row)):
            weighted[j] = loadings[f, j] * precisions[j] if row[j] == row[j] else 0.0
        for g in range(f + 1):
            out[f, g] = out[g, f] = dot(weighted, loadings[g])
    return constant


@compiled
def project(
    loadings: np.ndarray, precisions: np.ndarray, row: np.ndarray, weighted: np.ndarray, out: np.ndarray
) -> float:
    """out <- loadings diag(precisions) row; return the row's weighted sum of squares."""
    for j in range(len(row)):
        weighted[j] = row[j] * precisions[j] if row[j] == row[j] else 0.0
    for f in range(len(loadings)):
        out[f] = dot(weighted, loadings[f])
    for j in range(len(row)):
        weighted[j] *= row[j] if row[j] == row[j] else 0.0
    return total(weighted)


@compiled
def inner_factor(factor: np.ndarray, matrix: np.ndarray, work: np.ndarray, out: np.ndarray) -> float:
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
def condition(
    mean: np.ndarray,
    factor: np.ndarray,
    matrix: np.ndarray,
    inner: np.ndarray,
    projection: np.ndarray,
    out: np.ndarray,
) -> None:
    """out <- inner^-1 factor^T (projection - matrix mean): the whitened posterior mean of a row's factors."""
    rank = len(mean)
    for f in range(rank):
        out[f] = projection[f]
        for g in range(rank):
            out[f] -= matrix[f, g] * mean[g]
    for f in range(rank):
        out[f] *= factor[f, f]
        for g in range(f + 1, rank):
            out[f] += factor[g, f] * out[g]
    solve_lower(inner, out, rank)


@compiled
def _add_explained(
    mean: np.ndarray, factor: np.ndarray, matrix: np.ndarray, projections: np.ndarray, out: np.ndarray
) -> None:
    """Add one component's terms to `out`: `condition`'s steps, each for all the (factor, row) projections."""
    rank, rows = len(mean), len(out)
    inner, pulled, white = np.empty((rank, rank)), np.empty(rank), np.empty((rank, rows))
    constant = -inner_factor(factor, matrix, pulled, inner)
    for f in range(rank):
        pulled[f] = dot(mean, matrix[f])
        constant -= 0.5 * mean[f] * pulled[f]
    for f in range(rank):
        offset = 0.0
        for g in range(f, rank):
            offset -= factor[g, f] * pulled[g]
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
        inverse, centre = 1 / inner[f, f], mean[f]
        for i in range(rows):
            white[f, i] *= inverse
            out[i] += centre * projections[f, i] + 0.5 * white[f, i] ** 2 + constant / rank


@compiled
def _alike_log_density(data: Fields, params: Fields, precisions: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """For rows that lack the same columns."""
    loadings, (count, rank) = params.loadings, params.mean.shape
    out, matrix, projections = np.zeros((count, len(rows))), np.empty((rank, rank)), np.empty((rank, len(rows)))
    if data.seen[rows[0]]:
        weighted, projection = np.empty(len(precisions)), np.empty(rank)
        constant = information(loadings, precisions, data.y[rows[0]], matrix)
        for i in range(len(rows)):
            common = constant - 0.5 * project(loadings, precisions, data.y[rows[i]], weighted, projection)
            for f in range(rank):
                projections[f, i] = projection[f]
            for k in range(count):
                out[k, i] = common
        for k in range(count):
            _add_explained(params.mean[k], params.cholesky[k], matrix, projections, out[k])
    return out


@compiled
def log_density(data: Fields, params: Fields, rows: np.ndarray, out: np.ndarray) -> None:
    precisions, done = noise_precisions(params), np.zeros(len(rows), np.bool_)
    places, alike = np.empty(len(rows), np.int32), np.empty(len(rows), np.int32)
    for first in range(len(rows)):
        if done[first]:
            continue
        count = 0
        for i in range(first, len(rows)):
            if data.pattern[rows[i]] == data.pattern[rows[first]]:
                places[count], alike[count], done[i] = i, rows[i], True
                count += 1
        densities = _alike_log_density(data, params, precisions, alike[:count])
        for k in range(len(out)):
            for i in range(count):
                out[k, places[i]] = densities[k, i]
