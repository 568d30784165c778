"""A mixture of growth curves, for long tables."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np
import pandas as pd
from numpy.polynomial.legendre import legvander
from numpy.random import Generator

from clic.plugin import (
    Fields,
    Kernel,
    Parameter,
    Prepared,
    Table,
    as_integer,
    checked,
    choice,
    compiled,
    hookimpl,
    positive,
)
from clic.plugin.maths import HALF_LOG_2_PI, cholesky, solve_lower
from clic_plugins.kernels.common.design import as_name
from clic_plugins.kernels.common.grouping import sort_by_label
from clic_plugins.kernels.common.hellinger import multivariate_distances
from clic_plugins.kernels.common.linalg import draw_from_precision
from clic_plugins.kernels.common.scaling import SHARED_NOISE_REACH, review, standardized
from clic_plugins.kernels.common.screening import informative

# Entity i has the rows `offsets[i] : offsets[i + 1]` of `y`, `basis` and `time`. With Z = [1, time], and its own
# level and slope integrated out, y ~ N(basis @ curve[k], V) where V = sd^2 I + Z D Z'. It is this density that a
# power raises. By Woodbury's identity, sd^2 V^-1 = I - Z K Z' with K = (sd^2 D^-1 + Z'Z)^-1, which is 2 by 2.

# The places, in a vector of spreads, of the parameters that all clusters share.
SD, LEVEL_SD, SLOPE_SD, CORRELATION = range(4)
# A slice's first width. It spans the correlation's range, and a factor of 7 in a standard deviation.
_WIDTH = 2.0

# The entries 00, 01 and 11 of K, and the log of the normal density's constant.
Woodbury = tuple[float, float, float, float]


@compiled
def _spreads(params: Fields) -> np.ndarray:
    spreads = np.empty(4)
    spreads[SD], spreads[LEVEL_SD] = params.sd, params.level_sd
    spreads[SLOPE_SD], spreads[CORRELATION] = params.slope_sd, params.correlation
    return spreads


@compiled
def _woodbury(data: Fields, spreads: np.ndarray, i: int) -> Woodbury:
    count, times, squares = data.offsets[i + 1] - data.offsets[i], data.time_sums[i, 0], data.time_sums[i, 1]
    level, slope = spreads[LEVEL_SD] / spreads[SD], spreads[SLOPE_SD] / spreads[SD]
    a, b, c = level**2, level * slope * spreads[CORRELATION], slope**2  # D / sd^2
    d = a * c * (1 - spreads[CORRELATION] ** 2)
    determinant = 1 + a * count + 2 * b * times + c * squares + d * max(count * squares - times**2, 0.0)
    constant = -count * (HALF_LOG_2_PI + math.log(spreads[SD])) - 0.5 * math.log(determinant)
    return (a + d * squares) / determinant, (b - d * times) / determinant, (c + d * count) / determinant, constant


@compiled
def _residual_sums(data: Fields, curve: np.ndarray, i: int) -> tuple[float, float, float]:
    """r'r and Z'r, for entity i's residuals r from this curve."""
    squares, total, timed = 0.0, 0.0, 0.0
    for row in range(data.offsets[i], data.offsets[i + 1]):
        residual = data.y[row]
        for t in range(len(curve)):
            residual -= data.basis[row, t] * curve[t]
        squares, total, timed = squares + residual**2, total + residual, timed + data.time[row] * residual
    return squares, total, timed


@compiled
def _log_normal(k: Woodbury, sd: float, squares: float, total: float, timed: float) -> float:
    return k[3] - 0.5 * (squares - k[0] * total**2 - 2 * k[1] * total * timed - k[2] * timed**2) / sd**2


@compiled
def log_density(data: Fields, params: Fields, rows: np.ndarray, out: np.ndarray) -> None:
    spreads = _spreads(params)
    for place in range(len(rows)):
        woodbury = _woodbury(data, spreads, rows[place])
        for k in range(len(out)):
            squares, total, timed = _residual_sums(data, params.curve[k], rows[place])
            out[k, place] = _log_normal(woodbury, params.sd, squares, total, timed)


