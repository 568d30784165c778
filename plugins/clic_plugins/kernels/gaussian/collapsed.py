"""Normal and t points with each component's mean and covariance integrated out, for label steps and splits."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from clic.plugin import Fields, compiled
from clic.plugin.maths import cholesky, dot, fast_log, fast_log_gamma, square_distances, total
from clic_plugins.kernels.common.linalg import log_determinant, precision_of
from clic_plugins.kernels.gaussian.conjugate import NormalWishart, absorb, normal_wishart
from clic_plugins.kernels.gaussian.student import Likelihood, Points, fill_gaps, gather_points

# Complete normal points with each component's mean and covariance integrated out.
#
# Give each point x a last coordinate 1, and let M = diag(prior_scale, kappa_0) + power * sum x x^T over a component's n
# points. With nu = prior_degrees + power * n and kappa = kappa_0 + power * n, the log marginal likelihood is
#
#     sum_j log Gamma((nu - j) / 2) + (nu - d) / 2 * log kappa - nu / 2 * log |M|,
#
# less a term for each point. Adding or removing one multiplies |M| by 1 +- power * x^T M^-1 x. An entity's row of
# `work` holds the lower triangle of x x^T, doubled off the diagonal, and a component's that of M^-1: the quadratic is
# their dot.

# After a component's triangle come these, and then room for a vector.
_COUNT, _LOG_DETERMINANT, _JOINING, _LEAVING, _VECTOR = range(5)
_LANES = 16  # `dot` is fastest on multiples of this
_FARTHEST = 1e6  # squared distance under the prior's scale: removing a farther point would lose too many digits


def summary_width(data: Mapping[str, Any]) -> int:
    """0 unless the points are normal, complete and not too far out."""
    size, reach = len(data["prior_scale"]), np.nanmax(np.abs(data["y"] - data["mean"]), initial=0.0)
    farthest = size * min(reach, 1e100) ** 2 / np.linalg.eigvalsh(data["prior_scale"])[0] + data["mean_sd"] ** 2
    if "has_latent" in data or not 0 < farthest < _FARTHEST:
        return 0
    return (size + 1) * (size + 2) // 2 + _LANES + _VECTOR + size + 1


@compiled
def _padded(size: int) -> int:
    return -(-(size + 1) * (size + 2) // (2 * _LANES)) * _LANES


@compiled
def _gain(data: Fields, count: float) -> float:
    """What one more point adds to the terms without |M|."""
    size, power = len(data.prior_scale), data.power
    degrees, weight, value = data.prior_degrees + power * count, data.mean_sd**-2 + power * count, 0.0
    for j in range(size):
        value += fast_log_gamma((degrees + power - j) / 2) - fast_log_gamma((degrees - j) / 2)
    return value + ((degrees + power - size) * math.log(weight + power) - (degrees - size) * math.log(weight)) / 2


@compiled
def summarize(data: Fields, params: Fields, labels: np.ndarray, work: np.ndarray) -> None:
    n, size = len(labels), len(data.prior_scale)
    end, rows, point = _padded(size), np.empty(n, np.int32), np.ones(size + 1)
    work.fill(0.0)
    for i in range(n):
        rows[i] = i
    points = gather_points(data, params, rows)
    for place, i in enumerate(points.rows):
        at, k = 0, n + labels[i]
        for j in range(size):
            point[j] = points.columns[j, place] - data.mean
        for j in range(size + 1):
            for h in range(j + 1):
                work[i, at + h] = (1.0 if h == j else 2.0) * point[j] * point[h]
            at += j + 1
        for j in range(end):
            work[k, j] += work[i, j]
        work[k, end + _COUNT] += 1
    empty = -1
    for k in range(n, len(work)):
        if work[k, end + _COUNT] == 0 and empty >= 0:
            for j in range(end + _VECTOR):
                work[k, j] = work[empty, j]
        else:
            _invert(data, work[k], end)
            empty = k if work[k, end + _COUNT] == 0 else empty


@compiled
def _invert(data: Fields, summary: np.ndarray, end: int) -> None:
    """Turn the sum of a component's members' rows into its summary."""
    size, at = len(data.prior_scale), 0
    matrix = np.zeros((size + 1, size + 1))
    for j in range(size + 1):
        for h in range(j + 1):
            prior = data.prior_scale[j, h] if j < size else data.mean_sd**-2 if h == size else 0.0
            matrix[j, h] = prior + data.power * summary[at + h] / (1.0 if h == j else 2.0)
        at += j + 1
    summary[end + _LOG_DETERMINANT], count = 2 * cholesky(matrix, size + 1), summary[end + _COUNT]
    summary[end + _JOINING], summary[end + _LEAVING] = _gain(data, count), _gain(data, max(count - 1, 0.0))
    inverse, at = precision_of(matrix), 0
    for j in range(size + 1):
        for h in range(j + 1):
            summary[at + h] = inverse[j, h]
        at += j + 1


@compiled
def log_predictive(data: Fields, params: Fields, work: np.ndarray, row: int, own: int, out: np.ndarray) -> None:
    n, power, end = len(data.y), data.power, _padded(len(data.prior_scale))
    products, degrees, of_empty = work[row, :end], data.prior_degrees, np.nan
    if data.observed[row] == 0:
        out.fill(0.0)
        return
    for k in range(len(out)):
        summary = work[n + k]
        count, sign = summary[end + _COUNT], -1.0 if k == own else 1.0
        value = of_empty
        if count > 0 or value != value:
            change = fast_log(max(1 + sign * power * dot(products, summary), 1e-300))
            value = summary[end + (_LEAVING if k == own else _JOINING)] - power / 2 * summary[end + _LOG_DETERMINANT]
            value -= sign * (degrees + power * (count + sign)) / 2 * change
            of_empty = of_empty if count > 0 else value
        out[k] = value


@compiled
def move_row(data: Fields, params: Fields, work: np.ndarray, row: int, source: int, target: int) -> None:
    """By the Sherman-Morrison formula."""
    n, size = len(data.y), len(data.prior_scale)
    end, last = _padded(size), size * (size + 1) // 2
    if data.observed[row] == 0:
        return
    point = work[row, end : end + size + 1]
    for j in range(size + 1):
        point[j] = work[row, last + j] / (1.0 if j == size else 2.0)
    for sign in (-1.0, 1.0):
        summary = work[n + (target if sign > 0 else source)]
        solved, at = summary[end + _VECTOR :], 0
        for j in range(size + 1):
            solved[j] = summary[at + j] * point[j]
            for h in range(j):
                solved[j] += summary[at + h] * point[h]
                solved[h] += summary[at + h] * point[j]
            at += j + 1
        ratio, at = max(1 + sign * data.power * dot(point, solved), 1e-300), 0
        for j in range(size + 1):
            scale = sign * data.power * solved[j] / ratio
            for h in range(j + 1):
                summary[at + h] -= scale * solved[h]
            at += j + 1
        count = summary[end + _COUNT] = summary[end + _COUNT] + sign
        summary[end + _LOG_DETERMINANT] += math.log(ratio)
        if sign > 0:
            summary[end + _LEAVING], summary[end + _JOINING] = summary[end + _JOINING], _gain(data, count)
        else:
            summary[end + _JOINING], summary[end + _LEAVING] = summary[end + _LEAVING], _gain(data, max(count - 1, 0.0))


# Each point's density under a normal or t component that is fitted to the other points, each counted by its share.
#
# It is the predictive density above, with M = diag(prior_scale, kappa_0) + sum share * u * x x^T. A normal point's
# weight u is the power. A t point's (see `student`) is taken at the mode of its logarithm, and kept for the next call.
# Points with gaps are left out of the fit.

_LEAST_SHARE = 1e-3  # Points with less are not worth their time in the fit.


@compiled
def _fit(prior: NormalWishart, power: float, points: Points, shares: np.ndarray, weights: np.ndarray) -> NormalWishart:
    """The distribution given the points. It sets the shares of those that it leaves out to 0."""
    for i in points.incomplete:
        shares[i] = 0.0
    counted, count = np.empty(len(shares) + 1, np.uint32), 0
    for i in range(len(shares)):
        shares[i], counted[count] = shares[i] if shares[i] >= _LEAST_SHARE else 0.0, i
        count += shares[i] > 0
    columns, products = np.empty((len(points.columns), count)), np.empty(count)
    for j in range(len(columns)):
        for place in range(count):
            columns[j, place] = points.columns[j, counted[place]]
    for place in range(count):
        products[place] = shares[counted[place]] * weights[counted[place]]
    centre, scale = prior.centre.copy(), prior.scale.copy()
    weight = absorb(centre, prior.weight, scale, columns, products)
    return normal_wishart(centre, weight, prior.degrees + power * total(shares), scale)


@compiled
def _log_gamma_ratio(degrees: float, power: float, size: int) -> float:
    value = 0.0
    for j in range(size):
        value += math.lgamma((degrees + power - j) / 2) - math.lgamma((degrees - j) / 2)
    return value


@compiled
def _densities(
    model: Likelihood, prior: NormalWishart, points: Points, shares: np.ndarray, weights: np.ndarray, out: np.ndarray
) -> None:
    """For one component. `weights` are replaced."""
    size, power, df = len(prior.centre), model.power, model.df
    fitted, squares = _fit(prior, power, points, shares, weights), np.empty(len(out))
    of_gaps = fill_gaps(points, fitted.centre, fitted.root)
    square_distances(points.columns, fitted.centre, fitted.root, squares)
    joining = _log_gamma_ratio(fitted.degrees, power, size)
    leaving = _log_gamma_ratio(max(fitted.degrees - power, prior.degrees), power, size) - joining
    joining -= power * (log_determinant(fitted.root) + math.log(fitted.weight) / 2)
    kappas, degrees, observed = np.empty(len(out)), np.empty(len(out)), points.observed
    for i in range(len(out)):  # One loop would be too much for the compiler to vectorise.
        own, leverage = shares[i] * weights[i], min(squares[i], 1e100) + 1 / fitted.weight
        left = max(1 - own * leverage, 1e-12)  # |M| without the point, over |M|
        kappas[i], degrees[i] = max(fitted.weight - own, prior.weight), fitted.degrees - power * shares[i] + power
        squares[i], out[i] = leverage / left, joining + shares[i] * leaving + power * fast_log(kappas[i] / left) / 2
    weights.fill(power)
    for i in range(len(out) if df < np.inf else 0):
        shape, rate = power * (df + observed[i]), df + size / (kappas[i] + power)
        square = max(squares[i] * kappas[i] - 1, 0.0) / (kappas[i] + power)
        linear = rate + (degrees[i] - shape) * square
        weights[i] = 2 * shape / max(linear + math.sqrt(linear * linear + 4 * shape * rate * square), 1e-12)
        out[i] += (shape * fast_log(weights[i]) - df * weights[i]) / 2
    for i in range(len(out)):
        narrowing, misfit = fast_log(1 + weights[i] / kappas[i]), fast_log(1 + weights[i] * squares[i])
        out[i] += ((degrees[i] - size) * narrowing - degrees[i] * misfit) / 2
    for place, i in enumerate(points.incomplete):  # `of_gaps` is for the scale matrix, a multiple of the covariance.
        out[i] -= power * (of_gaps[place] + (size - points.observed[i]) * math.log(fitted.degrees) / 2)


@compiled
def fill_held_out(
    model: Likelihood,
    prior: NormalWishart,
    points: Points,
    rows: np.ndarray,
    shares: np.ndarray,
    memory: np.ndarray,
    out: np.ndarray,
) -> None:
    """`Kernel.held_out`. `points` are those of `rows` that have any value, in their order."""
    count, place = len(points.rows), 0
    places, own, weights, densities = np.empty(count, np.uint32), np.empty(count), np.empty(count), np.empty(count)
    for i in range(count):
        while rows[place] != points.rows[i]:
            place += 1
        places[i] = place
    out.fill(0.0)
    for k in range(len(out)):
        for i in range(count):
            own[i], weights[i] = shares[k, places[i]], memory[k, places[i]] or model.power
        _densities(model, prior, points, own, weights, densities)
        for i in range(count):
            out[k, places[i]], memory[k, places[i]] = densities[i], weights[i]
