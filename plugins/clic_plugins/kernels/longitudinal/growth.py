"""The compiled core of `Trajectory`.

Entity i has the rows `offsets[i] : offsets[i + 1]` of `y`, `basis` and `time`. With Z = [1, time], and its own
level and slope integrated out, y ~ N(basis @ curve[k], V) where V = sd^2 I + Z D Z'. It is this density that a
power raises. By Woodbury's identity, sd^2 V^-1 = I - Z K Z' with K = (sd^2 D^-1 + Z'Z)^-1, which is 2 by 2.
"""

import math

import numpy as np
from numpy.random import Generator

from clic.plugin import Fields, compiled
from clic.plugin.maths import HALF_LOG_2_PI
from clic_plugins.kernels.common.grouping import sort_by_label
from clic_plugins.kernels.common.linalg import cholesky, draw_from_precision, solve_lower

# The places, in a vector of spreads, of the parameters that all clusters share.
SD, LEVEL_SD, SLOPE_SD, CORRELATION = range(4)
# A slice's first width. It spans the correlation's range, and a factor of 7 in a standard deviation.
_WIDTH = 2.0

# The entries 00, 01 and 11 of K, and the log of the normal density's constant.
Woodbury = tuple[float, float, float, float]


@compiled
def _spreads(params: Fields) -> np.ndarray:
    spreads = np.empty(4)
    spreads[SD], spreads[LEVEL_SD] = params.sd, params.level_sd
    spreads[SLOPE_SD], spreads[CORRELATION] = params.slope_sd, params.correlation
    return spreads


@compiled
def _woodbury(data: Fields, spreads: np.ndarray, i: int) -> Woodbury:
    count, times, squares = data.offsets[i + 1] - data.offsets[i], data.time_sums[i, 0], data.time_sums[i, 1]
    level, slope = spreads[LEVEL_SD] / spreads[SD], spreads[SLOPE_SD] / spreads[SD]
    a, b, c = level**2, level * slope * spreads[CORRELATION], slope**2  # D / sd^2
    d = a * c * (1 - spreads[CORRELATION] ** 2)
    determinant = 1 + a * count + 2 * b * times + c * squares + d * max(count * squares - times**2, 0.0)
    constant = -count * (HALF_LOG_2_PI + math.log(spreads[SD])) - 0.5 * math.log(determinant)
    return (a + d * squares) / determinant, (b - d * times) / determinant, (c + d * count) / determinant, constant


@compiled
def _residual_sums(data: Fields, curve: np.ndarray, i: int) -> tuple[float, float, float]:
    """r'r and Z'r, for entity i's residuals r from this curve."""
    squares, total, timed = 0.0, 0.0, 0.0
    for row in range(data.offsets[i], data.offsets[i + 1]):
        residual = data.y[row]
        for t in range(len(curve)):
            residual -= data.basis[row, t] * curve[t]
        squares, total, timed = squares + residual**2, total + residual, timed + data.time[row] * residual
    return squares, total, timed


@compiled
def _log_normal(k: Woodbury, sd: float, squares: float, total: float, timed: float) -> float:
    return k[3] - 0.5 * (squares - k[0] * total**2 - 2 * k[1] * total * timed - k[2] * timed**2) / sd**2


@compiled
def log_density(data: Fields, params: Fields, rows: np.ndarray, out: np.ndarray) -> None:
    spreads = _spreads(params)
    for place in range(len(rows)):
        woodbury = _woodbury(data, spreads, rows[place])
        for k in range(len(out)):
            squares, total, timed = _residual_sums(data, params.curve[k], rows[place])
            out[k, place] = _log_normal(woodbury, params.sd, squares, total, timed)


