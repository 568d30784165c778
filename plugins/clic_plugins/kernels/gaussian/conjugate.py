"""The normal-inverse-Wishart distribution of a mean and a covariance, which is held as its Cholesky `factor`."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from clic.plugin import compiled
from clic.plugin.maths import add_scatter, cholesky, dot, draw_gamma, draw_normal, solve_lower, total
from clic_plugins.kernels.common.linalg import divide, log_determinant


class NormalWishart(NamedTuple):
    """covariance ~ inverse Wishart(degrees, scale), and mean ~ N(centre, covariance / weight).

    `root` is the Cholesky factor of `scale`. Only their lower triangles count.
    """

    centre: np.ndarray
    weight: float
    degrees: float
    scale: np.ndarray
    root: np.ndarray


@compiled
def normal_wishart(centre: np.ndarray, weight: float, degrees: float, scale: np.ndarray) -> NormalWishart:
    root = scale.copy()
    cholesky(root, len(root))
    return NormalWishart(centre, weight, degrees, scale, root)


@compiled
def absorb(centre: np.ndarray, weight: float, scale: np.ndarray, columns: np.ndarray, weights: np.ndarray) -> float:
    """Update a `centre` of this `weight`, and `scale`, by weighted (dimension, point) `columns`; return the new weight.

    They are summed about their own mean, so nothing cancels, whatever the offset.
    """
    if len(weights) == 0:
        return weight
    added, offset = total(weights), np.empty(len(centre))
    for j in range(len(centre)):
        offset[j] = dot(weights, columns[j]) / added
    add_scatter(columns, weights, offset, scale)
    for j in range(len(centre)):
        offset[j] -= centre[j]
        centre[j] += added / (weight + added) * offset[j]
        for h in range(j + 1):
            scale[j, h] += weight * added / (weight + added) * offset[j] * offset[h]
    return weight + added


@compiled
def draw_mean(centre: np.ndarray, weight: float, factor: np.ndarray, mean: np.ndarray, rng: Generator) -> None:
    for j in range(len(mean)):
        mean[j] = centre[j]
    for h in range(len(mean)):
        noise = draw_normal(rng) / math.sqrt(weight)
        for j in range(h, len(mean)):
            mean[j] += factor[j, h] * noise


@compiled
def factor_from(root: np.ndarray, bartlett: np.ndarray, factor: np.ndarray) -> None:
    """factor <- root bartlett^-1."""
    factor.fill(0.0)
    for j in range(len(factor)):
        row = factor[j]
        for h in range(j + 1):
            row[h] = root[j, h]
        for h in range(j, -1, -1):
            row[h] /= bartlett[h, h]
            value, other = row[h], bartlett[h]
            for earlier in range(h):
                row[earlier] -= value * other[earlier]


@compiled
def draw(distribution: NormalWishart, mean: np.ndarray, factor: np.ndarray, rng: Generator) -> None:
    """By Bartlett's decomposition, from the last row up, so that root bartlett^-1 is itself a Cholesky factor."""
    size = len(mean)
    bartlett = np.empty((size, size))
    for j in range(size):
        bartlett[j, j] = math.sqrt(2 * draw_gamma(rng, (distribution.degrees - size + 1 + j) / 2))
        for h in range(j):
            bartlett[j, h] = draw_normal(rng)
    factor_from(distribution.root, bartlett, factor)
    draw_mean(distribution.centre, distribution.weight, factor, mean, rng)


@compiled
def log_normalizer(distribution: NormalWishart) -> float:
    """What makes `log_kernel` a density, up to a constant of the dimension."""
    size = len(distribution.centre)
    value = distribution.degrees * (log_determinant(distribution.root) - size / 2 * math.log(2)) + size / 2 * math.log(
        distribution.weight
    )
    for j in range(size):
        value -= math.lgamma((distribution.degrees - j) / 2)
    return value


@compiled
def trace(distribution: NormalWishart, factor: np.ndarray) -> float:
    """Of covariance^-1 scale."""
    relative = divide(factor, distribution.root).reshape(factor.size)
    return dot(relative, relative)


@compiled
def energy(distribution: NormalWishart, mean: np.ndarray, factor: np.ndarray) -> float:
    """-2 times the exponent of the density."""
    gap = np.empty(len(mean))
    for j in range(len(mean)):
        gap[j] = mean[j] - distribution.centre[j]
    return trace(distribution, factor) + distribution.weight * solve_lower(factor, gap, len(gap))


@compiled
def log_kernel(distribution: NormalWishart, mean: np.ndarray, factor: np.ndarray) -> float:
    """The log density of the mean and the covariance, up to a constant."""
    return -(distribution.degrees + len(mean) + 2) * log_determinant(factor) - energy(distribution, mean, factor) / 2


def draw_by_textbook(
    mean: float, mean_sd: float, degrees: float, scale: np.ndarray, count: int, rng: Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Means and factors for simulation, by a route that shares nothing with `draw`."""
    size = len(scale)
    bartlett = np.tril(rng.normal(size=(count, size, size)), -1)
    bartlett[:, range(size), range(size)] = np.sqrt(rng.chisquare(degrees - np.arange(size), (count, size)))
    halves = np.linalg.cholesky(np.linalg.inv(scale)) @ bartlett
    factors = np.linalg.cholesky(np.linalg.inv(halves @ halves.mT))
    return mean + mean_sd * np.einsum("kjh,kh->kj", factors, rng.normal(size=(count, size))), factors
