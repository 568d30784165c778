"""One covariance matrix for all clusters, with the prior of the full form."""

import math

import numpy as np
from numpy.random import Generator

from clic.plugin import Fields, compiled
from clic.plugin.maths import dot, total
from clic_plugins.kernels.common.effects import draw_effects_prior
from clic_plugins.kernels.common.grouping import occupied, sort_by_label
from clic_plugins.kernels.common.linalg import cholesky, invert, log_determinant, solve_lower, solve_upper
from clic_plugins.kernels.common.scaling import SHARED_NOISE_REACH
from clic_plugins.kernels.gaussian import conjugate, steps, student
from clic_plugins.kernels.gaussian.elliptical import derive_sd, fill_densities
from clic_plugins.kernels.gaussian.full import Full
from clic_plugins.kernels.gaussian.joint_effects import draw_effects
from clic_plugins.kernels.gaussian.points import Points, add_gap_covariances, fill_gaps, gather_points


@compiled
def _mean_posterior(data: Fields, points: Points, factor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For w = factor^-1 (mean - the prior's mean): the Cholesky factor of its precision, and its mean.

    Each point gives the identity, less what its gaps hide.
    """
    size, count = len(factor), len(points.rows)
    fill_gaps(points, np.full(size, data.mean), factor)
    precision, centre = np.zeros((size, size)), np.empty(size)
    for j in range(size):
        centre[j] = data.power * (total(points.columns[j]) - count * data.mean)
        precision[j, j] = data.mean_sd**-2 + data.power * count
    solve_lower(factor, centre, size)
    if len(points.incomplete):
        hidden, inverse, product = np.zeros((size, size)), invert(factor), np.empty(size)
        add_gap_covariances(points, factor, data.power, hidden)
        for j in range(size):
            for h in range(size):
                product[h] = dot(inverse[j], hidden[h])
            for h in range(j + 1):
                precision[j, h] -= dot(product, inverse[h])
    cholesky(precision, size)
    solve_lower(precision, centre, size)
    solve_upper(precision, centre, size)
    return precision, centre


@compiled
def _unwhiten(data: Fields, factor: np.ndarray, white: np.ndarray, mean: np.ndarray) -> None:
    for j in range(len(mean)):
        mean[j] = data.mean + dot(factor[j], white)


@compiled
def _draw_component(data: Fields, params: Fields, rows: np.ndarray, k: int, rng: Generator) -> None:
    root, centre = _mean_posterior(data, gather_points(data, params, rows), params.cholesky)
    white = np.empty(len(centre))
    for j in range(len(white)):
        white[j] = rng.standard_normal()
    solve_upper(root, white, len(white))
    for j in range(len(white)):
        white[j] += centre[j]
    _unwhiten(data, params.cholesky, white, params.mean[k])


@compiled
def _draw_matrix(data: Fields, params: Fields, labels: np.ndarray, used: np.ndarray, rng: Generator) -> None:
    """Update the matrix, and a shift of all the `used` means: together they are one component for the residuals.

    Its prior is the matrix's, given the differences between those means. The caller draws the means afresh.
    """
    size, scale = len(params.sd), data.prior_scale.copy()
    lacking, centre = np.empty((size, len(used))), np.zeros(size)
    for j in range(size):
        for place, k in enumerate(used):
            lacking[j, place] = data.mean - params.mean[k, j]
    weight = conjugate.absorb(centre, 0.0, scale, lacking, np.full(len(used), data.mean_sd**-2))
    prior, shift = conjugate.make_law(centre, weight, data.prior_degrees + len(used) - 1, scale), np.zeros(size)
    rows = np.empty(len(labels), np.int32)
    for i in range(len(rows)):
        rows[i] = i
    points = gather_points(data, params, rows)
    for j in range(size):
        for i, row in enumerate(points.rows):
            points.columns[j, i] -= params.mean[labels[row], j]
    steps.move(
        student.likelihood_of(data), getattr(data, "has_latent", None), prior, points, shift, params.cholesky, rng
    )


class Tied(Full):
    """y ~ N(mean[k], cholesky cholesky^T), with mean[k] ~ N(mean, mean_sd^2 covariance)."""

    tied, reach = True, SHARED_NOISE_REACH

    @staticmethod
    @compiled
    def log_density(data: Fields, params: Fields, rows: np.ndarray, out: np.ndarray) -> None:
        fill_densities(data, params, params.cholesky.reshape((1, *params.cholesky.shape)), rows, out)

    @staticmethod
    @compiled
    def update(data: Fields, params: Fields, labels: np.ndarray, rng: Generator) -> None:
        (order, bounds), factors = (
            sort_by_label(labels, len(params.mean)),
            params.cholesky.reshape((1, *params.cholesky.shape)),
        )
        draw_effects(data, params, getattr(params, "coefficient", None), factors, order, bounds, rng)
        _draw_matrix(data, params, labels, occupied(bounds), rng)
        derive_sd(params.cholesky, params.sd)
        for k in range(len(params.mean)):
            _draw_component(data, params, order[bounds[k] : bounds[k + 1]], k, rng)

    draw_component = staticmethod(_draw_component)

    @staticmethod
    @compiled
    def log_evidence(data: Fields, params: Fields, rows: np.ndarray, k: int) -> float:
        """Prior times likelihood over posterior, taken at the posterior's mean."""
        points = gather_points(data, params, rows)
        root, centre = _mean_posterior(data, points, params.cholesky)
        mean, squares, densities = np.empty(len(centre)), np.empty(len(points.rows)), np.empty(len(points.rows))
        _unwhiten(data, params.cholesky, centre, mean)
        student.log_densities(student.likelihood_of(data), points, mean, params.cholesky, squares, densities)
        value = data.power * total(densities) - dot(centre, centre) / (2 * data.mean_sd**2)
        return value - len(centre) * math.log(data.mean_sd) - log_determinant(root)

    @staticmethod
    @compiled
    def log_prior(data: Fields, params: Fields, k: int) -> float:
        gap = params.mean[k].copy()
        for j in range(len(gap)):
            gap[j] -= data.mean
        return -solve_lower(params.cholesky, gap, len(gap)) / (2 * data.mean_sd**2)

    def draw_prior(self, data: Fields, params: Fields, rng: Generator) -> None:
        params.cholesky = conjugate.draw_by_textbook(0.0, 1.0, data.prior_degrees, data.prior_scale, 1, rng)[1][0]
        params.sd = np.linalg.norm(params.cholesky, axis=-1)
        params.mean = data.mean + data.mean_sd * rng.normal(size=params.mean.shape) @ params.cholesky.T
        draw_effects_prior(data, params, rng)
