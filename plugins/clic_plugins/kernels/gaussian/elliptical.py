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

from clic.plugin import Fields, Kernel, Move, Parameter, Prepared, Table, compiled
from clic.plugin.maths import HALF_LOG_2_PI, dot
from clic_plugins.kernels.common.design import Design
from clic_plugins.kernels.common.effects import derive_effects, draw_effects_prior, shifts, with_effects
from clic_plugins.kernels.common.grouping import gather, occupied, sort_by_label
from clic_plugins.kernels.common.hellinger import multivariate_distances
from clic_plugins.kernels.common.linalg import draw_from_precision, precision_of
from clic_plugins.kernels.common.scaling import Scaling
from clic_plugins.kernels.gaussian import collapsed, conjugate, steps, student
from clic_plugins.kernels.gaussian.collapsed import fill_held_out
from clic_plugins.kernels.gaussian.conjugate import NormalWishart
from clic_plugins.kernels.gaussian.student import gather_points, likelihood_of

# The effects of `adjust` on components with full matrices, drawn together with the components' means.
#
# The two are confounded wherever a cluster is not spread evenly over the terms, so drawing them in turn would crawl.
# Weights and filled gaps serve at any power here: the factor that a gap leaves over is free of means and effects.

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
        "size_walk": Move("size of the matrix"),
    }
    incomplete = np.count_nonzero((observed > 0) & (observed < size))
    if df < math.inf or design.names or incomplete:
        data["has_latent"] = True
    if incomplete and table.power < 1:
        data["hamiltonian"] = Move("Hamiltonian step")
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
        summary=0 if tied else collapsed.summary_width(data),
        holds_out=not tied and bool(incomplete <= _MOST_INCOMPLETE * np.count_nonzero(observed)),
    )
    return with_effects(prepared, design, values, effect_sd, scale, along)


def _log_constant(df: float, size: int) -> float:
    if df == math.inf:
        return -size * HALF_LOG_2_PI
    return math.lgamma((df + size) / 2) - math.lgamma(df / 2) - size / 2 * math.log(df * math.pi)


@compiled
def prior_of(data: Fields) -> NormalWishart:
    centre = np.full(len(data.prior_scale), data.mean)
    return conjugate.normal_wishart(centre, data.mean_sd**-2, data.prior_degrees, data.prior_scale)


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
            steps.move(data, getattr(data, "has_latent", None), prior, points, params.mean[k], params.cholesky[k], rng)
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

    summarize = staticmethod(collapsed.summarize)
    log_predictive = staticmethod(collapsed.log_predictive)
    move_row = staticmethod(collapsed.move_row)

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
