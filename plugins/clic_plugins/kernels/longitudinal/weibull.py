"""The compiled core of `Survival`.

With x = log(time) and z = shape * (x - log(scale)), a row's log likelihood is event * (log(shape) + z - x) - exp(z).
A component's coordinates are log(scale) and log(shape). Their priors are normal, and q is Laplace's approximation.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from clic.plugin import Fields, compiled
from clic.plugin.maths import dot, draw_log_uniform, draw_normal, fast_exp, total
from clic_plugins.kernels.common.grouping import sort_by_label

_LARGEST_Z = 300.0  # keeps sums finite where the likelihood is 0 for all purposes


class _Normal(NamedTuple):
    """Its centre, and the upper triangular root [[first, across], [0, second]] of its precision matrix."""

    log_scale: float
    log_shape: float
    first: float
    across: float
    second: float


@compiled
def _observed(data: Fields, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    x, event, count = np.empty(len(rows) + 1), np.empty(len(rows) + 1), 0
    for row in rows:
        x[count], event[count] = data.log_time[np.uint32(row)], data.event[np.uint32(row)]
        count += x[count] == x[count]
    return x[:count], event[:count]


@compiled
def _log_prior(data: Fields, log_scale: float, log_shape: float) -> float:
    squares = (log_scale / data.scale_sd) ** 2 + ((log_shape - data.log_shape) / data.shape_sd) ** 2
    return -0.5 * squares - math.log(data.scale_sd * data.shape_sd)


@compiled
def _log_target(data: Fields, x: np.ndarray, event: np.ndarray, log_scale: float, log_shape: float) -> float:
    terms, shape = np.empty(len(x)), math.exp(log_shape)
    for i in range(len(x)):
        z = min(shape * (x[i] - log_scale), _LARGEST_Z)
        terms[i] = event[i] * (log_shape + z - x[i]) - fast_exp(z)
    return data.power * total(terms) + _log_prior(data, log_scale, log_shape)


@compiled
def _approximate(data: Fields, x: np.ndarray, event: np.ndarray) -> _Normal:
    """Gauss-Newton steps from the fit of an exponential. With no rows it is the prior."""
    if len(x) == 0:
        return _Normal(0.0, data.log_shape, 1 / data.scale_sd, 0.0, 1 / data.shape_sd)
    z, hazard, weighted, events = np.empty(len(x)), np.empty(len(x)), np.empty(len(x)), total(event)
    for i in range(len(x)):
        hazard[i] = fast_exp(min(x[i], _LARGEST_Z))
    found = _Normal(math.log(total(hazard) / (events + 0.5)), 0.0, 1.0, 0.0, 1.0)
    for _ in range(30):
        shape = math.exp(found.log_shape)
        for i in range(len(x)):
            z[i] = min(shape * (x[i] - found.log_scale), _LARGEST_Z)
            hazard[i] = fast_exp(z[i])
            weighted[i] = hazard[i] * z[i]
        hazards, moment = total(hazard), total(weighted)
        first = math.sqrt(data.power * shape**2 * hazards + data.scale_sd**-2)
        across, rest = -data.power * shape * moment / first, data.power * events + data.shape_sd**-2
        second = math.sqrt(rest + max(data.power * dot(weighted, z) - across**2, 0.0))
        one = (data.power * shape * (hazards - events) - found.log_scale / data.scale_sd**2) / first
        two = data.power * (events + dot(event, z) - moment) - (found.log_shape - data.log_shape) / data.shape_sd**2
        two = (two - across * one) / second
        in_scale, in_shape = _step(_Normal(0.0, 0.0, first, across, second), one, two)
        damping = 1 / max(1.0, shape * abs(in_scale) / 1.5, abs(in_shape) / 0.5)
        in_scale, in_shape = found.log_scale + damping * in_scale, found.log_shape + damping * in_shape
        found = _Normal(in_scale, in_shape, first, across, second)
        if one * one + two * two < 0.1:
            break
    return found


@compiled
def _step(normal: _Normal, one: float, two: float) -> tuple[float, float]:
    """The change of coordinates that is (one, two) in the normal's standard deviations."""
    return (one - normal.across * two / normal.second) / normal.first, two / normal.second


@compiled
def _draw(normal: _Normal, rng: Generator) -> tuple[float, float]:
    in_scale, in_shape = _step(normal, draw_normal(rng), draw_normal(rng))
    return normal.log_scale + in_scale, normal.log_shape + in_shape


@compiled
def _log_normal(normal: _Normal, log_scale: float, log_shape: float) -> float:
    in_scale, in_shape = log_scale - normal.log_scale, log_shape - normal.log_shape
    squares = (normal.first * in_scale + normal.across * in_shape) ** 2 + (normal.second * in_shape) ** 2
    return math.log(normal.first * normal.second) - 0.5 * squares


@compiled
def _keep(params: Fields, k: int, point: tuple[float, float]) -> None:
    params.scale[k], params.shape[k] = math.exp(point[0]), math.exp(point[1])


@compiled
def _point(params: Fields, k: int) -> tuple[float, float]:
    return math.log(params.scale[k]), math.log(params.shape[k])


@compiled
def update(data: Fields, params: Fields, labels: np.ndarray, rng: Generator) -> None:
    """An independence step from the approximation; then a random walk, which can leave its thin tails."""
    order, bounds = sort_by_label(labels, len(params.scale))
    for k in range(len(params.scale)):
        x, event = _observed(data, order[bounds[k] : bounds[k + 1]])
        normal = _approximate(data, x, event)
        new = _draw(normal, rng)
        if len(x):
            old = _point(params, k)
            current, proposed = _log_target(data, x, event, *old), _log_target(data, x, event, *new)
            if draw_log_uniform(rng) < proposed - current + _log_normal(normal, *old) - _log_normal(normal, *new):
                old, current = new, proposed
            size = 1.5 * (1.0 + len(x)) ** (0.5 * rng.random() ** 2)
            in_scale, in_shape = _step(normal, size * draw_normal(rng), size * draw_normal(rng))
            new = old[0] + in_scale, old[1] + in_shape
            new = new if draw_log_uniform(rng) < _log_target(data, x, event, *new) - current else old
        _keep(params, k, new)


@compiled
def log_density(data: Fields, params: Fields, rows: np.ndarray, out: np.ndarray) -> None:
    x, event = np.empty(len(rows)), np.empty(len(rows))
    for i, row in enumerate(rows):
        x[i], event[i] = data.log_time[np.uint32(row)], data.event[np.uint32(row)]
    for k in range(len(out)):
        own, shape, (log_scale, log_shape) = out[k], params.shape[k], _point(params, k)
        for i in range(len(rows)):
            z = min(shape * (x[i] - log_scale), _LARGEST_Z)
            own[i] = event[i] * (log_shape + z - x[i]) - fast_exp(z) if x[i] == x[i] else 0.0


@compiled
def draw_component(data: Fields, params: Fields, rows: np.ndarray, k: int, rng: Generator) -> None:
    _keep(params, k, _draw(_approximate(data, *_observed(data, rows)), rng))


@compiled
def log_evidence(data: Fields, params: Fields, rows: np.ndarray, k: int) -> float:
    (x, event), point = _observed(data, rows), _point(params, k)
    return _log_target(data, x, event, *point) - _log_normal(_approximate(data, x, event), *point)


@compiled
def log_prior(data: Fields, params: Fields, k: int) -> float:
    log_scale, log_shape = _point(params, k)
    return _log_prior(data, log_scale, log_shape) - log_scale - log_shape