@compiled
def _posterior(data: Fields, params: Fields, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A curve's posterior precision (its lower triangle), and the precision times its mean."""
    terms, spreads, weight = len(data.precision), _spreads(params), data.power / params.sd**2
    sums, total, timed = np.zeros((terms + 1, terms + 1)), np.empty(terms + 1), np.empty(terms + 1)
    for i in rows:  # W' V^-1 W sd^2, for W = [basis, y]
        total.fill(0.0)
        timed.fill(0.0)
        for row in range(data.offsets[i], data.offsets[i + 1]):
            for t in range(terms + 1):
                value = data.basis[row, t] if t < terms else data.y[row]
                total[t] += value
                timed[t] += value * data.time[row]
                for u in range(min(t + 1, terms)):
                    sums[t, u] += value * data.basis[row, u]
        k00, k01, k11, _ = _woodbury(data, spreads, i)
        for t in range(terms + 1):
            for u in range(t + 1):
                sums[t, u] -= (k00 * total[t] + k01 * timed[t]) * total[u] + (k01 * total[t] + k11 * timed[t]) * timed[
                    u
                ]
    precision, shift = np.empty((terms, terms)), np.empty(terms)
    for t in range(terms):
        shift[t] = weight * sums[terms, t]
        for u in range(t + 1):
            precision[t, u] = data.precision[t, u] + weight * sums[t, u]
    return precision, shift


@compiled
def draw_component(data: Fields, params: Fields, rows: np.ndarray, k: int, rng: Generator) -> None:
    precision, curve = _posterior(data, params, rows)
    draw_from_precision(precision, curve, len(curve), rng)
    for t in range(len(curve)):
        params.curve[k, t] = curve[t]


@compiled
def log_evidence(data: Fields, params: Fields, rows: np.ndarray, k: int) -> float:
    """The marginal likelihood over the likelihood at a curve of zeros, which is the same in every component."""
    precision, shift = _posterior(data, params, rows)
    half_log_determinant = cholesky(precision, len(shift))
    return data.half_log_determinant - half_log_determinant + 0.5 * solve_lower(precision, shift, len(shift))


@compiled
def log_prior(data: Fields, params: Fields, k: int) -> float:
    squares, curve = 0.0, params.curve[k]
    for t in range(len(curve)):
        for u in range(len(curve)):
            squares += curve[t] * data.precision[t, u] * curve[u]
    return -0.5 * squares


@compiled
def _log_posterior(data: Fields, spreads: np.ndarray, residuals: np.ndarray) -> float:
    """Of the correlation and the logs of the standard deviations."""
    if abs(spreads[CORRELATION]) >= 1:
        return -math.inf
    total = 0.0
    for i in range(len(residuals)):
        woodbury = _woodbury(data, spreads, i)
        total += data.power * _log_normal(woodbury, spreads[SD], residuals[i, 0], residuals[i, 1], residuals[i, 2])
    total -= 2 * data.shape * math.log(spreads[SD]) + data.rate / spreads[SD] ** 2
    for which in range(LEVEL_SD, LEVEL_SD + data.effects):
        total += math.log(spreads[which]) - 0.5 * (spreads[which] / data.effect_sd) ** 2
    return total


@compiled
def _slice(data: Fields, spreads: np.ndarray, which: int, residuals: np.ndarray, now: float, rng: Generator) -> float:
    """Neal's (2003) slice step, with shrinkage and a fixed width. `now` and the result are `_log_posterior`."""
    start, height = spreads[which], now + math.log1p(-rng.random())
    low = -_WIDTH * rng.random()
    high = low + _WIDTH
    while True:
        step = low + (high - low) * rng.random()
        spreads[which] = start + step if which == CORRELATION else start * math.exp(step)
        now = _log_posterior(data, spreads, residuals)
        if now >= height or spreads[which] == start:
            return now
        low, high = (step, high) if step < 0 else (low, step)


@compiled
def update(data: Fields, params: Fields, labels: np.ndarray, rng: Generator) -> None:
    order, bounds = sort_by_label(labels, len(params.curve))
    for k in range(len(params.curve)):
        draw_component(data, params, order[bounds[k] : bounds[k + 1]], k, rng)
    residuals, spreads = np.empty((len(labels), 3)), _spreads(params)
    for i in range(len(labels)):
        residuals[i, 0], residuals[i, 1], residuals[i, 2] = _residual_sums(data, params.curve[labels[i]], i)
    now = _log_posterior(data, spreads, residuals)
    for which in range(4 if data.effects == 2 else 1 + data.effects):
        now = _slice(data, spreads, which, residuals, now, rng)
    params.sd, params.level_sd = spreads[SD], spreads[LEVEL_SD]
    params.slope_sd, params.correlation = spreads[SLOPE_SD], spreads[CORRELATION]


_EFFECTS = ("none", "level", "slope")
_MOST_DEGREE = 6  # Beyond it, a polynomial's values at evenly spaced times no longer pin it down well.


@attrs.frozen
class Trajectory(Kernel):
    """y = curve[k](time) + level + slope * time + noise, for each of the view's columns on its own.

    The table has a row for each measurement, and `id` says whose it is. Entities may differ in their times and
    their number of rows. Each cluster's curve is a polynomial, reported by its values at evenly spaced times. An
    entity's own level and slope are normal, with a covariance that the clusters share, and are integrated out.
    Priors refer to standardized y, and to time mapped onto -1 to 1.

    Args:
        time: the column of times. It must be observed wherever the outcome is.
        degree: of the curves: 1 for lines, 2 for parabolas, up to 6.
        effects: what an entity has of its own: a "level", a level and a "slope", or "none".
        coefficient_sd: a curve's coefficients in Legendre's polynomials are N(0, coefficient_sd^2).
        effect_sd: the scale of the half-normal priors of `level_sd` and `slope_sd`. Their correlation is uniform.
        precision_shape, precision_rate: the Gamma prior of 1 / sd^2, for the noise.
    """

    time: str = checked(as_name)
    degree: int = checked(lambda value, name: as_integer(value, name, least=0, most=_MOST_DEGREE), 2)
    effects: str = choice(*_EFFECTS, default="slope", kw_only=True)
    coefficient_sd: float = positive(1.0, kw_only=True)
    effect_sd: float = positive(0.5, kw_only=True)
    precision_shape: float = positive(1.0, kw_only=True)
    precision_rate: float = positive(0.01, kw_only=True)

    def covariates(self) -> Sequence[str]:
        return (self.time,)

    def long(self) -> bool:
        return True

    def parts(self, table: Table) -> Sequence[tuple[Kernel, Table]]:
        records = table.records
        if table.covariates.shape[1] != 1:
            raise table.error(f"time must select one column, and {self.time!r} selects {table.covariates.shape[1]}.")
        if np.diff(table.offsets).max() < 2:
            raise table.error(
                "every entity has one row, so there is no trajectory. Give a long table, with a row for each "
                "measurement, and name the column that says whose it is with id=."
            )
        if records.covariates.nunique().item() < 2:
            raise table.error(f"the column {self.time!r} has fewer than two different times. Name another with time=.")
        records = informative(records)
        review(records, records.columns, records.numbers(), True, SHARED_NOISE_REACH)
        return [(self, table.select([column])) for column in records.columns]

    def prepare(self, table: Table) -> Prepared:
        records, n = table.records, table.shape[0]
        values, scaling = standardized(records, True, SHARED_NOISE_REACH)
        y, times, scale = values[:, 0], records.covariate_numbers()[:, 0], scaling.scale[0]
        if (lacking := np.flatnonzero(np.isnan(times) & ~np.isnan(y))).size:
            raise table.error(
                f"the time in {records.place(lacking[0], self.time)} is missing. Set {table.columns[0]!r} to missing "
                "there too, or drop the row."
            )
        fitted = records.fitted.covariate_numbers()
        middle, half = np.nanmax(fitted) / 2 + np.nanmin(fitted) / 2, np.nanmax(fitted) / 2 - np.nanmin(fitted) / 2
        time, knots = (times - middle) / half, np.linspace(-1, 1, self.degree + 1) * bool(self.degree)
        # The curve's values at the knots are its parameters, so the basis is Lagrange's.
        to_coefficients = np.linalg.inv(legvander(knots, self.degree))
        basis, precision = legvander(time, self.degree) @ to_coefficients, to_coefficients.T @ to_coefficients
        precision /= self.coefficient_sd**2
        owners, seen = np.repeat(np.arange(n), np.diff(table.offsets)), ~np.isnan(y)
        counts, effects = np.bincount(owners[seen], minlength=n), _EFFECTS.index(self.effects)
        # An entity's mean is over its measurements, or else over the times that it has, or else is at the middle.
        averaged = np.where(counts[owners] > 0, seen, ~np.isnan(time))
        sizes = np.bincount(owners[averaged], minlength=n)[:, None]
        means = _sums(np.column_stack([time, basis]), owners, averaged, n) / np.maximum(sizes, 1)
        data = {
            "y": y[seen],
            "time": time[seen],
            "basis": basis[seen],
            "offsets": np.append(0, np.cumsum(counts)),
            "time_sums": _sums(np.column_stack([time, time**2]), owners, seen, n),
            "knots": knots,
            "mean_time": means[:, 0].copy(),
            "mean_basis": np.where(sizes, means[:, 1:], legvander(0.0, self.degree) @ to_coefficients),
            "mean_of": np.maximum(sizes[:, 0], 1),
            "precision": precision,
            "half_log_determinant": np.linalg.slogdet(precision)[1] / 2,
            "effects": effects,
            "effect_sd": self.effect_sd,
            "shape": self.precision_shape,
            "rate": self.precision_rate,
            "power": table.power,
            "centre": scaling.centre[0],
            "scale": scale,
        }
        start = self.effect_sd / 2
        parameters = {
            "curve": Parameter(("component", "time"), scale=scale, shift=scaling.centre[0]),
            "sd": Parameter(start=0.5, scale=scale),
            "level_sd": Parameter(start=start * (effects > 0), scale=scale, report=effects > 0),
            "slope_sd": Parameter(start=start * (effects > 1), scale=scale / half, report=effects > 1),
            "correlation": Parameter(report=effects > 1),
        }
        # Each entity's own curve, shrunk towards the mean, for the chains to start from.
        products = _sums(basis[:, :, None] * np.column_stack([basis, y])[:, None], owners, seen, n)
        own = np.linalg.solve(products[..., :-1] + precision / 4, products[..., -1:])[..., 0]
        return Prepared(
            data,
            parameters,
            coords={"time": (middle + half * knots).tolist()},
            features=np.where(counts[:, None], own, np.nan),
            log_jacobian=-counts * np.log(scale),
            power=table.power,
        )

    log_density = staticmethod(log_density)
    update = staticmethod(update)
    draw_component = staticmethod(draw_component)
    log_evidence = staticmethod(log_evidence)
    log_prior = staticmethod(log_prior)

    def example(self, n: int, rng: Generator) -> Mapping[str, Any]:
        ids = np.repeat(np.arange(n), 1 + np.arange(n) % 3)
        return {name: pd.Series(rng.normal(size=len(ids)), ids) for name in ("a", self.time)}

    def draw_prior(self, data: Fields, params: Fields, rng: Generator) -> None:
        root = np.linalg.cholesky(np.linalg.inv(data.precision))
        params.curve = rng.normal(size=params.curve.shape) @ root.T
        params.sd = rng.gamma(data.shape, 1 / data.rate) ** -0.5
        params.level_sd, params.slope_sd = np.abs(rng.normal(0, data.effect_sd, 2)) * (np.arange(2) < data.effects)
        params.correlation = rng.uniform(-1, 1) * (data.effects == 2)

    def draw_data(self, data: Fields, params: Fields, labels: np.ndarray, rng: Generator) -> None:
        owners = np.repeat(np.arange(len(labels)), np.diff(data.offsets))
        level, slope = _effects_root(params) @ rng.normal(size=(2, len(labels)))
        own = level[owners] + slope[owners] * data.time + params.sd * rng.normal(size=len(owners))
        data.y = (data.basis * params.curve[labels[owners]]).sum(axis=1) + own

    def draw_values(self, data: Fields, params: Fields, labels: np.ndarray, rng: Generator) -> np.ndarray:
        """Each entity's mean over its rows, as `Table.values` has it."""
        level, slope = _effects_root(params) @ rng.normal(size=(2, len(labels)))
        own = level + slope * data.mean_time + params.sd * rng.normal(size=len(labels)) / np.sqrt(data.mean_of)
        return (data.centre + data.scale * ((data.mean_basis * params.curve[labels]).sum(axis=1) + own))[:, None]

    def expected(self, data: Fields, params: Fields) -> np.ndarray:
        """Each entity's mean over its rows."""
        return (data.centre + data.scale * params.curve @ data.mean_basis.T)[..., None]

    def distances(self, data: Fields, params: Fields) -> np.ndarray:
        """For an entity that is measured once at each of the reported times."""
        root = np.column_stack([np.ones(len(data.knots)), data.knots]) @ _effects_root(params)
        covariance = root @ root.T + params.sd**2 * np.eye(len(root))
        return multivariate_distances(params.curve, np.repeat(covariance[None], len(params.curve), axis=0))


def _sums(values: np.ndarray, owners: np.ndarray, kept: np.ndarray, n: int) -> np.ndarray:
    """Over each entity's kept rows."""
    sums = np.zeros((n, *values.shape[1:]))
    np.add.at(sums, owners[kept], values[kept])
    return sums


def _effects_root(params: Fields) -> np.ndarray:
    """The Cholesky factor of the covariance of an entity's level and slope."""
    rest = np.sqrt(1 - params.correlation**2)
    return np.array([[params.level_sd, 0], [params.slope_sd * params.correlation, params.slope_sd * rest]])


@hookimpl
def clic_plugins() -> Mapping[str, type[Kernel]]:
    return {"trajectory": Trajectory}
