"""A linear regression in each cluster, and one whose slopes may be zero."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import attrs
import numpy as np
from numpy.random import Generator

from clic.plugin import (
    Fields,
    Kernel,
    Parameter,
    Prepared,
    Table,
    as_names,
    as_number,
    checked,
    choice,
    compiled,
    flag,
    hookimpl,
    positive,
)
from clic.plugin.maths import HALF_LOG_2_PI, cholesky, dot, draw_gamma, draw_normal, solve_upper
from clic_plugins.kernels.common.design import Design, review_design, terms
from clic_plugins.kernels.common.effects import add_shifts, derive_effects, draw_effects_prior, shifts, with_effects
from clic_plugins.kernels.common.grouping import gather, observed_rows, occupied, sort_by_label
from clic_plugins.kernels.common.hellinger import normal_log_affinity
from clic_plugins.kernels.common.linalg import draw_from_precision
from clic_plugins.kernels.common.scaling import OWN_NOISE_REACH, SHARED_NOISE_REACH, Scaling, review, standardized
from clic_plugins.kernels.common.screening import informative, multiples, report, varying
from clic_plugins.kernels.common.selection import as_beta
from clic_plugins.kernels.default.tightest_line import tightest_spread

# What `Regression` and `SpikeSlab` share.
#
# `data.x` is (term, entity), and term 0 is the intercept: all zeros if there is none. So the model with zero
# slopes is the leading 1 by 1 block of the full one, and one Cholesky factor serves both.

NO_SPIKE, VIEW_SPIKE, CLUSTER_SPIKE = range(3)


@compiled
def _gather_outcome(data: Fields, params: Fields, rows: np.ndarray, out: np.ndarray) -> None:
    gather(data.y, rows, out)
    add_shifts(data, getattr(params, "coefficient", None), 0, rows, -1.0, out)


@compiled
def _products(z: np.ndarray, weight: float) -> np.ndarray:
    """The lower triangle of weight * z z^T."""
    sums = np.empty((len(z), len(z)))
    for t in range(len(z)):
        for u in range(t + 1):
            sums[t, u] = weight * dot(z[t], z[u])
    return sums


@compiled
def _sums(data: Fields, params: Fields, rows: np.ndarray) -> tuple[np.ndarray, float]:
    """`_products` of z = (x, y) over the rows whose y is observed, and their count. Each counts for `data.power`."""
    rows, terms = observed_rows(data.y, rows), len(data.x)
    z = np.empty((terms + 1, len(rows)))
    for t in range(terms):
        gather(data.x[t], rows, z[t])
    _gather_outcome(data, params, rows, z[terms])
    return _products(z, data.power), data.power * len(rows)


@compiled
def _factor(data: Fields, sums: np.ndarray, sd: float) -> np.ndarray:
    """The Cholesky factor of the coefficients' posterior precision; its last row whitens their mean."""
    size = len(sums)
    factor = np.empty((size, size))
    for t in range(size):
        for u in range(t + 1):
            factor[t, u] = sums[t, u] / sd**2
        factor[t, t] += data.coefficient_sd**-2 if t < size - 1 else 1e-300
    cholesky(factor, size)
    return factor


@compiled
def _log_gain(data: Fields, factor: np.ndarray, first: int, stop: int) -> float:
    """The log Bayes factor for adding the terms first .. stop - 1 to the earlier ones."""
    total = 0.0
    for t in range(first, stop):
        total += 0.5 * factor[-1, t] ** 2 - math.log(factor[t, t] * data.coefficient_sd)
    return total


@compiled
def _draw_flag(rng: Generator, probability: float, log_factor: float) -> bool:
    """Draw 'the slopes are zero', given its prior probability and the log Bayes factor against it."""
    return rng.random() * (1 + math.exp(log_factor + math.log1p(-probability) - math.log(probability))) < 1


