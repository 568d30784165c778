"""A covariance matrix for each cluster."""

import math

import numpy as np
from numpy.random import Generator

from clic.plugin import Fields, Parameter, Prepared, Table, compiled
from clic.plugin.maths import HALF_LOG_2_PI, draw_normal
from clic_plugins.kernels.gaussian_forms import wishart
from clic_plugins.kernels.gaussian_forms.form import Form, fill_observed
from clic_plugins.kernels.hellinger import multivariate_distances
from clic_plugins.kernels.linalg import cholesky, solve_lower


@compiled
def _observed_first(row: np.ndarray, order: np.ndarray) -> int:
    """Order the columns with the observed ones first, and count these."""
    observed, last = 0, len(row)
    for j in range(len(row)):
        if row[j] == row[j]:
            order[observed] = j
            observed += 1
        else:
            last -= 1
            order[last] = j
    return observed


@compiled
def _factor_in_order(factor: np.ndarray, order: np.ndarray, size: int, out: np.ndarray) -> float:
    """The Cholesky factor of the covariance of the columns `order[:size]`, and its log determinant."""
    for j in range(size):
        for h in range(j + 1):
            total = 0.0
            for inner in range(min(order[j], order[h]) + 1):
                total += factor[order[j], inner] * factor[order[h], inner]
            out[j, h] = total
    return cholesky(out, size)


@compiled
def _whiten(
    row: np.ndarray, mean: np.ndarray, factor: np.ndarray, order: np.ndarray, size: int, out: np.ndarray
) -> float:
    for j in range(size):
        out[j] = row[order[j]] - mean[order[j]]
    return solve_lower(factor, out, size)


@compiled
def _complete_log_density(
    columns: np.ndarray, mean: np.ndarray, factor: np.ndarray, white: np.ndarray, out: np.ndarray
) -> None:
    """Forward substitution for many rows at once."""
    constant = 0.0
    for j in range(len(mean)):
        constant -= math.log(factor[j, j]) + HALF_LOG_2_PI
    out.fill(constant)
    for j in range(len(mean)):
        own, given, centre, inverse = white[j], columns[j], mean[j], 1 / factor[j, j]
        for i in range(len(out)):
            own[i] = given[i] - centre
        for h in range(j):
            earlier, weight = white[h], factor[j, h]
            for i in range(len(out)):
                own[i] -= weight * earlier[i]
        for i in range(len(out)):
            own[i] *= inverse
            out[i] -= 0.5 * own[i] * own[i]


@compiled
def _fill_points(data: Fields, params: Fields, labels: np.ndarray, rng: Generator) -> None:
    """Draw each row's missing values given its observed ones."""
    y, points, size = data.y, params.points, data.y.shape[1]
    order, factor, white = np.empty(size, np.int64), np.empty((size, size)), np.empty(size)
    for i in range(len(y)):
        for j in range(size):
            points[i, j] = y[i, j] if data.seen[i] else 0.0
        if data.seen[i] and not data.complete[i]:
            observed, mean = _observed_first(y[i], order), params.mean[labels[i]]
            _factor_in_order(params.cholesky[labels[i]], order, size, factor)
            _whiten(y[i], mean, factor, order, observed, white)
            for j in range(observed, size):
                white[j], total = draw_normal(rng), mean[order[j]]
                for h in range(j + 1):
                    total += factor[j, h] * white[h]
                points[i, order[j]] = total


class Full(Form):
    """y ~ N(mean[k], cholesky[k] cholesky[k]^T), with the prior of `wishart`.

    Densities integrate missing values out; updates draw them, as `points`.
    """

    def prepare(self, table: Table) -> Prepared:
        values, scaling, data = self.common(table)
        centre, scale = scaling
        size, missing = values.shape[1], np.isnan(values)
        parameters = {
            "mean": Parameter(("component", "column"), scale=scale, shift=centre),
            "sd": Parameter(("component", "column"), start=1.0, scale=scale, free=False),
            "cholesky": Parameter(
                ("component", "column", "other_column"),
                start=np.eye(size),
                scale=scale[:, None],
                report=False,
                free=np.tri(size, dtype=bool),
                positive=np.eye(size, dtype=bool),
            ),
            "points": Parameter(("entity", "column")),
        }
        data |= {"y": values, "seen": ~missing.all(axis=1), "complete": ~missing.any(axis=1)}
        return Prepared(
            data,
            parameters,
            coords={"other_column": table.columns},
            features=values,
            log_jacobian=scaling.log_jacobian(values),
        )

    @staticmethod
    @compiled
    def log_density(data: Fields, params: Fields, rows: np.ndarray, out: np.ndarray) -> None:
        y, size = data.y, data.y.shape[1]
        columns, white = np.empty((size, len(rows))), np.empty((size, len(rows)))
        for j in range(size):
            for i in range(len(rows)):
                columns[j, i] = y[np.uint32(rows[i]), j]
        for k in range(len(out)):
            _complete_log_density(columns, params.mean[k], params.cholesky[k], white, out[k])
        order, factor, gaps = np.empty(size, np.int64), np.empty((size, size)), np.empty(size)
        for i in range(len(rows)):
            if not data.complete[rows[i]]:
                observed = _observed_first(y[rows[i]], order)
                for k in range(len(out)):
                    constant = _factor_in_order(params.cholesky[k], order, observed, factor) + observed * HALF_LOG_2_PI
                    out[k, i] = -constant - 0.5 * _whiten(y[rows[i]], params.mean[k], factor, order, observed, gaps)

    @staticmethod
    @compiled
    def update(data: Fields, params: Fields, labels: np.ndarray, rng: Generator) -> None:
        _fill_points(data, params, labels, rng)
        wishart.draw_components(data, params, labels, rng)
        for k in range(len(params.sd)):
            for j in range(params.sd.shape[1]):
                variance = 0.0
                for value in params.cholesky[k, j]:
                    variance += value * value
                params.sd[k, j] = math.sqrt(variance)

    draw_component = staticmethod(wishart.draw_component)
    log_evidence = staticmethod(wishart.log_evidence)

    @staticmethod
    @compiled
    def log_prior(data: Fields, params: Fields, k: int) -> float:
        factor, size = params.cholesky[k], params.mean.shape[1]
        vector = np.empty(size)
        for j in range(size):
            vector[j] = (params.mean[k, j] - data.mean) / data.mean_sd
        total = -0.5 * solve_lower(factor, vector, size)
        for j in range(size):
            vector.fill(0.0)
            vector[j] = 1.0
            # The exponent holds the Jacobian from the covariance to its factor.
            total -= (wishart.degrees(data, size) + 2 + j) * math.log(factor[j, j])
            total -= data.rate * solve_lower(factor, vector, size)
        return total

    def draw_prior(self, data: Fields, params: Fields, rng: Generator) -> None:
        wishart.draw_prior(data, params, rng)
        params.sd = np.linalg.norm(params.cholesky, axis=-1)

    def draw_data(self, data: Fields, params: Fields, labels: np.ndarray, rng: Generator) -> None:
        wishart.draw_points(params, labels, rng)
        fill_observed(data.y, params.points)

    def distances(self, data: Fields, params: Fields) -> np.ndarray:
        return multivariate_distances(params.mean, params.cholesky @ params.cholesky.mT)
