"""A covariance matrix for each cluster."""

import math
from typing import ClassVar

import attrs
import numpy as np
from numpy.random import Generator

from clic.plugin import Fields, Prepared, Table
from clic_plugins.kernels.common.design import Design
from clic_plugins.kernels.common.scaling import SHARED_NOISE_REACH, Scaling
from clic_plugins.kernels.common.screening import independent, report
from clic_plugins.kernels.gaussian.elliptical import Elliptical, prepare_elliptical, simulate
from clic_plugins.kernels.gaussian.form import Form

_CLUSTER_SHARE = 1 / 3  # of a column's variance, which the default prior expects a cluster to have


def _correlations(values: np.ndarray) -> tuple[np.ndarray, int]:
    """The columns' correlations, and over how many rows: the complete ones if they are enough, or else all."""
    complete = ~np.isnan(values).any(axis=1)
    rows = values[complete] if complete.sum() > 2 * values.shape[1] else values[~np.isnan(values).all(axis=1)]
    z = np.nan_to_num(Scaling.of(rows, standardize=True).apply(rows))
    tame = (np.abs(z) < SHARED_NOISE_REACH).all(axis=1)
    z = z[tame] if 2 * tame.sum() > len(z) else np.clip(z, -SHARED_NOISE_REACH, SHARED_NOISE_REACH)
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
