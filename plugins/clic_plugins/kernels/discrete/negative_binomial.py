"""The compiled core of `Counts`. No prior is conjugate, so updates are Metropolis-Hastings steps.

`size` is 1 / dispersion. The power applies to the negative binomial probability of each count.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from clic.plugin import Fields, compiled
from clic.plugin.maths import dot, draw_gamma, draw_log_uniform, draw_normal, fast_log, fast_log_gamma, total
from clic_plugins.kernels.common.grouping import gather, sort_by_label
from clic_plugins.kernels.discrete.count_effects import draw_effects, gather_exposures


class _Column(NamedTuple):
    """What the posterior of one column's rate depends on, besides the counts."""

    size: float
    power: float
    shape: float
    base: float


@compiled
def _column(data: Fields, params: Fields, j: int) -> _Column:
    return _Column(1 / params.dispersion[j], data.power, data.shape, data.base[j])


@compiled
def _observed(data: Fields, params: Fields, j: int, rows: np.ndarray, y: np.ndarray, exposure: np.ndarray) -> int:
    """Gather column j's observed counts among `rows`, with their exposures; return how many."""
    gather_exposures(data, getattr(params, "coefficient", None), j, rows, exposure)
    column, count = data.y[j], 0
    for i in range(len(rows)):
        value = column[np.uint32(rows[i])]
        y[count], exposure[count] = value, exposure[i]
        count += value == value
    return count


@compiled
def _log_target(y: np.ndarray, exposure: np.ndarray, column: _Column, rate: float) -> float:
    """log prior + power * log likelihood of x = log(rate), without the likelihood's terms that are free of it."""
    terms, log_rate, size = np.empty(len(y)), math.log(rate), column.size
    for i in range(len(y)):
        terms[i] = y[i] * log_rate - (y[i] + size) * fast_log(size + exposure[i] * rate)
    return column.power * total(terms) + _log_gamma_density(column.shape, column.base, rate)


@compiled
def _log_gamma_density(shape: float, mean: float, rate: float) -> float:
    """The density of log(rate), for rate ~ Gamma(shape, shape / mean)."""
    return shape * (math.log(shape * rate / mean) - rate / mean) - math.lgamma(shape)


@compiled
def _approximate(y: np.ndarray, exposure: np.ndarray, column: _Column) -> tuple[float, float]:
    """The shape and mean of the Gamma with the posterior's mode and curvature; the prior if there is no data."""
    size, power, shape, base = column
    counted, curvature, terms = shape + power * total(y), shape, np.empty((2, len(y)))
    rate = counted / (shape / base + power * total(exposure[: len(y)]))
    for _ in range(2):
        for i in range(len(y)):
            terms[0, i] = exposure[i] * rate / (size + exposure[i] * rate)
        for i in range(len(y)):
            terms[1, i] = (y[i] + size) * terms[0, i]
            terms[0, i] = 1 - terms[0, i]
        slope, curvature = (
            counted - shape * rate / base - power * total(terms[1]),
            shape * rate / base + power * dot(terms[0], terms[1]),
        )
        rate *= math.exp(min(1.0, max(-1.0, slope / curvature)))
    return curvature, rate


@compiled
def _draw_rate(y: np.ndarray, exposure: np.ndarray, column: _Column, rate: float, rng: Generator) -> float:
    """An independence step from the approximation; then a random walk, which can leave its thin right tail."""
    curvature, mode = _approximate(y, exposure, column)
    proposal = mode * draw_gamma(rng, curvature) / curvature
    current, proposed = (
        _log_target(y, exposure, column, rate),
        _log_target(y, exposure, column, proposal),
    )
    hastings = _log_gamma_density(curvature, mode, rate) - _log_gamma_density(curvature, mode, proposal)
    if draw_log_uniform(rng) < proposed - current + hastings:
        rate, current = proposal, proposed
    proposal = rate * math.exp(2 * draw_normal(rng) * curvature ** (-0.5 * rng.random()))
    return proposal if draw_log_uniform(rng) < _log_target(y, exposure, column, proposal) - current else rate


