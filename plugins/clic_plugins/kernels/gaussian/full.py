"""A covariance matrix for each cluster, or one for all."""

import math
from typing import ClassVar

import attrs
import numpy as np
from numpy.random import Generator

from clic.plugin import Fields, Prepared, Table, compiled
from clic.plugin.maths import cholesky, dot, solve_lower, solve_upper, total
from clic_plugins.kernels.common.design import Design
from clic_plugins.kernels.common.effects import draw_effects_prior
from clic_plugins.kernels.common.grouping import occupied, sort_by_label
from clic_plugins.kernels.common.linalg import invert, log_determinant
from clic_plugins.kernels.common.scaling import SHARED_NOISE_REACH, Scaling
from clic_plugins.kernels.common.screening import independent, report
from clic_plugins.kernels.gaussian import conjugate, steps, student
from clic_plugins.kernels.gaussian.elliptical import (
    Elliptical,
    derive_sd,
    draw_effects,
    fill_densities,
    prepare_elliptical,
    simulate,
)
from clic_plugins.kernels.gaussian.form import Form
from clic_plugins.kernels.gaussian.student import Points, add_gap_covariances, fill_gaps, gather_points

_CLUSTER_SHARE = 1 / 3  # of a column's variance, which the default prior expects a cluster to have


def _correlations(values: np.ndarray) -> tuple[np.ndarray, int]:
    """The columns' correlations, and over how many rows: the complete ones if they are enough, or else all."""
    complete = ~np.isnan(values).any(axis=1)
    rows = values[complete] if complete.sum() > 2 * values.shape[1] else values[~np.isnan(values).all(axis=1)]
    z = np.nan_to_num(Scaling.of(rows, standardize=True).apply(rows))
    ordinary = (np.abs(z) < SHARED_NOISE_REACH).all(axis=1)
    z = z[ordinary] if 2 * ordinary.sum() > len(z) else np.clip(z, -SHARED_NOISE_REACH, SHARED_NOISE_REACH)
    z -= z.mean(axis=0)
    return z.T @ z / max(len(z) - 1, 1), len(z)


def narrowed(values: np.ndarray) -> np.ndarray:
    """The identity, made smaller along any direction in which it would expect a cluster to outspread all the rows.

    Such a prior charges each cluster for being thin where the whole table is, and so merges them.
    """
    correlations, count = _correlations(values)
    variances, directions = np.linalg.eigh(correlations)
    return directions * np.minimum((np.maximum(variances, 0) + 1 / (count + 1) ** 2) / _CLUSTER_SHARE, 1) @ directions.T


def without_sums(table: Table) -> Table:
    """`table` without columns that follow from earlier ones, along which every cluster would have no width."""
    values = table.numbers()
    complete = values[~np.isnan(values).any(axis=1)]
    if len(complete) <= 2 * values.shape[1]:
        return table
    z = Scaling.of(complete, standardize=True).apply(complete)
    covariance, names = np.atleast_2d(np.cov(z.T)), np.array(table.columns, dtype=object)
    kept = independent(covariance) | (np.diag(covariance) < 1e-10) | (np.abs(z).max() > 1e3)
    report(table, names[~kept].tolist(), "a linear combination of earlier columns")
    return table.select(names[kept])


@attrs.frozen
class Full(Elliptical, Form):
    """With d columns, matrix ~ inverse Wishart(d - 1 + 2 shape, 2 rate I), or `narrowed` in place of I.

    Each variance is then inverse Gamma(shape, rate), as in the diagonal form.
    """

    df: float = attrs.field(default=math.inf, kw_only=True)
    collinear: bool = attrs.field(default=False, kw_only=True)

    tied: ClassVar[bool] = False

    def prepare(self, table: Table) -> Prepared:
        values, scaling, effect_sd = self.scaled(table)
        prior, shape = self.prior, np.eye(values.shape[1])
        if self.collinear:
            shape = narrowed(Design.of(table.fitted).residuals(self.scaled(table.fitted)[0]))
        return prepare_elliptical(
            table,
            values,
            prior_scale=2 * prior.rate * shape,
            prior_degrees=len(shape) - 1 + 2 * prior.shape,
            df=self.df,
            mean=prior.mean,
            mean_sd=prior.mean_sd,
            effect_sd=effect_sd,
            scaling=scaling,
            tied=self.tied,
        )

    def draw_values(self, data: Fields, params: Fields, labels: np.ndarray, rng: Generator) -> np.ndarray:
        return data.centre + data.scale * simulate(data, params, labels, rng)


# One covariance matrix for all clusters, with the prior of the full form.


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
    prior, shift = conjugate.normal_wishart(centre, weight, data.prior_degrees + len(used) - 1, scale), np.zeros(size)
    rows = np.empty(len(labels), np.int32)
    for i in range(len(rows)):
        rows[i] = i
    points = gather_points(data, params, rows)
    for j in range(size):
        for i, row in enumerate(points.rows):
            points.columns[j, i] -= params.mean[labels[row], j]
    steps.move(data, getattr(data, "has_latent", None), prior, points, shift, params.cholesky, rng)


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
