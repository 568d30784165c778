"""Draws of what the low-rank kernel's clusters share, given the rows' factors: loadings, effects and noise."""

import math

import numpy as np
from numpy.random import Generator

from clic.plugin import Fields, compiled
from clic.plugin.maths import dot, draw_gamma, draw_normal
from clic_plugins.kernels.common.grouping import sort_by_label
from clic_plugins.kernels.common.linalg import cholesky, draw_from_precision, precision_of, solve_lower, solve_upper
from clic_plugins.kernels.gaussian.low_rank import tilt
from clic_plugins.kernels.gaussian.low_rank.matrices import add_outer, times
from clic_plugins.kernels.gaussian.low_rank.projections import gram


@compiled
def _predictors(data: Fields, params: Fields) -> np.ndarray:
    """Each row's factors, its terms, and 1."""
    rank = len(params.loadings)
    out = np.empty((len(data.terms), rank + data.terms.shape[1]))
    for i in range(len(out)):
        for f in range(out.shape[1]):
            out[i, f] = params.points[i, f] if f < rank else data.terms[i, f - rank]
    return out


@compiled
def _cross_products(data: Fields, predictors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Over each column's observed rows: the (column, predictor) sums of predictor * entry, and of entry^2."""
    size, width = predictors.shape[1], len(data.background)
    across, cross, squares, values = np.zeros((size, width)), np.zeros((width, size)), np.zeros(width), np.empty(width)
    for i in range(len(data.y)):
        row = data.y[i]
        for j in range(width):
            values[j] = row[j] if row[j] == row[j] else 0.0
            squares[j] += values[j] ** 2
        for f in range(size):
            own, weight = across[f], predictors[i, f]
            for j in range(width):
                own[j] += weight * values[j]
    for j in range(width):
        for f in range(size):
            cross[j, f] = across[f, j]
    for i in range(len(data.starts) - 1):
        for place in range(data.starts[i], data.starts[i + 1]):
            column, entry = np.uint32(data.columns[place]), data.entries[place]
            squares[column] += entry * entry
            for f in range(size):
                cross[column, f] += entry * predictors[i, f]
    return cross, squares


@compiled
def _grams(data: Fields, predictors: np.ndarray) -> np.ndarray:
    """(predictor, predictor, column): sums of products over each column's observed rows, in the lower triangle."""
    size, (order, bounds) = predictors.shape[1], sort_by_label(data.pattern, len(data.observed))
    out = np.zeros((size, size, len(data.background)))
    for pattern in range(1, len(data.observed)):
        own, observed = np.zeros((size, size)), data.observed[pattern]
        for row in order[bounds[pattern] : bounds[pattern + 1]]:
            add_outer(own, 1.0, predictors[row], predictors[row])
        for f in range(size):
            for g in range(f + 1):
                target, value = out[f, g], own[f, g]
                for j in range(len(observed)):
                    target[j] += value * observed[j]
    return out


@compiled
def draw_columns(data: Fields, coarsened: bool | None, params: Fields, labels: np.ndarray, rng: Generator) -> None:
    """Each column is a regression on the factors and terms, but for the `tilt` that a power brings."""
    predictors, rank = _predictors(data, params), len(params.loadings)
    effects = getattr(params, "coefficient", data.coefficient)
    (cross, squares), grams = _cross_products(data, predictors), _grams(data, predictors)
    size = predictors.shape[1] - 1
    if coarsened is not None:
        groups = tilt.groups(data, params, labels)
    matrix, centre, slopes = np.empty((size, size)), np.empty(size), np.empty(size + 1)
    for j in range(len(squares)):
        precision, slopes[size] = 1 / params.noise_sd[j] ** 2, -data.background[j]
        for f in range(size):
            slopes[f] = params.loadings[f, j] if f < rank else effects[f - rank, j]
            centre[f] = data.power * precision * (cross[j, f] - slopes[size] * grams[size, f, j])
            for g in range(f + 1):
                matrix[f, g] = data.power * precision * grams[f, g, j]
            matrix[f, f] += data.loading_precision if f < rank else data.effect_sd[j] ** -2
        cholesky(matrix, size)
        solve_lower(matrix, centre, size)
        if coarsened is not None:
            tilt.add_column(groups, j, slopes, -precision)
            tilt.draw_slopes(groups, j, matrix, centre, slopes, precision, rng)
        else:
            for f in range(size):
                slopes[f] = centre[f] + draw_normal(rng)
            solve_upper(matrix, slopes, size)
        residuals = squares[j]
        for f in range(size + 1):
            residuals += slopes[f] * (slopes[f] * grams[f, f, j] - 2 * cross[j, f])
            for g in range(f):
                residuals += 2 * slopes[f] * slopes[g] * grams[f, g, j]
        shape = data.noise_shape + data.power * grams[size, size, j] / 2
        rate = data.noise_rate + data.power * max(residuals, 0.0) / 2
        if coarsened is not None:
            precision = tilt.draw_precision(groups, j, shape, rate, slopes, precision, rng)
            tilt.add_column(groups, j, slopes, precision)
        else:
            precision = draw_gamma(rng, shape) / rate
        params.noise_sd[j] = 1 / math.sqrt(precision)
        for f in range(rank):
            params.loadings[f, j] = slopes[f]
        for f in range(rank, size):
            effects[f - rank, j] = slopes[f]


@compiled
def shift_effects(data: Fields, params: Fields, labels: np.ndarray, rng: Generator) -> None:
    """Trade each term's effect against the factors, along which the steps above only crawl.

    effect += shift^T loadings and point -= term * shift leave each row's mean as it is, and the shift is normal.
    """
    (rank, width), points = params.loadings.shape, params.points
    order, bounds = sort_by_label(labels, len(params.mean))
    effects, precisions, weighted = params.coefficient, np.empty(width), np.empty(width)
    for c in range(len(effects)):
        for j in range(width):
            precisions[j] = data.effect_sd[j] ** -2
            weighted[j] = precisions[j] * effects[c, j]
        matrix, shift = gram(params.loadings, precisions), np.empty(rank)
        for f in range(rank):
            shift[f] = -dot(params.loadings[f], weighted)
        for k in range(len(params.mean)):
            sums, squares = np.zeros(rank), 0.0
            for row in order[bounds[k] : bounds[k + 1]]:
                value = data.terms[row, c] * data.seen[row]
                squares += value * value
                for f in range(rank):
                    sums[f] += value * (points[row, f] - params.mean[k, f])
            if squares > 0:
                precision = precision_of(params.cholesky[k])
                for f, value in enumerate(times(precision, sums)):
                    shift[f] += data.power * value
                    for g in range(f + 1):
                        matrix[f, g] += data.power * squares * precision[f, g]
        draw_from_precision(matrix, shift, rank, rng)
        for f in range(rank):
            for j in range(width):
                effects[c, j] += shift[f] * params.loadings[f, j]
            for i in range(len(points)):
                points[i, f] -= data.terms[i, c] * shift[f]
