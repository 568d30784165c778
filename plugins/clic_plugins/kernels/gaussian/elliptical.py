"""Normal and t components with a matrix each: one family, in which `df` infinite gives the normal.

y ~ t(df, mean[k] + the shift of `adjust`, matrix[k]), with matrix[k] = cholesky[k] cholesky[k]^T. The prior is
matrix[k] ~ inverse Wishart(prior_degrees, prior_scale) and mean[k] ~ N(mean, mean_sd^2 matrix[k]). The power applies to
the density of a row's observed values.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.random import Generator

from clic.plugin import Fields, Kernel, Parameter, Prepared, Table, compiled
from clic.plugin.maths import HALF_LOG_2_PI, dot
from clic_plugins.kernels.common.design import Design
from clic_plugins.kernels.common.effects import draw_effects_prior, shifts, with_effects
from clic_plugins.kernels.common.grouping import sort_by_label
from clic_plugins.kernels.common.hellinger import multivariate_distances
from clic_plugins.kernels.common.scaling import Scaling
from clic_plugins.kernels.gaussian import conjugate, steps, student, summaries
from clic_plugins.kernels.gaussian.conjugate import Law
from clic_plugins.kernels.gaussian.held_out import fill_held_out
from clic_plugins.kernels.gaussian.joint_effects import draw_effects
from clic_plugins.kernels.gaussian.points import gather_points
from clic_plugins.kernels.gaussian.student import likelihood_of

_MOST_INCOMPLETE = 0.2  # of the rows, for `held_out`, which fits to the complete ones


def prepare_elliptical(
    table: Table,
    values: np.ndarray,
    *,
    prior_scale: np.ndarray,
    prior_degrees: float,
    df: float = math.inf,
    mean: float = 0.0,
    mean_sd: float = 3.0,
    effect_sd: Any = 1.0,
    scaling: Scaling | None = None,
    dimensions: Sequence[Any] | None = None,
    tied: bool = False,
) -> Prepared:
    """For (entity, dimension) `values` on the scale of the priors, with NaN for missing.

    Args:
        table: gives the power and the columns to adjust for.
        scaling: what turns `values` back into the user's units.
        dimensions: their labels, if they are not the table's columns. No parameter is then reported.
        tied: declare one matrix for all components.
    """
    size, design, own = values.shape[1], Design.of(table), () if tied else ("component",)
    centre, scale = scaling = scaling or Scaling(np.zeros(size), np.ones(size))
    along, report = ("column", True) if dimensions is None else ("dimension", False)
    observed = (~np.isnan(values)).sum(axis=1).astype(np.int32)
    data = {
        "y": values,
        "observed": observed,
        "power": table.power,
        "df": float(df),
        "constants": np.array([_log_constant(df, count) for count in range(size + 1)]),
        "prior_scale": np.array(prior_scale, float),
        "prior_degrees": float(prior_degrees),
        "mean": float(mean),
        "mean_sd": float(mean_sd),
        "centre": centre,
        "scale": scale,
    }
    incomplete = np.count_nonzero((observed > 0) & (observed < size))
    if df < math.inf or design.names or incomplete:
        data["has_latent"] = True
    parameters = {
        "mean": Parameter(("component", along), scale=scale, shift=centre, report=report),
        "sd": Parameter(
            (*own, along),
            start=1.0,
            scale=scale / math.sqrt(1 - 2 / df if df > 2 else 1),
            report=report and df > 2,
            free=False,
        ),
        "cholesky": Parameter(
            (*own, along, f"other_{along}"),
            start=np.eye(size),
            scale=scale[:, None],
            report=False,
            free=np.tri(size, dtype=bool),
            positive=np.eye(size, dtype=bool),
        ),
    }
    coords = (
        {"other_column": table.columns} if dimensions is None else {along: dimensions, f"other_{along}": dimensions}
    )
    prepared = Prepared(
        data,
        parameters,
        coords=coords,
        features=values,
        log_jacobian=scaling.log_jacobian(values),
        power=table.power,
        summary=0 if tied else summaries.summary_width(data),
        holds_out=not tied and bool(incomplete <= _MOST_INCOMPLETE * np.count_nonzero(observed)),
    )
    return with_effects(prepared, design, values, effect_sd, scale, along)


def _log_constant(df: float, size: int) -> float:
    if df == math.inf:
        return -size * HALF_LOG_2_PI
    return math.lgamma((df + size) / 2) - math.lgamma(df / 2) - size / 2 * math.log(df * math.pi)


@compiled
def prior_of(data: Fields) -> Law:
    centre = np.full(len(data.prior_scale), data.mean)
    return conjugate.make_law(centre, data.mean_sd**-2, data.prior_degrees, data.prior_scale)


@compiled
def fill_densities(data: Fields, params: Fields, factors: np.ndarray, rows: np.ndarray, out: np.ndarray) -> None:
    """`Kernel.log_density`. `factors` may be one for all."""
    points = gather_points(data, params, rows)
    count = len(points.rows)
    squares, model = np.empty(count), likelihood_of(data)
    for k in range(len(out)):
        own, place = out[k], count
        student.log_densities(model, points, params.mean[k], factors[k % len(factors)], squares, own[:count])
        for i in range(len(rows) - 1 if count < len(rows) else -1, -1, -1):  # Make room for rows with no value.
            seen = data.observed[rows[i]] > 0
            place -= seen
            own[i] = own[place] if seen else 0.0


@compiled
def derive_sd(factor: np.ndarray, sd: np.ndarray) -> None:
    for j in range(len(sd)):
        sd[j] = math.sqrt(dot(factor[j], factor[j]))


class Elliptical(Kernel):
    """All of a kernel but `prepare`, which is to call `prepare_elliptical`."""

    __slots__ = ()

    @staticmethod
    @compiled
    def log_density(data: Fields, params: Fields, rows: np.ndarray, out: np.ndarray) -> None:
        fill_densities(data, params, params.cholesky, rows, out)

    @staticmethod
    @compiled
    def update(data: Fields, params: Fields, labels: np.ndarray, rng: Generator) -> None:
        (order, bounds), prior = sort_by_label(labels, len(params.mean)), prior_of(data)
        draw_effects(data, params, getattr(params, "coefficient", None), params.cholesky, order, bounds, rng)
        for k in range(len(params.mean)):
            points = gather_points(data, params, order[bounds[k] : bounds[k + 1]])
            steps.move(
                likelihood_of(data),
                getattr(data, "has_latent", None),
                prior,
                points,
                params.mean[k],
                params.cholesky[k],
                rng,
            )
            derive_sd(params.cholesky[k], params.sd[k])

    @staticmethod
    @compiled
    def draw_component(data: Fields, params: Fields, rows: np.ndarray, k: int, rng: Generator) -> None:
        points = gather_points(data, params, rows)
        model, has_latent = likelihood_of(data), getattr(data, "has_latent", None)
        steps.propose(model, has_latent, prior_of(data), points, params.mean[k], params.cholesky[k], rng)

    @staticmethod
    @compiled
    def log_evidence(data: Fields, params: Fields, rows: np.ndarray, k: int) -> float:
        points = gather_points(data, params, rows)
        model, has_latent = likelihood_of(data), getattr(data, "has_latent", None)
        return steps.weigh(model, has_latent, prior_of(data), points, params.mean[k], params.cholesky[k])

    @staticmethod
    @compiled
    def held_out(
        data: Fields, params: Fields, rows: np.ndarray, shares: np.ndarray, memory: np.ndarray, out: np.ndarray
    ) -> None:
        fill_held_out(likelihood_of(data), prior_of(data), gather_points(data, params, rows), rows, shares, memory, out)

    summarize = staticmethod(summaries.summarize)
    log_predictive = staticmethod(summaries.log_predictive)
    move_row = staticmethod(summaries.move_row)

    @staticmethod
    @compiled
    def log_prior(data: Fields, params: Fields, k: int) -> float:
        factor = params.cholesky[k]
        value = conjugate.log_kernel(prior_of(data), params.mean[k], factor)
        for j in range(len(factor)):  # the Jacobian from the matrix to its factor
            value += (len(factor) - j) * math.log(factor[j, j])
        return value

    def draw_prior(self, data: Fields, params: Fields, rng: Generator) -> None:
        params.mean, params.cholesky = conjugate.draw_by_textbook(
            data.mean, data.mean_sd, data.prior_degrees, data.prior_scale, len(params.mean), rng
        )
        params.sd = np.linalg.norm(params.cholesky, axis=-1)
        draw_effects_prior(data, params, rng)

    def draw_data(self, data: Fields, params: Fields, labels: np.ndarray, rng: Generator) -> None:
        data.y = np.where(np.isnan(data.y), np.nan, simulate(data, params, labels, rng))

    def distances(self, data: Fields, params: Fields) -> np.ndarray:
        """For a t, those between normals with the same means and matrices."""
        return multivariate_distances(params.mean, _factors(params) @ _factors(params).mT)

    def expected(self, data: Fields, params: Fields) -> np.ndarray:
        return data.centre + data.scale * (params.mean[:, None] + shifts(data, params))


def simulate(data: Fields, params: Fields, labels: np.ndarray, rng: Generator) -> np.ndarray:
    """New (entity, dimension) values, on the scale of the priors."""
    noise, factors = rng.normal(size=data.y.shape), _factors(params)
    for k in np.unique(labels):
        noise[labels == k] = noise[labels == k] @ factors[k].T
    if data.df < math.inf:
        noise /= np.sqrt(rng.chisquare(data.df, (len(labels), 1)) / data.df)
    return params.mean[labels] + shifts(data, params) + noise


def _factors(params: Fields) -> np.ndarray:
    count, size = params.mean.shape
    return np.broadcast_to(params.cholesky, (count, size, size))
