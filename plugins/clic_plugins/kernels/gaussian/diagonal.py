"""Independent normal columns: with one variance for all, as in the paper, or with one for each cluster and column."""

import math
from typing import Any, ClassVar

import numpy as np
from numpy.random import Generator

from clic.plugin import Fields, Parameter, Prepared, Table, compiled
from clic.plugin.maths import HALF_LOG_2_PI, dot, draw_gamma, draw_normal, fast_log, total
from clic_plugins.kernels.common.design import Design
from clic_plugins.kernels.common.effects import add_shifts, derive_effects, draw_effects_prior, shifts, with_effects
from clic_plugins.kernels.common.grouping import gather, observed_rows, sort_by_label
from clic_plugins.kernels.common.hellinger import from_log_affinity, normal_log_affinity
from clic_plugins.kernels.common.linalg import draw_from_precision
from clic_plugins.kernels.common.scaling import SHARED_NOISE_REACH, Scaling
from clic_plugins.kernels.common.selection import draw_inclusion, draw_inclusion_prior, inclusion_parameter
from clic_plugins.kernels.gaussian.conjugate import absorb
from clic_plugins.kernels.gaussian.form import Form, fill_observed

# Independent normal columns, one at a time. Sums skip missing values and take off the effects of `adjust`.

_AT_ONCE = 2048  # rows


def prepare_columns(
    table: Table, values: np.ndarray, scaling: Scaling, data: dict[str, Any], parameters: dict[str, Parameter]
) -> Prepared:
    jacobian = scaling.log_jacobian(values)
    prepared = Prepared(data | {"y": values.T}, parameters, features=values, log_jacobian=jacobian, power=table.power)
    return with_effects(prepared, Design.of(table), values, data["effect_sd"], scaling.scale)


@compiled
def _gather_residuals(data: Fields, params: Fields, j: int, rows: np.ndarray, out: np.ndarray) -> None:
    gather(data.y[j], rows, out)
    add_shifts(data, getattr(params, "coefficient", None), j, rows, -1.0, out)


@compiled
def log_densities(data: Fields, params: Fields, rows: np.ndarray, sds: np.ndarray, out: np.ndarray) -> None:
    """Of independent normal columns. `sds` has a row for each component, or one for all."""
    values, constant, factor = np.empty(len(rows)), 0.0, 0.0
    for j in range(len(data.y)):
        _gather_residuals(data, params, j, rows, values)
        for k in range(len(out)):
            if k < len(sds):
                constant, factor = -fast_log(sds[k, j]) - HALF_LOG_2_PI, -0.5 / sds[k, j] ** 2
            mean = params.mean[k, j]
            for i in range(len(rows)):
                gap = values[i] - mean
                term = constant + factor * gap * gap if gap == gap else 0.0
                out[k, i] = out[k, i] + term if j else term


@compiled
def moments(data: Fields, params: Fields, j: int, rows: np.ndarray) -> tuple[float, float, float]:
    """The count, mean and sum of squared deviations of column j in `rows`, each row counting for `data.power`."""
    origin, column = 0.0, data.y[j]
    for row in rows:  # Sums about a member cannot cancel, whatever the column's offset.
        if column[row] == column[row]:
            origin = column[row]
            break
    count, offset, squares = 0, 0.0, 0.0
    for first in range(0, len(rows), _AT_ONCE):
        some = rows[first : first + _AT_ONCE]
        gaps = np.empty(len(some))
        _gather_residuals(data, params, j, some, gaps)
        for i in range(len(gaps)):
            count += gaps[i] == gaps[i]
            gaps[i] = gaps[i] - origin if gaps[i] == gaps[i] else 0.0
        offset += total(gaps)
        squares += dot(gaps, gaps)
    shift = offset / max(count, 1)
    return data.power * count, origin + shift, data.power * max(squares - offset * shift, 0.0)


