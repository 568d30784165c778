"""Independent columns with a variance for each cluster, and variable selection."""

import math
from typing import ClassVar

import numpy as np
from numpy.random import Generator

from clic.plugin import Fields, Parameter, Prepared, Table, compiled
from clic.plugin.maths import HALF_LOG_2_PI, draw_gamma, draw_normal
from clic_plugins.kernels.common.effects import draw_effects_prior, shifts
from clic_plugins.kernels.common.grouping import sort_by_label
from clic_plugins.kernels.common.hellinger import from_log_affinity, normal_log_affinity
from clic_plugins.kernels.common.selection import draw_inclusion, draw_inclusion_prior, inclusion_parameter
from clic_plugins.kernels.gaussian.form import Form, fill_observed
from clic_plugins.kernels.gaussian.univariate import draw_effects, log_densities, moments, prepare_columns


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
