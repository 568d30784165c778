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
) -> float:
    """out <- inner^-1 factor^T (projection - matrix mean); return what the component explains of the squares."""
    rank, explained = len(mean), 0.0
    for f in range(rank):
        out[f] = projection[f]
        for g in range(rank):
            out[f] -= matrix[f, g] * mean[g]
        explained += mean[f] * (projection[f] + out[f])
    for f in range(rank):
        out[f] *= factor[f, f]
        for g in range(f + 1, rank):
            out[f] += factor[g, f] * out[g]
    return explained + solve_lower(inner, out, rank)


@compiled
def log_density(data: Fields, params: Fields, rows: np.ndarray, out: np.ndarray) -> None:
    loadings, precisions, (count, rank) = params.loadings, noise_precisions(params), params.mean.shape
    matrix, inners, log_inners = np.empty((rank, rank)), np.empty((count, rank, rank)), np.empty(count)
    weighted, projection, work = np.empty(len(precisions)), np.empty(rank), np.empty(rank)
    pattern, constant = -1, 0.0
    for i in range(len(rows)):
        row = data.y[rows[i]]
        if not data.seen[rows[i]]:
            for k in range(count):
                out[k, i] = 0.0
            continue
        if data.pattern[rows[i]] != pattern:
            pattern, constant = data.pattern[rows[i]], information(loadings, precisions, row, matrix)
            for k in range(count):
                log_inners[k] = inner_factor(params.cholesky[k], matrix, work, inners[k])
        squares = project(loadings, precisions, row, weighted, projection)
        for k in range(count):
            explained = condition(params.mean[k], params.cholesky[k], matrix, inners[k], projection, work)
            out[k, i] = constant - log_inners[k] - 0.5 * (squares - explained)
