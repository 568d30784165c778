"""What a row says about its factors, and its density with them integrated out, by Woodbury's identity."""

import math

import numpy as np
from numpy.random import Generator

from clic.plugin import Fields, compiled
from clic.plugin.maths import dot, draw_normal
from clic_plugins.kernels.common.grouping import sort_by_label
from clic_plugins.kernels.common.linalg import cholesky, solve_upper
from clic_plugins.kernels.gaussian.low_rank.projections import by_pattern, information, projected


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