@compiled
def _log_size_target(data: Fields, y: np.ndarray, means: np.ndarray, size: float) -> float:
    terms, constant = np.empty(len(y)), size * math.log(size) - fast_log_gamma(size)
    for i in range(len(y)):
        terms[i] = constant + fast_log_gamma(y[i] + size) - (y[i] + size) * fast_log(size + means[i])
    return data.power * total(terms) - 0.5 * (math.log(size * data.dispersion) / data.dispersion_sd) ** 2


@compiled
def update(data: Fields, params: Fields, labels: np.ndarray, rng: Generator) -> None:
    order, bounds = sort_by_label(labels, len(params.rate))
    draw_effects(data, params, getattr(params, "coefficient", None), order, bounds, rng)
    y, means = np.empty(len(labels) + 1), np.empty(len(labels) + 1)
    for j in range(len(data.y)):
        column, size, used = _column(data, params, j), 1 / params.dispersion[j], 0
        for k in range(len(params.rate)):
            stop = used + _observed(data, params, j, order[bounds[k] : bounds[k + 1]], y[used:], means[used:])
            if stop == used:
                rate = data.base[j] * draw_gamma(rng, data.shape) / data.shape
            else:
                rate = _draw_rate(y[used:stop], means[used:stop], column, params.rate[k, j], rng)
            for i in range(used, stop):
                means[i] *= rate
            params.rate[k, j], used = rate, stop
        proposal = size * math.exp(2 * draw_normal(rng) * (1.0 + data.power * used) ** (-0.5 * rng.random()))
        ratio = _log_size_target(data, y[:used], means, proposal) - _log_size_target(data, y[:used], means, size)
        if draw_log_uniform(rng) < ratio:
            params.dispersion[j] = 1 / proposal


@compiled
def log_density(data: Fields, params: Fields, rows: np.ndarray, out: np.ndarray) -> None:
    y, weight, exposure, common = (
        np.empty(len(rows)),
        np.empty(len(rows)),
        np.empty(len(rows)),
        np.zeros(len(rows)),
    )
    out.fill(0.0)
    for j in range(len(data.y)):
        size = 1 / params.dispersion[j]
        constant = size * math.log(size) - fast_log_gamma(size)
        gather(data.y[j], rows, y)
        gather_exposures(data, getattr(params, "coefficient", None), j, rows, exposure)
        for i in range(len(rows)):
            seen = y[i] == y[i]
            y[i] = y[i] if seen else 0.0
            weight[i] = y[i] + size if seen else 0.0
            term = fast_log_gamma(y[i] + size) - fast_log_gamma(y[i] + 1) + y[i] * fast_log(exposure[i])
            common[i] += constant + term if seen else 0.0
        for k in range(len(out)):
            own, rate = out[k], params.rate[k, j]
            log_rate = fast_log(rate)
            for i in range(len(rows)):
                own[i] += y[i] * log_rate - weight[i] * fast_log(size + exposure[i] * rate)
    for k in range(len(out)):
        for i in range(len(rows)):
            out[k, i] += common[i]


@compiled
def draw_component(data: Fields, params: Fields, rows: np.ndarray, k: int, rng: Generator) -> None:
    y, exposure = np.empty(len(rows) + 1), np.empty(len(rows) + 1)
    for j in range(len(data.y)):
        count = _observed(data, params, j, rows, y, exposure)
        shape, mean = _approximate(y[:count], exposure, _column(data, params, j))
        params.rate[k, j] = mean * draw_gamma(rng, shape) / shape


@compiled
def log_evidence(data: Fields, params: Fields, rows: np.ndarray, k: int) -> float:
    """Without the terms that each row has under every component, which cancel between split and merged."""
    y, exposure, evidence = np.empty(len(rows) + 1), np.empty(len(rows) + 1), 0.0
    for j in range(len(data.y)):
        count, column, rate = _observed(data, params, j, rows, y, exposure), _column(data, params, j), params.rate[k, j]
        shape, mean = _approximate(y[:count], exposure, column)
        evidence += _log_target(y[:count], exposure, column, rate)
        evidence -= _log_gamma_density(shape, mean, rate)
    return evidence
