"""Each point's density under a normal or t component that is fitted to the other points, each counted by its share.

It is `summaries`' predictive density, with M = diag(prior_scale, kappa_0) + sum share * u * x x^T. A normal point's
weight u is the power. A t point's (see `student`) is taken at the mode of its logarithm, and kept for the next call.
Points with gaps are left out of the fit.
"""

import math

import numpy as np

from clic.plugin import compiled
from clic.plugin.maths import fast_log, total
from clic_plugins.kernels.common.linalg import log_determinant
from clic_plugins.kernels.gaussian.conjugate import Law, absorb, make_law
from clic_plugins.kernels.gaussian.points import Points, fill_gaps, square_distances
from clic_plugins.kernels.gaussian.student import Likelihood

_LEAST_SHARE = 1e-3  # Points with less are not worth their time in the fit.


@compiled
def _fit(prior: Law, power: float, points: Points, shares: np.ndarray, weights: np.ndarray) -> Law:
    """The law given the points. It sets the shares of those that it leaves out to 0."""
    for i in points.incomplete:
        shares[i] = 0.0
    counted, count = np.empty(len(shares) + 1, np.uint32), 0
    for i in range(len(shares)):
        shares[i], counted[count] = shares[i] if shares[i] >= _LEAST_SHARE else 0.0, i
        count += shares[i] > 0
    columns, products = np.empty((len(points.columns), count)), np.empty(count)
    for j in range(len(columns)):
        for place in range(count):
            columns[j, place] = points.columns[j, counted[place]]
    for place in range(count):
        products[place] = shares[counted[place]] * weights[counted[place]]
    centre, scale = prior.centre.copy(), prior.scale.copy()
    weight = absorb(centre, prior.weight, scale, columns, products)
    return make_law(centre, weight, prior.degrees + power * total(shares), scale)


@compiled
def _log_gamma_ratio(degrees: float, power: float, size: int) -> float:
    value = 0.0
    for j in range(size):
        value += math.lgamma((degrees + power - j) / 2) - math.lgamma((degrees - j) / 2)
    return value


@compiled
def _densities(
    model: Likelihood, prior: Law, points: Points, shares: np.ndarray, weights: np.ndarray, out: np.ndarray
) -> None:
    """For one component. `weights` are replaced."""
    size, power, df = len(prior.centre), model.power, model.df
    law, squares = _fit(prior, power, points, shares, weights), np.empty(len(out))
    of_gaps = fill_gaps(points, law.centre, law.root)
    square_distances(points.columns, law.centre, law.root, squares)
    joining = _log_gamma_ratio(law.degrees, power, size)
    leaving = _log_gamma_ratio(max(law.degrees - power, prior.degrees), power, size) - joining
    joining -= power * (log_determinant(law.root) + math.log(law.weight) / 2)
    for i in range(len(out)):
        own, leverage = shares[i] * weights[i], min(squares[i], 1e100) + 1 / law.weight
        left = max(1 - own * leverage, 1e-12)  # |M| without the point, over |M|
        kappa, degrees = max(law.weight - own, prior.weight), law.degrees - power * shares[i] + power
        leverage, weight, value = leverage / left, power, joining + shares[i] * leaving
        if df < np.inf:
            shape, rate = power * (df + points.observed[i]), df + size / (kappa + power)
            square = max(leverage * kappa - 1, 0.0) / (kappa + power)
            linear = rate + (degrees - shape) * square
            weight = 2 * shape / max(linear + math.sqrt(linear**2 + 4 * shape * rate * square), 1e-12)
            value += (shape * fast_log(weight) - df * weight) / 2
        value += ((degrees - size) * fast_log(1 + weight / kappa) + power * fast_log(kappa / left)) / 2
        out[i], weights[i] = value - degrees / 2 * fast_log(1 + weight * leverage), weight
    for place, i in enumerate(points.incomplete):  # `of_gaps` is for the scale matrix, a multiple of the covariance.
        out[i] -= power * (of_gaps[place] + (size - points.observed[i]) * math.log(law.degrees) / 2)


@compiled
def fill_held_out(
    model: Likelihood,
    prior: Law,
    points: Points,
    rows: np.ndarray,
    shares: np.ndarray,
    memory: np.ndarray,
    out: np.ndarray,
) -> None:
    """`Kernel.held_out`. `points` are those of `rows` that have any value, in their order."""
    count, place = len(points.rows), 0
    places, own, weights, densities = np.empty(count, np.uint32), np.empty(count), np.empty(count), np.empty(count)
    for i in range(count):
        while rows[place] != points.rows[i]:
            place += 1
        places[i] = place
    out.fill(0.0)
    for k in range(len(out)):
        for i in range(count):
            own[i], weights[i] = shares[k, places[i]], memory[k, places[i]] or model.power
        _densities(model, prior, points, own, weights, densities)
        for i in range(count):
            out[k, places[i]], memory[k, places[i]] = densities[i], weights[i]