@compiled
def _draw_coefficients(data: Fields, params: Fields, sums: np.ndarray, k: int, rng: Generator) -> float:
    """Draw component k's indicator, with its slopes integrated out, and then those. Returns the squared residuals."""
    terms, factor = len(data.x), _factor(data, sums, params.cluster_sd[k])
    zero = data.spike == VIEW_SPIKE and params.null == 1
    if data.spike == CLUSTER_SPIKE:
        zero = _draw_flag(rng, params.null_weight, _log_gain(data, factor, 1, terms))
    beta, used = np.zeros(terms), 1 if zero else terms
    for t in range(used):
        beta[t] = factor[terms, t] + draw_normal(rng)
    solve_upper(factor, beta, used)
    params.cluster_null[k], params.level[k], params.intercept[k] = zero, beta[0], beta[0] * data.has_intercept
    residuals = sums[terms, terms]
    for t in range(terms):
        residuals += beta[t] * (beta[t] * sums[t, t] - 2 * sums[terms, t])
        for u in range(t):
            residuals += 2 * beta[t] * beta[u] * sums[t, u]
        if t > 0:
            params.slope[k, t - 1] = beta[t]
            params.intercept[k] += beta[t] * data.origin[t - 1]
    return max(residuals, 0.0)


@compiled
def _draw_sd(data: Fields, count: float, residuals: float, rng: Generator) -> float:
    return math.sqrt((data.rate + residuals / 2) / draw_gamma(rng, data.shape + count / 2))


@compiled
def _rough_residuals(data: Fields, sums: np.ndarray, count: float) -> tuple[float, float]:
    """The count and squared residuals of a ridge fit, from which a cluster's own sd is proposed."""
    variance = data.rate / data.shape
    residuals = _factor(data, sums, math.sqrt(variance))[-1, -1] ** 2 * variance
    return max(count - len(data.x), count / 2), residuals


@compiled
def _log_sd_density(data: Fields, count: float, residuals: float, sd: float) -> float:
    shape, rate = data.shape + count / 2, data.rate + residuals / 2
    return shape * math.log(rate / sd**2) - math.lgamma(shape) - rate / sd**2


@compiled
def log_density(data: Fields, params: Fields, rows: np.ndarray, out: np.ndarray) -> None:
    values, y = np.empty(len(rows)), np.empty(len(rows))
    _gather_outcome(data, params, rows, y)
    for k in range(len(out)):
        out[k].fill(params.level[k] * data.has_intercept)
    for t in range(1, len(data.x)):
        gather(data.x[t], rows, values)
        for k in range(len(out)):
            fitted, slope = out[k], params.slope[k, t - 1]
            for i in range(len(rows)):
                fitted[i] += slope * values[i]
    for k in range(len(out)):
        own, sd = out[k], params.cluster_sd[k]
        constant, factor = -math.log(sd) - HALF_LOG_2_PI, -0.5 / sd**2
        for i in range(len(rows)):
            own[i] = constant + factor * (y[i] - own[i]) ** 2 if y[i] == y[i] else 0.0


@compiled
def draw_component(data: Fields, params: Fields, rows: np.ndarray, k: int, rng: Generator) -> None:
    sums, count = _sums(data, params, rows)
    params.cluster_sd[k] = params.sd
    if not data.shared_noise:
        params.cluster_sd[k] = _draw_sd(data, *_rough_residuals(data, sums, count), rng)
    _draw_coefficients(data, params, sums, k, rng)


@compiled
def log_evidence(data: Fields, params: Fields, rows: np.ndarray, k: int) -> float:
    (sums, count), sd = _sums(data, params, rows), params.cluster_sd[k]
    factor = _factor(data, sums, sd)
    total = _log_gain(data, factor, 0, 1) - count * (HALF_LOG_2_PI + math.log(sd)) - sums[-1, -1] / (2 * sd**2)
    gain = _log_gain(data, factor, 1, len(data.x))
    if data.spike == CLUSTER_SPIKE:
        total += np.logaddexp(math.log(params.null_weight), math.log1p(-params.null_weight) + gain)
    elif data.spike == NO_SPIKE or params.null == 0:
        total += gain
    if not data.shared_noise:
        rough_count, residuals = _rough_residuals(data, sums, count)
        total += _log_sd_density(data, 0.0, 0.0, sd) - _log_sd_density(data, rough_count, residuals, sd)
    return total


