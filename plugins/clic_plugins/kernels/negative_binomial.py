"""The compiled core of `Counts`. No prior is conjugate, so updates are Metropolis-Hastings steps."""

import math

import numpy as np
from numpy.random import Generator

from clic.plugin import Fields, compiled
from clic.plugin.maths import dot, draw_gamma, draw_log_uniform, draw_normal, fast_log, fast_log_gamma, total
from clic_plugins.kernels.grouping import gather, sort_by_label


@compiled
def _observed(data: Fields, j: int, rows: np.ndarray, y: np.ndarray, exposure: np.ndarray) -> int:
    """Gather column j's observed counts among `rows`, with their exposures; return how many."""
    column, exposures, count = data.y[j], data.exposure, 0
    for row in rows:
        value = column[np.uint32(row)]
        y[count], exposure[count] = value, exposures[np.uint32(row)]
        count += value == value
    return count


@compiled
def _log_target(y: np.ndarray, exposure: np.ndarray, size: float, shape: float, base: float, rate: float) -> float:
    """log prior + log likelihood of x = log(rate), without the likelihood's terms that are free of it."""
    terms, log_rate = np.empty(len(y)), math.log(rate)
    for i in range(len(y)):
        terms[i] = y[i] * log_rate - (y[i] + size) * fast_log(size + exposure[i] * rate)
    return total(terms) + _log_gamma_density(shape, base, rate)


@compiled
def _log_gamma_density(shape: float, mean: float, rate: float) -> float:
    """The density of log(rate), for rate ~ Gamma(shape, shape / mean)."""
    return shape * (math.log(shape * rate / mean) - rate / mean) - math.lgamma(shape)


@compiled
def _approximate(y: np.ndarray, exposure: np.ndarray, size: float, shape: float, base: float) -> tuple[float, float]:
    """The shape and mean of the Gamma with the posterior's mode and curvature; the prior if there is no data."""
    counted, curvature, terms = shape + total(y), shape, np.empty((2, len(y)))
    rate = counted / (shape / base + total(exposure[: len(y)]))
    for _ in range(2):
        for i in range(len(y)):
            terms[0, i] = exposure[i] * rate / (size + exposure[i] * rate)
        for i in range(len(y)):
            terms[1, i] = (y[i] + size) * terms[0, i]
            terms[0, i] = 1 - terms[0, i]
        slope, curvature = (
            counted - shape * rate / base - total(terms[1]),
            shape * rate / base + dot(terms[0], terms[1]),
        )
        rate *= math.exp(min(1.0, max(-1.0, slope / curvature)))
    return curvature, rate


@compiled
def _draw_rate(
    y: np.ndarray, exposure: np.ndarray, size: float, shape: float, base: float, rate: float, rng: Generator
) -> float:
    """An independence step from the approximation; then a random walk, which can leave its thin right tail."""
    curvature, mode = _approximate(y, exposure, size, shape, base)
    proposal = mode * draw_gamma(rng, curvature) / curvature
    current, proposed = (
        _log_target(y, exposure, size, shape, base, rate),
        _log_target(y, exposure, size, shape, base, proposal),
    )
    hastings = _log_gamma_density(curvature, mode, rate) - _log_gamma_density(curvature, mode, proposal)
    if draw_log_uniform(rng) < proposed - current + hastings:
        rate, current = proposal, proposed
    proposal = rate * math.exp(2 * draw_normal(rng) * curvature ** (-0.5 * rng.random()))
    return proposal if draw_log_uniform(rng) < _log_target(y, exposure, size, shape, base, proposal) - current else rate


@compiled
def _log_size_target(data: Fields, y: np.ndarray, means: np.ndarray, size: float) -> float:
    terms, constant = np.empty(len(y)), size * math.log(size) - fast_log_gamma(size)
    for i in range(len(y)):
        terms[i] = constant + fast_log_gamma(y[i] + size) - (y[i] + size) * fast_log(size + means[i])
    return total(terms) - 0.5 * (math.log(size * data.dispersion) / data.dispersion_sd) ** 2


@compiled
def update(data: Fields, params: Fields, labels: np.ndarray, rng: Generator) -> None:
    order, bounds = sort_by_label(labels, len(params.rate))
    y, means = np.empty(len(labels) + 1), np.empty(len(labels) + 1)
    for j in range(len(data.y)):
        size, used = 1 / params.dispersion[j], 0
        for k in range(len(params.rate)):
            stop = used + _observed(data, j, order[bounds[k] : bounds[k + 1]], y[used:], means[used:])
            if stop == used:
                rate = data.base[j] * draw_gamma(rng, data.shape) / data.shape
            else:
                rate = _draw_rate(
                    y[used:stop], means[used:stop], size, data.shape, data.base[j], params.rate[k, j], rng
                )
            for i in range(used, stop):
                means[i] *= rate
            params.rate[k, j], used = rate, stop
        proposal = size * math.exp(2 * draw_normal(rng) * (1.0 + used) ** (-0.5 * rng.random()))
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
    gather(data.exposure, rows, exposure)
    out.fill(0.0)
    for j in range(len(data.y)):
        size = 1 / params.dispersion[j]
        constant = size * math.log(size) - fast_log_gamma(size)
        gather(data.y[j], rows, y)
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
        count = _observed(data, j, rows, y, exposure)
        shape, mean = _approximate(y[:count], exposure, 1 / params.dispersion[j], data.shape, data.base[j])
        params.rate[k, j] = mean * draw_gamma(rng, shape) / shape


@compiled
def log_evidence(data: Fields, params: Fields, rows: np.ndarray, k: int) -> float:
    """Without the terms that each row has under every component, which cancel between split and merged."""
    y, exposure, evidence = np.empty(len(rows) + 1), np.empty(len(rows) + 1), 0.0
    for j in range(len(data.y)):
        count, size, rate = _observed(data, j, rows, y, exposure), 1 / params.dispersion[j], params.rate[k, j]
        shape, mean = _approximate(y[:count], exposure, size, data.shape, data.base[j])
        evidence += _log_target(y[:count], exposure, size, data.shape, data.base[j], rate)
        evidence -= _log_gamma_density(shape, mean, rate)
    return evidence
