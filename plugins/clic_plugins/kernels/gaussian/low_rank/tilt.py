"""What a power adds to the low-rank kernel's regressions.

The power is on a row's density with its factors integrated out. With P = covariance[k]^-1 + information,

    density^power  is proportional to  |P|^((1 - power) / 2) * integral of (p(point) p(row | point))^power d point.

So the factors come back as latent variables, at the price of the determinant, here called the tilt. A column adds
precision * loading loading^T to P, and so its own tilt is (1 + precision * loading^T Q loading)^((1 - power) / 2),
where Q is the inverse of P without that column.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from clic.plugin import Fields, compiled
from clic.plugin.maths import draw_log_uniform, draw_normal
from clic_plugins.kernels.common.grouping import sort_by_label
from clic_plugins.kernels.common.linalg import precision_of, solve_lower, solve_upper
from clic_plugins.kernels.gaussian.low_rank.matrices import add, add_outer, root, times
from clic_plugins.kernels.gaussian.low_rank.projections import by_pattern, information

_NOISE_STEPS = 3  # Three random-walk steps do about as much as one Gibbs draw.


class Groups(NamedTuple):
    """Rows with one component and one pattern: their number times (1 - power) / 2, that pattern, and P^-1."""

    exponents: np.ndarray
    patterns: np.ndarray
    inverses: np.ndarray
    observed: np.ndarray


@compiled
def groups(data: Fields, params: Fields, labels: np.ndarray) -> Groups:
    (order, bounds), rank, count = sort_by_label(labels, len(params.mean)), len(data.loadings), 0
    most = min(len(labels), len(params.mean) * len(data.observed))
    exponents, patterns, inverses = np.empty(most), np.empty(most, np.int64), np.zeros((most, rank, rank))
    for k in range(len(params.mean)):
        starts = by_pattern(data, order[bounds[k] : bounds[k + 1]])[2]
        for pattern in range(1, len(starts) - 1):
            if starts[pattern] < starts[pattern + 1]:
                exponents[count] = (starts[pattern + 1] - starts[pattern]) * (1 - data.power) / 2
                patterns[count] = pattern
                matrix = add(precision_of(params.cholesky[k]), 1.0, information(data, params, pattern))
                add(inverses[count], 1.0, precision_of(root(matrix)[0]))
                count += 1
    return Groups(exponents[:count], patterns[:count], inverses[:count], data.observed)


@compiled
def _applied(inverse: np.ndarray, slopes: np.ndarray) -> tuple[np.ndarray, float]:
    """Q loading, and loading^T Q loading. The loading is the first entries of `slopes`."""
    vector, square = times(inverse, slopes), 0.0
    for f in range(len(vector)):
        square += vector[f] * slopes[f]
    return vector, max(square, 0.0)


@compiled
def add_column(groups: Groups, j: int, slopes: np.ndarray, precision: float) -> None:
    """By the Sherman-Morrison formula. A negative precision takes the column out."""
    for g in range(len(groups.patterns)):
        if groups.observed[groups.patterns[g], j]:
            vector, square = _applied(groups.inverses[g], slopes)
            add_outer(groups.inverses[g], -precision / max(1 + precision * square, 1e-15), vector, vector)


@compiled
def _log_tilt(groups: Groups, j: int, slopes: np.ndarray, precision: float) -> tuple[float, np.ndarray]:
    """With its gradient in the slopes."""
    value, gradient = 0.0, np.zeros(len(slopes) - 1)
    for g in range(len(groups.patterns)):
        if groups.observed[groups.patterns[g], j]:
            vector, square = _applied(groups.inverses[g], slopes)
            value += groups.exponents[g] * math.log1p(precision * square)
            for f in range(len(vector)):
                gradient[f] += 2 * groups.exponents[g] * precision * vector[f] / (1 + precision * square)
    return value, gradient


@compiled
def draw_slopes(
    groups: Groups,
    j: int,
    factor: np.ndarray,
    centre: np.ndarray,
    slopes: np.ndarray,
    precision: float,
    rng: Generator,
) -> None:
    """A Langevin step on white = factor^T slopes - centre, which would be standard normal without the tilt.

    Half of the steps are whole: Gibbs draws, if the log tilt is linear. Shorter ones bring a far start in.
    """
    size, step = len(centre), min(1.0, 10 ** (1.5 - 3 * rng.random()))
    spread = math.sqrt(step * (2 - step))
    (old_tilt, gradient), old, new = _log_tilt(groups, j, slopes, precision), np.empty(size), np.empty(size)
    proposal, ratio = slopes.copy(), -old_tilt
    solve_lower(factor, gradient, size)
    for f in range(size):
        old[f], noise = -centre[f], draw_normal(rng)
        for g in range(f, size):
            old[f] += factor[g, f] * slopes[g]
        new[f] = old[f] + step * (gradient[f] - old[f]) + spread * noise
        proposal[f] = new[f] + centre[f]
        ratio += (old[f] ** 2 - new[f] ** 2 + noise**2) / 2
    solve_upper(factor, proposal, size)
    new_tilt, gradient = _log_tilt(groups, j, proposal, precision)
    solve_lower(factor, gradient, size)
    for f in range(size):
        ratio -= ((old[f] - new[f] - step * (gradient[f] - new[f])) / spread) ** 2 / 2
    if draw_log_uniform(rng) < ratio + new_tilt:
        for f in range(size):
            slopes[f] = proposal[f]


@compiled
def draw_precision(
    groups: Groups,
    j: int,
    shape: float,
    rate: float,
    slopes: np.ndarray,
    precision: float,
    rng: Generator,
) -> float:
    """Random-walk steps on the log of the noise precision, which would be Gamma(shape, rate) without the tilt."""
    squares = np.zeros(len(groups.patterns))
    for g in range(len(groups.patterns)):
        if groups.observed[groups.patterns[g], j]:
            squares[g] = _applied(groups.inverses[g], slopes)[1]
    for _ in range(_NOISE_STEPS):
        change = 2.4 * draw_normal(rng) / math.sqrt(shape)
        proposal = precision * math.exp(change)
        ratio = shape * change - rate * (proposal - precision)
        for g, square in enumerate(squares):
            ratio += groups.exponents[g] * math.log((1 + proposal * square) / (1 + precision * square))
        if draw_log_uniform(rng) < ratio:
            precision = proposal
    return precision
