"""The effects of `adjust` on components with full matrices, drawn together with the components' means.

The two are confounded wherever a cluster is not spread evenly over the terms, so drawing them in turn would crawl.
Weights and filled gaps serve at any power here: the factor that a gap leaves over is free of means and effects.
"""

import numpy as np
from numpy.random import Generator

from clic.plugin import Fields, compiled
from clic_plugins.kernels.common.effects import derive_effects
from clic_plugins.kernels.common.grouping import gather, occupied
from clic_plugins.kernels.common.linalg import draw_from_precision, precision_of
from clic_plugins.kernels.gaussian import conjugate, student
from clic_plugins.kernels.gaussian.points import gather_points

_MOST_AT_ONCE = 128  # coefficients. More are drawn in blocks of terms, which the design makes nearly independent.


@compiled
def _summarize(
    data: Fields, params: Fields, rows: np.ndarray, mean: np.ndarray, factor: np.ndarray, rng: Generator
) -> tuple[np.ndarray, float, np.ndarray]:
    """Draw a component's latent values. Return the centre, weight and scatter of (residuals, terms), prior included."""
    points, size, model = gather_points(data, params, rows), len(mean), student.likelihood_of(data)
    weights = student.draw_latent(model, points, student.distances_if_needed(model, points, mean, factor), factor, rng)
    width = size + len(data.design)
    columns, centre, scatter = np.empty((width, len(weights))), np.zeros(width), np.zeros((width, width))
    for j in range(size):
        centre[j] = data.mean
        for i in range(len(weights)):
            columns[j, i] = points.columns[j, i]
    for t in range(len(data.design)):
        gather(data.design[t], points.rows, columns[size + t])
    weight = conjugate.absorb(centre, data.mean_sd**-2, scatter, columns, weights)
    for j in range(width):
        for h in range(j):
            scatter[h, j] = scatter[j, h]
    return centre, weight, scatter


@compiled
def _draw_block(
    data: Fields,
    params: Fields,
    scatters: np.ndarray,
    precisions: np.ndarray,
    first: int,
    change: np.ndarray,
    rng: Generator,
) -> None:
    """Draw the (term, dimension) change in the coefficients from term `first` on, and take it off the residuals."""
    count, size = change.shape
    matrix, vector = np.zeros((count * size, count * size)), change.reshape(count * size)
    for t in range(count):
        for j in range(size):
            matrix[t * size + j, t * size + j] = data.effect_sd[j] ** -2
            change[t, j] = -params.coefficient[first + t, j] * data.effect_sd[j] ** -2
        for k in range(len(scatters)):
            sums, precision = scatters[k, size + first + t], precisions[k]
            for j in range(size):
                for h in range(size):
                    change[t, j] += precision[j, h] * sums[h]
                    for u in range(t + 1):
                        matrix[t * size + j, u * size + h] += sums[size + first + u] * precision[j, h]
    draw_from_precision(matrix, vector, count * size, rng)
    for t in range(count):
        for j in range(size):
            params.coefficient[first + t, j] += change[t, j]
            for scatter in scatters:
                for u in range(size, len(scatter)):
                    scatter[u, j] -= scatter[u, size + first + t] * change[t, j]


@compiled
def draw_effects(
    data: Fields,
    params: Fields,
    coefficient: np.ndarray | None,
    factors: np.ndarray,
    order: np.ndarray,
    bounds: np.ndarray,
    rng: Generator,
) -> None:
    """Draw the coefficients with the means integrated out, and then those. `factors` may be one for all."""
    if coefficient is not None:
        (terms, size), used = coefficient.shape, occupied(bounds)
        centres, weights = np.empty((len(used), size + terms)), np.empty(len(used))
        scatters, precisions = np.empty((len(used), size + terms, size + terms)), np.empty((len(used), size, size))
        for place, k in enumerate(used):
            rows, factor = order[bounds[k] : bounds[k + 1]], factors[k % len(factors)]
            centre, weights[place], scatter = _summarize(data, params, rows, params.mean[k], factor, rng)
            precision = precision_of(factor)
            for j in range(size + terms):
                centres[place, j] = centre[j]
                for h in range(size + terms):
                    scatters[place, j, h] = scatter[j, h]
                    if max(j, h) < size:
                        precisions[place, j, h] = precision[j, h]
        change, block = np.empty((terms, size)), max(1, _MOST_AT_ONCE // size)
        for first in range(0, terms, block):
            _draw_block(data, params, scatters, precisions, first, change[first : first + block], rng)
        for place, k in enumerate(used):
            for t in range(terms):
                for j in range(size):
                    centres[place, j] -= centres[place, size + t] * change[t, j]
            conjugate.draw_mean(centres[place], weights[place], factors[k % len(factors)], params.mean[k], rng)
        derive_effects(data, params)
