"""Normal-inverse-Wishart components for `params.points`, of which `data.seen` marks the rows that count.

With d dimensions, covariance ~ IW(d - 1 + 2 shape, 2 rate I), so that each variance is inverse
Gamma(shape, rate) as in the diagonal form; and location ~ N(mean, mean_sd^2 covariance).
"""

import math

import numpy as np
from numpy.random import Generator

from clic.plugin import Fields, compiled
from clic.plugin.maths import dot, draw_gamma, draw_normal, total
from clic_plugins.kernels.grouping import sort_by_label
from clic_plugins.kernels.linalg import cholesky


@compiled
def degrees(data: Fields, size: int) -> float:
    return size - 1 + 2 * data.shape


@compiled
def _posterior(data: Fields, points: np.ndarray, rows: np.ndarray) -> tuple[float, np.ndarray, np.ndarray, float]:
    """The count, the location's centre, the scale matrix's Cholesky factor and that factor's log determinant."""
    size, count, seen = points.shape[1], 0, data.seen
    gaps, centre, scatter = np.empty((size, len(rows))), np.empty(size), np.zeros((size, size))
    for row in rows:
        for j in range(size):
            gaps[j, count] = points[row, j]
        count += seen[row]
    for j in range(size):
        own = gaps[j, :count]
        mean = total(own) / max(count, 1)
        for i in range(count):
            own[i] -= mean
        centre[j] = mean - data.mean
    share = count / (count + data.mean_sd**-2)
    for j in range(size):
        for h in range(j + 1):
            scatter[j, h] = dot(gaps[j, :count], gaps[h]) + share * data.mean_sd**-2 * centre[j] * centre[h]
        scatter[j, j] += 2 * data.rate
    for j in range(size):
        centre[j] = data.mean + share * centre[j]
    return float(count), centre, scatter, cholesky(scatter, size)


@compiled
def draw_component(data: Fields, params: Fields, rows: np.ndarray, k: int, rng: Generator) -> None:
    count, centre, root, _ = _posterior(data, params.points, rows)
    size, factor = len(centre), params.cholesky[k]
    # Bartlett's decomposition from the last row up, so that root * bartlett^-1 is itself a Cholesky factor.
    bartlett = np.empty((size, size))
    for j in range(size):
        bartlett[j, j] = math.sqrt(2 * draw_gamma(rng, data.shape + (count + j) / 2))
        for h in range(j):
            bartlett[j, h] = draw_normal(rng)
    factor.fill(0.0)
    for j in range(size):
        for h in range(j, -1, -1):
            value = root[j, h]
            for later in range(h + 1, j + 1):
                value -= factor[j, later] * bartlett[later, h]
            factor[j, h] = value / bartlett[h, h]
    for h in range(size):
        noise = draw_normal(rng) / math.sqrt(count + data.mean_sd**-2)
        for j in range(h, size):
            centre[j] += factor[j, h] * noise
        params.mean[k, h] = centre[h]


@compiled
def draw_components(data: Fields, params: Fields, labels: np.ndarray, rng: Generator) -> None:
    order, bounds = sort_by_label(labels, len(params.mean))
    for k in range(len(params.mean)):
        draw_component(data, params, order[bounds[k] : bounds[k + 1]], k, rng)


@compiled
def log_evidence(data: Fields, params: Fields, rows: np.ndarray, k: int) -> float:
    count, centre, _, log_root = _posterior(data, params.points, rows)
    size = len(centre)
    value = degrees(data, size) * size / 2 * math.log(2 * data.rate) - (degrees(data, size) + count) * log_root
    for j in range(size):
        value += math.lgamma(data.shape + (count + j) / 2) - math.lgamma(data.shape + j / 2)
    return value - size / 2 * (count * math.log(math.pi) + math.log1p(count * data.mean_sd**2))


def draw_prior(data: Fields, params: Fields, rng: Generator) -> None:
    """By the textbook route, which shares nothing with `draw_component`."""
    count, size = params.mean.shape
    bartlett = np.tril(rng.normal(size=(count, size, size)), -1)
    bartlett[:, range(size), range(size)] = np.sqrt(rng.chisquare(degrees(data, size) - np.arange(size), (count, size)))
    params.cholesky = np.linalg.cholesky(2 * data.rate * np.linalg.inv(bartlett @ bartlett.mT))
    params.mean = data.mean + data.mean_sd * np.einsum("kjh,kh->kj", params.cholesky, rng.normal(size=(count, size)))


def draw_points(params: Fields, labels: np.ndarray, rng: Generator) -> None:
    noise = rng.normal(size=params.points.shape)
    params.points = params.mean[labels] + np.einsum("ijh,ih->ij", params.cholesky[labels], noise)