@compiled
def _add_group(data: Fields, j: int, rows: np.ndarray, sd: float, mean_sd: float, sums: np.ndarray) -> None:
    """Add the weighted scatter of (terms, column j) among rows that share a mean, which is integrated out."""
    terms, seen = len(data.design), observed_rows(data.y[j], rows)
    columns, centre = np.empty((terms + 1, len(seen))), np.zeros(terms + 1)
    for t in range(terms + 1):
        gather(data.design[t] if t < terms else data.y[j], seen, columns[t])
    centre[terms] = data.mean
    absorb(centre, mean_sd**-2, sums, columns, np.full(len(seen), data.power / sd**2))


@compiled
def draw_effects(
    data: Fields,
    params: Fields,
    coefficient: np.ndarray | None,
    sds: np.ndarray,
    included: np.ndarray | None,
    order: np.ndarray,
    bounds: np.ndarray,
    rng: Generator,
) -> None:
    """Draw the coefficients with the means integrated out, since the two are confounded; the caller draws those next.

    Without `included`, this is the shared form: `sds` is one row, and a mean's prior is free of it.
    """
    if coefficient is not None:
        terms = len(coefficient)
        for j in range(len(data.y)):
            sums, pooled = np.zeros((terms + 1, terms + 1)), False
            if included is not None:
                pooled = included[j] == 0
            for k in range(len(bounds) - 1):
                rows, sd = order[bounds[k] : bounds[k + 1]], sds[k % len(sds), j]
                if len(rows):
                    mean_sd = data.mean_sd if included is None else data.mean_sd * sd
                    _add_group(data, j, order if pooled else rows, sd, mean_sd, sums)
                    if pooled:
                        break
            for t in range(terms):
                sums[t, t] += data.effect_sd[j] ** -2
            draw_from_precision(sums, sums[terms], terms, rng)
            for t in range(terms):
                coefficient[t, j] = sums[terms, t]
        derive_effects(data, params)


# The paper's kernel.


@compiled
def _draw_mean(data: Fields, params: Fields, rows: np.ndarray, k: int, rng: Generator) -> tuple[float, float]:
    """Draw component k's mean; return the number of observed values and their squared residuals."""
    seen, residuals, noise = 0.0, 0.0, params.sd[0] ** -2
    for j in range(len(data.y)):
        count, centre, squares = moments(data, params, j, rows)
        precision = data.mean_sd**-2 + count * noise
        mean = data.mean + count * noise / precision * (centre - data.mean) + draw_normal(rng) / math.sqrt(precision)
        params.mean[k, j] = mean
        seen += count
        residuals += squares + count * (centre - mean) ** 2
    return seen, residuals