@compiled
def _posterior(data: Fields, params: Fields, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A curve's posterior precision (its lower triangle), and the precision times its mean."""
    terms, spreads, weight = len(data.precision), _spreads(params), data.power / params.sd**2
    sums, total, timed = np.zeros((terms + 1, terms + 1)), np.empty(terms + 1), np.empty(terms + 1)
    for i in rows:  # W' V^-1 W sd^2, for W = [basis, y]
        total.fill(0.0)
        timed.fill(0.0)
        for row in range(data.offsets[i], data.offsets[i + 1]):
            for t in range(terms + 1):
                value = data.basis[row, t] if t < terms else data.y[row]
                total[t] += value
                timed[t] += value * data.time[row]
                for u in range(min(t + 1, terms)):
                    sums[t, u] += value * data.basis[row, u]
        k00, k01, k11, _ = _woodbury(data, spreads, i)
        for t in range(terms + 1):
            for u in range(t + 1):
                sums[t, u] -= (k00 * total[t] + k01 * timed[t]) * total[u] + (k01 * total[t] + k11 * timed[t]) * timed[
                    u
                ]
    precision, shift = np.empty((terms, terms)), np.empty(terms)
    for t in range(terms):
        shift[t] = weight * sums[terms, t]
        for u in range(t + 1):
            precision[t, u] = data.precision[t, u] + weight * sums[t, u]
    return precision, shift


@compiled
def draw_component(data: Fields, params: Fields, rows: np.ndarray, k: int, rng: Generator) -> None:
    precision, curve = _posterior(data, params, rows)
    draw_from_precision(precision, curve, len(curve), rng)
    for t in range(len(curve)):
        params.curve[k, t] = curve[t]


@compiled
def log_evidence(data: Fields, params: Fields, rows: np.ndarray, k: int) -> float:
    """The marginal likelihood over the likelihood at a curve of zeros, which is the same in every component."""
    precision, shift = _posterior(data, params, rows)
    half_log_determinant = cholesky(precision, len(shift))
    return data.half_log_determinant - half_log_determinant + 0.5 * solve_lower(precision, shift, len(shift))


@compiled
def log_prior(data: Fields, params: Fields, k: int) -> float:
    squares, curve = 0.0, params.curve[k]
    for t in range(len(curve)):
        for u in range(len(curve)):
            squares += curve[t] * data.precision[t, u] * curve[u]
    return -0.5 * squares


@compiled
def _log_posterior(data: Fields, spreads: np.ndarray, residuals: np.ndarray) -> float:
    """Of the correlation and the logs of the standard deviations."""
    if abs(spreads[CORRELATION]) >= 1:
        return -math.inf
    total = 0.0
    for i in range(len(residuals)):
        woodbury = _woodbury(data, spreads, i)
        total += data.power * _log_normal(woodbury, spreads[SD], residuals[i, 0], residuals[i, 1], residuals[i, 2])
    total -= 2 * data.shape * math.log(spreads[SD]) + data.rate / spreads[SD] ** 2
    for which in range(LEVEL_SD, LEVEL_SD + data.effects):
        total += math.log(spreads[which]) - 0.5 * (spreads[which] / data.effect_sd) ** 2
    return total


@compiled
def _slice(data: Fields, spreads: np.ndarray, which: int, residuals: np.ndarray, now: float, rng: Generator) -> float:
    """Neal's (2003) slice step, with shrinkage and a fixed width. `now` and the result are `_log_posterior`."""
    start, height = spreads[which], now + math.log1p(-rng.random())
    low = -_WIDTH * rng.random()
    high = low + _WIDTH
    while True:
        step = low + (high - low) * rng.random()
        spreads[which] = start + step if which == CORRELATION else start * math.exp(step)
        now = _log_posterior(data, spreads, residuals)
        if now >= height or spreads[which] == start:
            return now
        low, high = (step, high) if step < 0 else (low, step)


@compiled
def update(data: Fields, params: Fields, labels: np.ndarray, rng: Generator) -> None:
    order, bounds = sort_by_label(labels, len(params.curve))
    for k in range(len(params.curve)):
        draw_component(data, params, order[bounds[k] : bounds[k + 1]], k, rng)
    residuals, spreads = np.empty((len(labels), 3)), _spreads(params)
    for i in range(len(labels)):
        residuals[i, 0], residuals[i, 1], residuals[i, 2] = _residual_sums(data, params.curve[labels[i]], i)
    now = _log_posterior(data, spreads, residuals)
    for which in range(4 if data.effects == 2 else 1 + data.effects):
        now = _slice(data, spreads, which, residuals, now, rng)
    params.sd, params.level_sd = spreads[SD], spreads[LEVEL_SD]
    params.slope_sd, params.correlation = spreads[SLOPE_SD], spreads[CORRELATION]