@compiled
def _draw_spike(data: Fields, params: Fields, order: np.ndarray, bounds: np.ndarray, rng: Generator) -> None:
    """Draw the view's indicator, with all slopes integrated out, and the spike's weight."""
    zeros, others, gain = data.null_prior[0], data.null_prior[1], 0.0
    for k in range(len(bounds) - 1):
        rows = order[bounds[k] : bounds[k + 1]]
        if len(rows) and data.spike == VIEW_SPIKE:
            gain += _log_gain(data, _factor(data, _sums(data, params, rows)[0], params.cluster_sd[k]), 1, len(data.x))
        elif len(rows):
            zeros, others = zeros + params.cluster_null[k], others + 1 - params.cluster_null[k]
    if data.spike == VIEW_SPIKE:
        params.null = _draw_flag(rng, zeros / (zeros + others), gain)
        zeros, others = zeros + params.null, others + 1 - params.null
    share = draw_gamma(rng, zeros)
    params.null_weight = share / (share + draw_gamma(rng, others))


@compiled
def _draw_effects(
    data: Fields, params: Fields, coefficient: np.ndarray | None, order: np.ndarray, bounds: np.ndarray, rng: Generator
) -> None:
    """Draw the coefficients of `adjust` with the clusters' lines integrated out; the caller draws those next."""
    if coefficient is not None:
        count = len(coefficient)
        left = np.zeros((count + 1, count + 1))
        for k in occupied(bounds):
            rows, own = (
                observed_rows(data.y, order[bounds[k] : bounds[k + 1]]),
                1 if params.cluster_null[k] else len(data.x),
            )
            z = np.empty((own + count + 1, len(rows)))
            for t in range(len(z)):
                gather(data.x[t] if t < own else data.design[t - own] if t < own + count else data.y, rows, z[t])
            sums = _products(z, data.power / params.cluster_sd[k] ** 2)
            for pivot in range(own):  # Eliminating a coefficient integrates it out.
                for t in range(pivot + 1, len(z)):
                    for u in range(pivot + 1, t + 1):
                        sums[t, u] -= sums[t, pivot] * sums[u, pivot] / (sums[pivot, pivot] + data.coefficient_sd**-2)
            for t in range(count + 1):
                for u in range(t + 1):
                    left[t, u] += sums[own + t, own + u]
        for t in range(count):
            left[t, t] += data.effect_sd[0] ** -2
        draw_from_precision(left, left[count], count, rng)
        for t in range(count):
            coefficient[t, 0] = left[count, t]
        derive_effects(data, params)


@compiled
def update(data: Fields, params: Fields, labels: np.ndarray, rng: Generator) -> None:
    order, bounds = sort_by_label(labels, len(params.level))
    _draw_effects(data, params, getattr(params, "coefficient", None), order, bounds, rng)
    if data.spike != NO_SPIKE:
        _draw_spike(data, params, order, bounds, rng)
    seen, all_residuals, in_null = 0.0, 0.0, 0.0
    for k in range(len(params.level)):
        rows = order[bounds[k] : bounds[k + 1]]
        sums, count = _sums(data, params, rows)
        if len(rows) == 0:
            params.cluster_sd[k] = 1.0
        residuals = _draw_coefficients(data, params, sums, k, rng)
        if not data.shared_noise:
            params.cluster_sd[k] = _draw_sd(data, count, residuals, rng)
        seen, all_residuals, in_null = (
            seen + count,
            all_residuals + residuals,
            in_null + len(rows) * params.cluster_null[k],
        )
    if data.spike == CLUSTER_SPIKE:
        params.null = in_null / len(labels)
    if data.shared_noise:
        params.sd = _draw_sd(data, seen, all_residuals, rng)
        params.cluster_sd.fill(params.sd)


