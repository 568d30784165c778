"""Draws of what the low-rank kernel's clusters share, given the rows' factors: loadings, effects and noise."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from clic.plugin import Fields, compiled
from clic.plugin.maths import (
    cholesky,
    dot,
    draw_gamma,
    draw_normal,
    metropolis,
    solve_lower,
    solve_upper,
)
from clic_plugins.kernels.common.grouping import sort_by_label
from clic_plugins.kernels.common.linalg import (
    add,
    add_outer,
    draw_from_precision,
    invert,
    precision_of,
    product,
    root,
    symmetric_product,
    times,
    transposed,
)
from clic_plugins.kernels.gaussian.low_rank import components
from clic_plugins.kernels.gaussian.low_rank.projections import by_pattern, gram, information

# What a power adds to the low-rank kernel's regressions.
#
# The power is on a row's density with its factors integrated out. With P = covariance[k]^-1 + information,
#
#     density^power  is proportional to  |P|^((1 - power) / 2) * integral of (p(point) p(row | point))^power d point.
#
# So the factors come back as latent variables, at the price of the determinant, here called the tilt. A column adds
# precision * loading loading^T to P, and so its own tilt is (1 + precision * loading^T Q loading)^((1 - power) / 2),
# where Q is the inverse of P without that column.

_NOISE_STEPS = 3  # Three random-walk steps do about as much as one Gibbs draw.


class Groups(NamedTuple):
    """Rows with one component and one pattern: their number times (1 - power) / 2, that pattern, and P^-1."""

    exponents: np.ndarray
    patterns: np.ndarray
    inverses: np.ndarray
    observed: np.ndarray


@compiled
def _groups(data: Fields, params: Fields, labels: np.ndarray) -> Groups:
    (order, bounds), rank, count = sort_by_label(labels, len(params.mean)), len(data.loadings), 0
    most = min(len(labels), len(params.mean) * len(data.observed))
    exponents, patterns, inverses = np.empty(most), np.empty(most, np.int64), np.zeros((most, rank, rank))
    for k in range(len(params.mean)):
        starts = by_pattern(data, order[bounds[k] : bounds[k + 1]])[2]
        for pattern in range(1, len(starts) - 1):
            if starts[pattern] < starts[pattern + 1]:
                exponents[count] = (starts[pattern + 1] - starts[pattern]) * (1 - data.power) / 2
                patterns[count] = pattern
                matrix = add(precision_of(params.cholesky[k]), 1.0, information(data, params, pattern))
                add(inverses[count], 1.0, precision_of(root(matrix)[0]))
                count += 1
    return Groups(exponents[:count], patterns[:count], inverses[:count], data.observed)


@compiled
def _applied(inverse: np.ndarray, slopes: np.ndarray) -> tuple[np.ndarray, float]:
    """Q loading, and loading^T Q loading. The loading is the first entries of `slopes`."""
    vector, square = times(inverse, slopes), 0.0
    for f in range(len(vector)):
        square += vector[f] * slopes[f]
    return vector, max(square, 0.0)


@compiled
def add_column(groups: Groups, j: int, slopes: np.ndarray, precision: float) -> None:
    """By the Sherman-Morrison formula. A negative precision takes the column out."""
    for g in range(len(groups.patterns)):
        if groups.observed[groups.patterns[g], j]:
            vector, square = _applied(groups.inverses[g], slopes)
            add_outer(groups.inverses[g], -precision / max(1 + precision * square, 1e-15), vector, vector)


@compiled
def _log_tilt(groups: Groups, j: int, slopes: np.ndarray, precision: float) -> tuple[float, np.ndarray]:
    """With its gradient in the slopes."""
    value, gradient = 0.0, np.zeros(len(slopes) - 1)
    for g in range(len(groups.patterns)):
        if groups.observed[groups.patterns[g], j]:
            vector, square = _applied(groups.inverses[g], slopes)
            value += groups.exponents[g] * math.log1p(precision * square)
            for f in range(len(vector)):
                gradient[f] += 2 * groups.exponents[g] * precision * vector[f] / (1 + precision * square)
    return value, gradient


@compiled
def draw_slopes(
    data: Fields,
    groups: Groups,
    j: int,
    factor: np.ndarray,
    centre: np.ndarray,
    slopes: np.ndarray,
    precision: float,
    rng: Generator,
) -> None:
    """A Langevin step on white = factor^T slopes - centre, which would be standard normal without the tilt.

    Half of the steps are whole: Gibbs draws, if the log tilt is linear. Shorter ones bring a far start in.
    """
    size, step = len(centre), min(1.0, 10 ** (1.5 - 3 * rng.random()))
    spread = math.sqrt(step * (2 - step))
    (old_tilt, gradient), old, new = _log_tilt(groups, j, slopes, precision), np.empty(size), np.empty(size)
    proposal, ratio = slopes.copy(), -old_tilt
    solve_lower(factor, gradient, size)
    for f in range(size):
        old[f], noise = -centre[f], draw_normal(rng)
        for g in range(f, size):
            old[f] += factor[g, f] * slopes[g]
        new[f] = old[f] + step * (gradient[f] - old[f]) + spread * noise
        proposal[f] = new[f] + centre[f]
        ratio += (old[f] ** 2 - new[f] ** 2 + noise**2) / 2
    solve_upper(factor, proposal, size)
    new_tilt, gradient = _log_tilt(groups, j, proposal, precision)
    solve_lower(factor, gradient, size)
    for f in range(size):
        ratio -= ((old[f] - new[f] - step * (gradient[f] - new[f])) / spread) ** 2 / 2
    if metropolis(data.loading_step, ratio + new_tilt, rng):
        for f in range(size):
            slopes[f] = proposal[f]


@compiled
def draw_precision(
    data: Fields,
    groups: Groups,
    j: int,
    shape: float,
    rate: float,
    slopes: np.ndarray,
    precision: float,
    rng: Generator,
) -> float:
    """Random-walk steps on the log of the noise precision, which would be Gamma(shape, rate) without the tilt."""
    squares = np.zeros(len(groups.patterns))
    for g in range(len(groups.patterns)):
        if groups.observed[groups.patterns[g], j]:
            squares[g] = _applied(groups.inverses[g], slopes)[1]
    for _ in range(_NOISE_STEPS):
        change = 2.4 * draw_normal(rng) / math.sqrt(shape)
        proposal = precision * math.exp(change)
        ratio = shape * change - rate * (proposal - precision)
        for g, square in enumerate(squares):
            ratio += groups.exponents[g] * math.log((1 + proposal * square) / (1 + precision * square))
        if metropolis(data.noise_walk, ratio, rng):
            precision = proposal
    return precision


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
    """Each column is a regression on the factors and terms, but for the tilt that a power brings."""
    predictors, rank = _predictors(data, params), len(params.loadings)
    effects = getattr(params, "coefficient", data.coefficient)
    (cross, squares), grams = _cross_products(data, predictors), _grams(data, predictors)
    size = predictors.shape[1] - 1
    if coarsened is not None:
        groups = _groups(data, params, labels)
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
            add_column(groups, j, slopes, -precision)
            draw_slopes(data, groups, j, matrix, centre, slopes, precision, rng)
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
            precision = draw_precision(data, groups, j, shape, rate, slopes, precision, rng)
            add_column(groups, j, slopes, precision)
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


# A change of the factors' basis, which the likelihood cannot see and Gibbs steps make only by a crawl.


@compiled
def redraw_basis(data: Fields, params: Fields, labels: np.ndarray, rng: Generator) -> None:
    """Under the prior, loading_precision * loadings loadings^T + 2 rate * sum_k covariance[k]^-1 is Wishart, and
    independent of all that a triangular change of basis keeps. So it is drawn afresh, and the rest follows.

    docs/kernel-sampling.md has the derivation. The points are left stale.
    """
    (rank, width), occupied = params.loadings.shape, np.zeros(len(params.mean), np.bool_)
    scatter, degrees = gram(params.loadings, np.full(width, data.loading_precision)), float(width)
    for k in labels:
        if not occupied[k]:
            occupied[k], degrees = True, degrees + components.prior_degrees(data, rank)
            add(scatter, 2 * data.rate, precision_of(params.cholesky[k]))
    old, new = root(scatter)[0], np.zeros((rank, rank))
    for f in range(rank):
        new[f, f] = math.sqrt(2 * draw_gamma(rng, (degrees - f) / 2))
        for g in range(f):
            new[f, g] = draw_normal(rng)
    change, dual = product(new, invert(old)), transposed(product(old, invert(new)))
    for f in range(rank - 1, -1, -1):  # loadings <- change loadings, in place since change is lower triangular
        own = params.loadings[f]
        for j in range(width):
            own[j] *= change[f, f]
        for g in range(f):
            other, weight = params.loadings[g], change[f, g]
            for j in range(width):
                own[j] += weight * other[j]
    for k in range(len(occupied)):
        if occupied[k]:
            mean, half = times(dual, params.mean[k]), product(dual, params.cholesky[k])
            factor = root(symmetric_product(half, half))[0]
            for f in range(rank):
                params.mean[k, f] = mean[f]
                for g in range(rank):
                    params.cholesky[k, f, g] = factor[f, g]