class Shared(Form):
    """y[j] ~ N(mean[k, j], sd^2), with mean[k, j] ~ N(mean, mean_sd^2) and 1 / sd^2 ~ Gamma(shape, rate).

    There is one sd, repeated for each column so that it can be reported in that column's units.
    """

    reach = SHARED_NOISE_REACH

    def prepare(self, table: Table) -> Prepared:
        values, scaling, data = self.common(table)
        parameters = {
            "mean": Parameter(("component", "column"), scale=scaling.scale, shift=scaling.centre),
            "sd": Parameter("column", start=1.0, scale=scaling.scale),
        }
        return prepare_columns(table, values, scaling, data, parameters)

    @staticmethod
    @compiled
    def log_density(data: Fields, params: Fields, rows: np.ndarray, out: np.ndarray) -> None:
        log_densities(data, params, rows, params.sd[np.newaxis, :], out)

    @staticmethod
    @compiled
    def update(data: Fields, params: Fields, labels: np.ndarray, rng: Generator) -> None:
        order, bounds = sort_by_label(labels, len(params.mean))
        draw_effects(
            data, params, getattr(params, "coefficient", None), params.sd[np.newaxis, :], None, order, bounds, rng
        )
        shape, rate = data.shape, data.rate
        for k in range(len(params.mean)):
            seen, residuals = _draw_mean(data, params, order[bounds[k] : bounds[k + 1]], k, rng)
            shape += seen / 2
            rate += residuals / 2
        params.sd.fill(math.sqrt(rate / draw_gamma(rng, shape)))

    @staticmethod
    @compiled
    def draw_component(data: Fields, params: Fields, rows: np.ndarray, k: int, rng: Generator) -> None:
        _draw_mean(data, params, rows, k, rng)

    @staticmethod
    @compiled
    def log_evidence(data: Fields, params: Fields, rows: np.ndarray, k: int) -> float:
        total, variance = 0.0, params.sd[0] ** 2
        for j in range(len(data.y)):
            count, centre, squares = moments(data, params, j, rows)
            inflation = 1 + count * data.mean_sd**2 / variance
            total -= count * (HALF_LOG_2_PI + 0.5 * math.log(variance)) + 0.5 * math.log(inflation)
            total -= (squares + count * (centre - data.mean) ** 2 / inflation) / (2 * variance)
        return total

    @staticmethod
    @compiled
    def log_prior(data: Fields, params: Fields, k: int) -> float:
        total = 0.0
        for mean in params.mean[k]:
            total -= 0.5 * ((mean - data.mean) / data.mean_sd) ** 2
        return total

    def draw_prior(self, data: Fields, params: Fields, rng: Generator) -> None:
        params.mean = rng.normal(data.mean, data.mean_sd, params.mean.shape)
        params.sd = rng.gamma(data.shape, 1 / data.rate) ** -0.5
        draw_effects_prior(data, params, rng)

    def draw_values(self, data: Fields, params: Fields, labels: np.ndarray, rng: Generator) -> np.ndarray:
        return data.centre + data.scale * rng.normal(params.mean[labels] + shifts(data, params), params.sd)

    def draw_data(self, data: Fields, params: Fields, labels: np.ndarray, rng: Generator) -> None:
        fill_observed(data.y.T, (self.draw_values(data, params, labels, rng) - data.centre) / data.scale)

    def distances(self, data: Fields, params: Fields) -> np.ndarray:
        return from_log_affinity(normal_log_affinity(params.mean, params.sd).sum(axis=-1))


@compiled
def _posterior(data: Fields, params: Fields, j: int, rows: np.ndarray) -> tuple[float, float, float, float]:
    """The normal-gamma posterior of column j: the count, and the mean's centre and weight, and the rate."""
    count, centre, squares = moments(data, params, j, rows)
    weight, gap = data.mean_sd**-2 + count, centre - data.mean
    rate = data.rate + (squares + count * gap * gap * data.mean_sd**-2 / weight) / 2
    return count, data.mean + count * gap / weight, weight, rate


@compiled
def _evidence(data: Fields, params: Fields, j: int, rows: np.ndarray) -> float:
    if len(rows) == 0:
        return 0.0
    count, _, weight, rate = _posterior(data, params, j, rows)
    shape = data.shape + count / 2
    total = math.lgamma(shape) - math.lgamma(data.shape) + data.shape * math.log(data.rate) - shape * math.log(rate)
    return total - 0.5 * math.log(weight * data.mean_sd**2) - count * HALF_LOG_2_PI


@compiled
def _evidences(data: Fields, params: Fields, rows: np.ndarray) -> np.ndarray:
    out = np.empty(len(data.y))
    for j in range(len(out)):
        out[j] = _evidence(data, params, j, rows)
    return out


@compiled
def _draw(data: Fields, params: Fields, j: int, rows: np.ndarray, rng: Generator) -> tuple[float, float]:
    count, centre, weight, rate = _posterior(data, params, j, rows)
    sd = math.sqrt(rate / draw_gamma(rng, data.shape + count / 2))
    return centre + sd * draw_normal(rng) / math.sqrt(weight), sd


@compiled
def _draw_component(data: Fields, params: Fields, rows: np.ndarray, k: int, rng: Generator) -> None:
    for j in range(len(data.y)):
        if params.included[j]:
            params.mean[k, j], params.sd[k, j] = _draw(data, params, j, rows, rng)
        else:
            params.mean[k, j], params.sd[k, j] = params.common_mean[j], params.common_sd[j]


