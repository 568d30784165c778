"""The effects of `adjust` on counts: a shift in the log of the mean, which acts as a factor on the exposure.

A column's coefficients are confounded with its clusters' rates. So a step in them also moves each log rate, by what
keeps the cluster's average log mean. That shear has Jacobian 1. The step is a Langevin proposal, scaled by an
estimate of the curvature that uses neither coefficients nor rates.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from clic.plugin import Fields, compiled
from clic.plugin.maths import dot, draw_log_uniform, draw_normal, fast_exp, fast_log, total
from clic_plugins.kernels.common.effects import add_shifts, derive_effects
from clic_plugins.kernels.common.grouping import gather
from clic_plugins.kernels.common.linalg import cholesky, solve_lower, solve_upper

_STEPS = 3
_WIDEST_SHIFT = 200.0  # so that a new row with an absurd covariate still has a finite density


@compiled
def gather_exposures(data: Fields, coefficient: np.ndarray | None, j: int, rows: np.ndarray, out: np.ndarray) -> None:
    gather(data.exposure, rows, out)
    if coefficient is not None:
        logs = np.zeros(len(rows))
        add_shifts(data, coefficient, j, rows, 1.0, logs)
        for i in range(len(rows)):
            out[i] *= fast_exp(min(max(logs[i], -_WIDEST_SHIFT), _WIDEST_SHIFT))


class _Shear(NamedTuple):
    """One column's observed rows, cluster by cluster, as they are before any step."""

    y: np.ndarray
    means: np.ndarray
    terms: np.ndarray  # (term, row), less their cluster's centre
    centres: np.ndarray  # (component, term)
    root: np.ndarray  # the Cholesky factor of the curvature


@compiled
def _shear(data: Fields, params: Fields, j: int, order: np.ndarray, bounds: np.ndarray) -> _Shear:
    size, count = 1 / params.dispersion[j], len(data.design)
    rows, ends, used = np.empty(len(order) + 1, np.int32), np.zeros(len(bounds), np.int64), 0
    for k in range(len(bounds) - 1):
        for row in order[bounds[k] : bounds[k + 1]]:
            rows[used] = row
            used += data.y[j, row] == data.y[j, row]
        ends[k + 1] = used
    y, means, weights, weighted = np.empty(used), np.empty(used), np.empty(used), np.empty(used)
    terms, centres, root = np.empty((count, used)), np.zeros((len(bounds) - 1, count)), np.zeros((count, count))
    gather(data.y[j], rows[:used], y)
    gather_exposures(data, params.coefficient, j, rows[:used], means)
    for t in range(count):
        gather(data.design[t], rows[:used], terms[t])
    for k in range(len(centres)):
        first, stop = ends[k], ends[k + 1]
        typical = (total(y[first:stop]) + 0.5) / (stop - first + 0.5)
        for i in range(first, stop):
            guess = (3 * y[i] + typical) / 4
            weights[i], means[i] = data.power * size * guess / (size + guess), means[i] * params.rate[k, j]
        for t in range(count):
            centres[k, t] = dot(weights[first:stop], terms[t, first:]) / (total(weights[first:stop]) + data.shape)
            for i in range(first, stop):
                terms[t, i] -= centres[k, t]
    for t in range(count):
        for i in range(used):
            weighted[i] = weights[i] * terms[t, i]
        for u in range(t + 1):
            root[t, u] = dot(weighted, terms[u])
            for centre in centres:
                root[t, u] += data.shape * centre[t] * centre[u]
        root[t, t] += data.effect_sd[j] ** -2
    cholesky(root, count)
    return _Shear(y, means, terms, centres, root)


@compiled
def _log_target(data: Fields, params: Fields, j: int, shear: _Shear, change: np.ndarray, slope: np.ndarray) -> float:
    """At the coefficients plus `change`. `slope` gets the gradient, in coordinates whitened by the curvature."""
    y, size, logs, scores = shear.y, 1 / params.dispersion[j], np.zeros(len(shear.y)), np.empty(len(shear.y))
    for t in range(len(change)):
        for i in range(len(y)):
            logs[i] += change[t] * shear.terms[t, i]
    for i in range(len(y)):
        mean = shear.means[i] * fast_exp(min(logs[i], _WIDEST_SHIFT))
        scores[i] = size * (y[i] - mean) / (size + mean)
        logs[i] = y[i] * min(logs[i], _WIDEST_SHIFT) - (y[i] + size) * fast_log(size + mean)
    value = data.power * total(logs)
    for t in range(len(change)):
        standard = (params.coefficient[t, j] + change[t]) / data.effect_sd[j]
        value -= standard**2 / 2
        slope[t] = data.power * dot(scores, shear.terms[t]) - standard / data.effect_sd[j]
    for k in range(len(shear.centres)):
        centre = shear.centres[k]
        if dot(centre, centre) > 0:  # The other rates stay, and an empty component's may hold anything.
            fall = dot(centre, change)
            relative = params.rate[k, j] * math.exp(-fall) / data.base[j]
            value -= data.shape * (fall + relative)
            for t in range(len(change)):
                slope[t] += data.shape * (relative - 1) * centre[t]
    solve_lower(shear.root, slope, len(slope))
    return value


@compiled
def _draw_column(data: Fields, params: Fields, j: int, shear: _Shear, rng: Generator) -> None:
    count = len(shear.root)
    change, slope = np.zeros(count), np.empty(count)
    current = _log_target(data, params, j, shear, change, slope)
    for _ in range(_STEPS):
        # The best stride for a normal target is 1.65 count^(-1/6). Shorter ones get home from far away.
        stride = 2 * count ** (-1 / 6) * rng.random()
        noise, proposal, new_slope = np.empty(count), np.empty(count), np.empty(count)
        for t in range(count):
            noise[t] = draw_normal(rng)
            proposal[t] = stride * (noise[t] + stride / 2 * slope[t])
        solve_upper(shear.root, proposal, count)
        for t in range(count):
            proposal[t] += change[t]
        proposed, hastings = _log_target(data, params, j, shear, proposal, new_slope), 0.0
        for t in range(count):
            hastings += (noise[t] ** 2 - (noise[t] + stride / 2 * (slope[t] + new_slope[t])) ** 2) / 2
        if draw_log_uniform(rng) < proposed - current + hastings:
            change, slope, current = proposal, new_slope, proposed
    for t in range(count):
        params.coefficient[t, j] += change[t]
    for k in range(len(shear.centres)):
        params.rate[k, j] *= math.exp(-dot(shear.centres[k], change))


@compiled
def draw_effects(
    data: Fields, params: Fields, coefficient: np.ndarray | None, order: np.ndarray, bounds: np.ndarray, rng: Generator
) -> None:
    if coefficient is not None:
        for j in range(len(data.y)):
            _draw_column(data, params, j, _shear(data, params, j, order, bounds), rng)
        derive_effects(data, params)