@compiled
def log_prior(data: Fields, params: Fields, k: int) -> float:
    squares, sd = params.level[k] ** 2, params.cluster_sd[k]
    for slope in params.slope[k]:
        squares += slope * slope
    return _log_sd_density(data, 0.0, 0.0, sd) - math.log(sd) - 0.5 * squares / data.coefficient_sd**2


# Outside the sweep: the design matrix, units and simulation.


def _design(table: Table) -> tuple[list[str], np.ndarray]:
    return terms(table, table.covariates, table.fitted.covariates)


def noise_scale_field() -> Any:
    """It has no part in comparisons, so a model equals the same one stored before there was such a setting."""
    return attrs.field(default=None, converter=attrs.converters.optional(_as_scale), kw_only=True, eq=False)


def _as_scale(value: Any) -> float:
    return as_number(value, "noise_scale", positive=True)


class Linear(Kernel):
    """y ~ N(intercept[k] + slope[k] . x, sd^2), for each of the view's columns on its own."""

    __slots__ = ()
    on: tuple[str, ...]
    intercept: bool
    standardize: bool
    noise: str
    coefficient_sd: float
    precision_shape: float
    precision_rate: float
    noise_scale: float | None

    @staticmethod
    def complete_stored(settings: Mapping[str, Any]) -> dict[str, Any]:
        """Fits from before `noise_scale` measured the noise against the whole outcome."""
        return {"noise_scale": 1.0} | dict(settings)

    def choose(self, table: Table) -> Kernel:
        """Against the whole outcome's spread, which holds the lines and their differences, noise is overstated."""
        if self.noise_scale or not self.standardize or (self.precision_shape, self.precision_rate) != (1, 1):
            return self
        x, y = _design(table)[1], standardized(table, True, self._reach, centred=self.intercept)[0]
        x = np.column_stack([np.ones(len(x)), Scaling.of(x, standardize=True).apply(x), Design.of(table).basis])
        scale = min((tightest_spread(x, each) for each in y.T), default=1.0)
        return attrs.evolve(self, noise_scale=scale)  # type: ignore[misc]

    def spike(self) -> tuple[int, tuple[float, float]]:
        """The kind of spike, and the Beta prior of its weight."""
        return NO_SPIKE, (1.0, 1.0)

    @property
    def _reach(self) -> float:
        return SHARED_NOISE_REACH if self.noise == "shared" else OWN_NOISE_REACH

    def covariates(self) -> Sequence[str]:
        return self.on

    def parts(self, table: Table) -> Sequence[tuple[Kernel, Table]]:
        if both := [name for name in table.covariates if name in table.columns]:
            raise table.error(f"the column {both[0]!r} is both an outcome and a predictor. Take it out of one.")
        table, (names, x) = informative(table), _design(table)
        if self.intercept:
            varying(table, names, x, "its slope says nothing")
        for copy, twin in multiples(x).items():
            report(table, [names[copy]], f"a multiple of {names[twin]!r}", "their slopes cannot be told apart")
        review(table, names, x, self.standardize, None)
        review(table, table.columns, table.numbers(), self.standardize, self._reach)
        if table.columns:
            review_design(table)
        return [(self, table.select([column])) for column in table.columns]

    def prepare(self, table: Table) -> Prepared:
        names, x = _design(table)
        x_scaling = Scaling.of(_design(table.fitted)[1], standardize=self.standardize, centred=self.intercept)
        y, scaling = standardized(table, self.standardize, self._reach, centred=self.intercept)
        centre, scale = scaling
        if (lacking := np.argwhere(table.covariates.isna().to_numpy() & ~np.isnan(y))).size:
            raise table.error(
                f"the predictor in {table.place(lacking[0, 0], table.covariates.columns[lacking[0, 1]])} is missing, "
                f"and a regression has no model for predictors. Set {table.columns[0]!r} to missing there too, "
                "or drop the row."
            )
        x, (spike, null_prior), shared = x_scaling.apply(x), self.spike(), self.noise == "shared"
        data = {
            "y": y[:, 0],
            "x": np.vstack([np.full(len(y), float(self.intercept)), x.T]),
            "has_intercept": float(self.intercept),
            "origin": -x_scaling.centre / x_scaling.scale,
            "centre": centre[0],
            "scale": scale[0],
            "coefficient_sd": self.coefficient_sd,
            "shape": self.precision_shape,
            "rate": self.precision_rate * (self.noise_scale or 1.0) ** 2,
            "shared_noise": shared,
            "power": table.power,
            "spike": spike,
            "null_prior": np.array(null_prior),
        }
        chance = null_prior[0] / sum(null_prior)
        parameters = {
            # `level` is the fit at the predictors' centres, on which the prior is put; `intercept` follows.
            "level": Parameter("component", scale=scale[0], shift=centre[0], report=False, free=self.intercept),
            "intercept": Parameter("component", scale=scale[0], shift=centre[0], report=self.intercept, free=False),
            "slope": Parameter(("component", "predictor"), scale=scale[0] / x_scaling.scale),
            "sd": Parameter(start=1.0, scale=scale[0], report=shared),
            "cluster_sd": Parameter(
                "component", start=1.0, scale=scale[0], report=not shared, free=not shared, positive=True
            ),
            "null": Parameter(report=spike != NO_SPIKE, prior_probability=chance if spike == VIEW_SPIKE else None),
            "null_weight": Parameter(start=chance, report=spike == CLUSTER_SPIKE),
            "cluster_null": Parameter(
                "component",
                report=spike == CLUSTER_SPIKE,
                prior_probability=chance if spike == CLUSTER_SPIKE else None,
                free=False,
            ),
        }
        prepared = Prepared(
            data,
            parameters,
            coords={"predictor": names},
            features=np.hstack([y, x]),
            log_jacobian=scaling.log_jacobian(y),
            power=table.power,
        )
        return with_effects(prepared, Design.of(table), y, self.coefficient_sd, scale)

    log_density = staticmethod(log_density)
    update = staticmethod(update)
    draw_component = staticmethod(draw_component)
    log_evidence = staticmethod(log_evidence)

    def draw_prior(self, data: Fields, params: Fields, rng: Generator) -> None:
        count = len(params.level)
        sds = rng.gamma(data.shape, 1 / data.rate, count) ** -0.5
        params.cluster_sd = sds[0] if data.shared_noise else sds
        params.sd = sds[0] if data.shared_noise else 1.0
        if data.spike != NO_SPIKE:
            params.null_weight = rng.beta(*data.null_prior)
            params.cluster_null = rng.random(count if data.spike == CLUSTER_SPIKE else 1) < params.null_weight
            params.null = params.cluster_null[0]
        params.level = rng.normal(0, data.coefficient_sd, count)
        params.slope = rng.normal(0, data.coefficient_sd, params.slope.shape) * (1 - params.cluster_null[:, None])
        params.intercept = params.level * data.has_intercept + params.slope @ data.origin
        draw_effects_prior(data, params, rng)

    def draw_data(self, data: Fields, params: Fields, labels: np.ndarray, rng: Generator) -> None:
        if data.spike == CLUSTER_SPIKE:
            params.null = params.cluster_null[labels].mean()
        drawn = (self.draw_values(data, params, labels, rng)[:, 0] - data.centre) / data.scale
        data.y = np.where(np.isnan(data.y), np.nan, drawn)

    def draw_values(self, data: Fields, params: Fields, labels: np.ndarray, rng: Generator) -> np.ndarray:
        fitted = _lines(data, params)[labels, np.arange(len(labels))] + shifts(data, params)[:, 0]
        return (data.centre + data.scale * (fitted + params.cluster_sd[labels] * rng.normal(size=len(labels))))[:, None]

    def distances(self, data: Fields, params: Fields) -> np.ndarray:
        """Between the joint distributions of (x, y), with x from up to 200 of the table's rows."""
        rows = np.flatnonzero(~np.isnan(data.y))
        lines = _lines(data, params, rows[:: 1 + len(rows) // 200])
        affinity = np.exp(normal_log_affinity(lines, params.cluster_sd[:, None])).mean(axis=-1)
        return np.sqrt(np.clip(1 - affinity, 0, 1))

    def expected(self, data: Fields, params: Fields) -> np.ndarray:
        return data.centre + data.scale * (_lines(data, params)[..., None] + shifts(data, params))


def _lines(data: Fields, params: Fields, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
    return np.column_stack([params.level, params.slope]) @ data.x[:, rows]


def _as_on(value: str | Iterable[str]) -> tuple[str, ...]:
    return as_names(value, "Regression.on")


@attrs.frozen
class Regression(Linear):
    """y ~ N(intercept[k] + slope[k] . x, sd^2). Priors refer to standardized y and x unless told otherwise.

    Args:
        on: the predictors, as names or patterns. They must be observed wherever the outcome is.
        intercept: without one, standardizing divides by the root mean square and does not centre.
        standardize: put the outcome and the predictors on a unit scale.
        noise: "shared" for one sd, or "cluster" for one in each cluster.
        coefficient_sd: intercepts, slopes and the coefficients of `adjust` are N(0, coefficient_sd^2).
        precision_shape, precision_rate: the Gamma prior of (noise_scale / sd)^2.
        noise_scale: by default, about the spread around the tightest line that a fifth of the rows follow. It is 1
            if the data are not standardized, or if the Gamma prior is another than the default.
    """

    on: tuple[str, ...] = attrs.field(converter=_as_on)
    intercept: bool = flag(True)
    standardize: bool = flag(True)
    noise: str = choice("shared", "cluster", default="shared", kw_only=True)
    coefficient_sd: float = positive(1.0, kw_only=True)
    precision_shape: float = positive(1.0, kw_only=True)
    precision_rate: float = positive(1.0, kw_only=True)
    noise_scale: float | None = noise_scale_field()

    log_prior = staticmethod(log_prior)


def _as_tested(value: str | Iterable[str]) -> tuple[str, ...]:
    return as_names(value, "SpikeSlab.on")


@attrs.frozen
class SpikeSlab(Linear):
    """`Regression` with an intercept, where all the slopes are zero with probability `null_weight`.

    Args:
        scope: "view": one indicator, `<view>_null`, for all clusters. "cluster": one for each, and
            `<view>_null` is the share of entities whose cluster has zero slopes.
        null_prior: the Beta prior of `null_weight`.

    The other arguments are `Regression`'s. `Fit.indicators` gives probabilities and Bayes factors.
    """

    on: tuple[str, ...] = attrs.field(converter=_as_tested)
    scope: str = choice("view", "cluster", default="view")
    standardize: bool = flag(True)
    null_prior: tuple[float, float] = checked(as_beta, (1.0, 1.0), kw_only=True)
    noise: str = choice("shared", "cluster", default="shared", kw_only=True)
    coefficient_sd: float = positive(1.0, kw_only=True)
    precision_shape: float = positive(1.0, kw_only=True)
    precision_rate: float = positive(1.0, kw_only=True)
    noise_scale: float | None = noise_scale_field()

    intercept = True

    def spike(self) -> tuple[int, tuple[float, float]]:
        return VIEW_SPIKE if self.scope == "view" else CLUSTER_SPIKE, self.null_prior


@hookimpl
def clic_plugins() -> Mapping[str, type[Kernel]]:
    return {"regression": Regression, "spike_slab": SpikeSlab}