class _IndependentColumns(Form):
    """y[j] ~ N(mean[k, j], sd[k, j]^2), 1 / sd^2 ~ Gamma(shape, rate), mean ~ N(mean, (mean_sd * sd)^2).

    A column that is not included has one mean and sd for all clusters, with the same prior.
    """

    select: ClassVar[bool]

    def prepare(self, table: Table) -> Prepared:
        values, scaling, data = self.common(table)
        centre, scale = scaling
        parameters = {
            "mean": Parameter(("component", "column"), scale=scale, shift=centre),
            "sd": Parameter(("component", "column"), start=1.0, scale=scale, positive=True),
            "included": inclusion_parameter(self.select, self.inclusion_prior),
            "common_mean": Parameter("column", scale=scale, shift=centre, report=False),
            "common_sd": Parameter("column", start=1.0, scale=scale, report=False),
        }
        data |= {"select": self.select, "inclusion_prior": np.array(self.inclusion_prior)}
        return prepare_columns(table, values, scaling, data, parameters)

    @staticmethod
    @compiled
    def log_density(data: Fields, params: Fields, rows: np.ndarray, out: np.ndarray) -> None:
        log_densities(data, params, rows, params.sd, out)

    @staticmethod
    @compiled
    def update(data: Fields, params: Fields, labels: np.ndarray, rng: Generator) -> None:
        order, bounds = sort_by_label(labels, len(params.mean))
        draw_effects(data, params, getattr(params, "coefficient", None), params.sd, params.included, order, bounds, rng)
        if data.select:
            draw_inclusion(data, params, _evidences, order, bounds, rng)
            for j in range(len(data.y)):
                rows = order[: 0 if params.included[j] else len(order)]
                params.common_mean[j], params.common_sd[j] = _draw(data, params, j, rows, rng)
        for k in range(len(params.mean)):
            _draw_component(data, params, order[bounds[k] : bounds[k + 1]], k, rng)

    draw_component = staticmethod(_draw_component)

    @staticmethod
    @compiled
    def log_evidence(data: Fields, params: Fields, rows: np.ndarray, k: int) -> float:
        total = 0.0
        for j in range(len(data.y)):
            if params.included[j]:
                total += _evidence(data, params, j, rows)
            else:
                (count, centre, squares), sd = moments(data, params, j, rows), params.common_sd[j]
                squares += count * (centre - params.common_mean[j]) ** 2
                total -= count * (HALF_LOG_2_PI + math.log(sd)) + squares / (2 * sd * sd)
        return total

    def draw_prior(self, data: Fields, params: Fields, rng: Generator) -> None:
        sd = rng.gamma(data.shape, 1 / data.rate, (len(params.sd) + 1, len(data.y))) ** -0.5
        mean, included = rng.normal(data.mean, data.mean_sd * sd), draw_inclusion_prior(data, params, rng)
        params.mean, params.sd = np.where(included, mean[1:], mean[0]), np.where(included, sd[1:], sd[0])
        if self.select:
            params.common_mean, params.common_sd = mean[0], sd[0]
        draw_effects_prior(data, params, rng)

    def draw_values(self, data: Fields, params: Fields, labels: np.ndarray, rng: Generator) -> np.ndarray:
        return data.centre + data.scale * rng.normal(params.mean[labels] + shifts(data, params), params.sd[labels])

    def draw_data(self, data: Fields, params: Fields, labels: np.ndarray, rng: Generator) -> None:
        fill_observed(data.y.T, (self.draw_values(data, params, labels, rng) - data.centre) / data.scale)

    def distances(self, data: Fields, params: Fields) -> np.ndarray:
        return from_log_affinity(normal_log_affinity(params.mean, params.sd).sum(axis=-1))


class SelectingDiagonal(_IndependentColumns):
    select = True


class Diagonal(_IndependentColumns):
    select = False

    @staticmethod
    @compiled
    def log_prior(data: Fields, params: Fields, k: int) -> float:
        total = 0.0
        for j in range(len(data.y)):
            sd, gap = params.sd[k, j], (params.mean[k, j] - data.mean) / data.mean_sd
            total -= (2 * data.shape + 2) * math.log(sd) + (data.rate + gap * gap / 2) / (sd * sd)
        return total
