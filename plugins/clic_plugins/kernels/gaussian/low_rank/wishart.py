"""The low-rank kernel's normal-inverse-Wishart components, given the factors `params.points` of the rows with data.

With d dimensions, covariance ~ IW(d - 1 + 2 shape, 2 rate I), so that each variance is inverse
Gamma(shape, rate) as in the diagonal form; and location ~ N(mean, mean_sd^2 covariance).
"""

import numpy as np
from numpy.random import Generator

from clic.plugin import Fields, compiled
from clic_plugins.kernels.common.grouping import sort_by_label
from clic_plugins.kernels.gaussian import conjugate


@compiled
def degrees(data: Fields, size: int) -> float:
    return size - 1 + 2 * data.shape


@compiled
def _prior(data: Fields, size: int) -> conjugate.Law:
    scale = np.zeros((size, size))
    for j in range(size):
        scale[j, j] = 2 * data.rate
    return conjugate.make_law(np.full(size, data.mean), data.mean_sd**-2, degrees(data, size), scale)


@compiled
def _posterior(data: Fields, points: np.ndarray, rows: np.ndarray) -> conjugate.Law:
    size, count = points.shape[1], 0
    columns, prior = np.empty((size, len(rows))), _prior(data, size)
    for row in rows:
        for j in range(size):
            columns[j, count] = points[row, j]
        count += data.seen[row]
    weight = conjugate.absorb(prior.centre, prior.weight, prior.scale, columns, np.ones(count))
    return conjugate.make_law(prior.centre, weight, prior.degrees + count, prior.scale)


@compiled
def draw_component(data: Fields, params: Fields, rows: np.ndarray, k: int, rng: Generator) -> None:
    conjugate.draw(_posterior(data, params.points, rows), params.mean[k], params.cholesky[k], rng)


@compiled
def draw_components(data: Fields, params: Fields, labels: np.ndarray, rng: Generator) -> None:
    order, bounds = sort_by_label(labels, len(params.mean))
    for k in range(len(params.mean)):
        draw_component(data, params, order[bounds[k] : bounds[k + 1]], k, rng)


def draw_prior(data: Fields, params: Fields, rng: Generator) -> None:
    count, size = params.mean.shape
    scale = 2 * data.rate * np.eye(size)
    params.mean, params.cholesky = conjugate.draw_by_textbook(
        data.mean, data.mean_sd, size - 1 + 2 * data.shape, scale, count, rng
    )
