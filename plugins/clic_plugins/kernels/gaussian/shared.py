"""The paper's kernel."""

import math

import numpy as np
from numpy.random import Generator

from clic.plugin import Fields, Parameter, Prepared, Table, compiled
from clic.plugin.maths import HALF_LOG_2_PI, draw_gamma, draw_normal
from clic_plugins.kernels.common.effects import draw_effects_prior, shifts
from clic_plugins.kernels.common.grouping import sort_by_label
from clic_plugins.kernels.common.hellinger import from_log_affinity, normal_log_affinity
from clic_plugins.kernels.common.scaling import SHARED_NOISE_REACH
from clic_plugins.kernels.gaussian.form import Form, fill_observed
from clic_plugins.kernels.gaussian.univariate import draw_effects, log_densities, moments, prepare_columns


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
