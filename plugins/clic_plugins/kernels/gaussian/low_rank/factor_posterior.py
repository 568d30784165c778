"""The likelihood of a low-rank component's precision matrix, and the centre of its posterior.

A row's projection is normal, so rows that observe the same columns enter through three sums. With
gain = precision (precision + information)^-1, a row's log density is its baseline plus

    (log |gain| + projection^T precision^-1 gain projection) / 2 + mean^T gain (projection - information mean / 2)
"""

import math
from typing import NamedTuple

import numpy as np

from clic.plugin import Fields, compiled
from clic.plugin.maths import dot, total
from clic_plugins.kernels.common.linalg import precision_of, solve_lower, solve_upper
from clic_plugins.kernels.gaussian.low_rank import wishart
from clic_plugins.kernels.gaussian.low_rank.matrices import (
    add,
    add_outer,
    diagonal,
    product,
    root,
    symmetric_product,
    times,
)
from clic_plugins.kernels.gaussian.low_rank.projections import by_pattern, information, projected

_MOST_STEPS = 40


class Rows(NamedTuple):
    """For each pattern of observed columns: sums over its rows, times the power, and one row's information.

    The prior comes along, so that what follows is compiled once for all layouts of `data`.
    """

    counts: np.ndarray
    sums: np.ndarray
    squares: np.ndarray
    information: np.ndarray
    mean_information: np.ndarray
    mean_sd: float
    degrees: float
    rate: float


class GivenPrecision(NamedTuple):
    """The mean's posterior, whose precision is factor factor^T, and each pattern's gain.

    `log_integral` is that of the mean's prior times the likelihood, less (1 + count) log |precision| / 2.
    """

    mean: np.ndarray
    factor: np.ndarray
    gains: np.ndarray
    log_integral: float


@compiled
def summarize(data: Fields, params: Fields, members: np.ndarray) -> Rows:
    (ordered, _, bounds), rank, size = by_pattern(data, members), len(data.loadings), 0
    for pattern in range(1, len(bounds) - 1):
        size += bounds[pattern] < bounds[pattern + 1]
    square, prior = (size, rank, rank), (data.mean_sd, wishart.degrees(data, rank), data.rate)
    counts, sums = np.empty(size), np.empty((size, rank))
    rows = Rows(counts, sums, np.empty(square), np.zeros(square), np.zeros((rank, rank)), *prior)
    for pattern in range(1, len(bounds) - 1):
        own = ordered[bounds[pattern] : bounds[pattern + 1]]
        if len(own):
            size -= 1
            projections, rows.counts[size] = projected(data, params, own), data.power * len(own)
            add(rows.information[size], 1.0, information(data, params, pattern))
            add(rows.mean_information, len(own) / (len(members) - bounds[1]), rows.information[size])
            for f in range(rank):
                rows.sums[size, f] = data.power * total(projections[f])
                for g in range(f + 1):
                    value = data.power * dot(projections[f], projections[g])
                    rows.squares[size, f, g] = rows.squares[size, g, f] = value
    return rows


@compiled
def integrate_mean(rows: Rows, precision: np.ndarray) -> GivenPrecision:
    rank = len(precision)
    gains, mean, value = np.zeros_like(rows.squares), np.zeros(rank), -rank * math.log(rows.mean_sd)
    curvature = add(np.zeros((rank, rank)), rows.mean_sd**-2, precision)
    for p in range(len(gains)):
        factor, log_determinant = root(add(precision.copy(), 1.0, rows.information[p]))
        covariance = precision_of(factor)
        gain = add(gains[p], 1.0, product(precision, covariance))
        add(curvature, rows.counts[p], symmetric_product(gain, rows.information[p]))
        value -= rows.counts[p] * log_determinant
        for f in range(rank):
            mean[f] += dot(gain[f], rows.sums[p])
            value += 0.5 * dot(covariance[f], rows.squares[p, f])
    factor, log_determinant = root(curvature)
    value += 0.5 * solve_lower(factor, mean, rank) - log_determinant
    solve_upper(factor, mean, rank)
    return GivenPrecision(mean, factor, gains, value)


@compiled
def _score(rows: Rows, precision: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Two matrices, expected and observed, whose difference is twice the log posterior's slope in the covariance."""
    rank, given, weight = len(precision), integrate_mean(rows, precision), rows.mean_sd**-2
    expected = add(symmetric_product(given.factor, given.factor), rows.degrees - weight, precision)
    observed = add(np.zeros((rank, rank)), 2 * rows.rate, symmetric_product(precision, precision))
    shifted = times(precision, given.mean)
    add_outer(observed, weight, shifted, shifted)
    for p in range(len(rows.counts)):
        scatter, sums, shifted = rows.squares[p].copy(), rows.sums[p], times(rows.information[p], given.mean)
        for f in range(rank):
            for g in range(rank):
                scatter[f, g] += (rows.counts[p] * shifted[f] - sums[f]) * shifted[g] - shifted[f] * sums[g]
        add(observed, 1.0, symmetric_product(product(given.gains[p], scatter), given.gains[p]))
    return expected, observed


@compiled
def centre(rows: Rows) -> np.ndarray:
    """The covariance at which the score is about 0, by one step of EM and then multiplicative steps.

    EM is exact at once if the factors are as good as known, and crawls if they are not. A rough answer costs only
    acceptances.
    """
    rank, count = rows.sums.shape[1], total(rows.counts)
    prior = rows.degrees
    variance = 2 * rows.rate / prior
    expected, observed = _score(rows, diagonal(rank, 1 / variance))
    covariance = add(diagonal(rank, variance), variance**2 / (prior + count), add(observed, -1.0, expected))
    for _ in range(_MOST_STEPS if count > prior / 4 else 0):  # A few rows barely move the prior.
        expected, observed = _score(rows, precision_of(root(covariance)[0]))
        step = product(precision_of(root(expected)[0]), observed)
        change, weight = 0.0, 0.0
        for f in range(rank):
            weight += dot(expected[f], covariance[f]) / rank
            for g in range(rank):
                change += (step[f, g] - (f == g)) * (step[g, f] - (f == g))
        step = add(diagonal(rank, 0.5), 0.5, step)
        covariance = symmetric_product(product(step, covariance), step)
        # Each step leaves this share of the distance, which is measured in posterior standard deviations.
        degrees = prior + (weight - prior) ** 2 / count
        left = max(1 - degrees / weight, 0.1)
        if change * degrees * (left / (1 - left)) ** 2 < 1:
            break
    return covariance
