"""Overdispersed counts."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import attrs
import numpy as np
from numpy.random import Generator

from clic.plugin import Fields, Kernel, Move, Parameter, Prepared, Table, checked, compiled, hookimpl, positive
from clic.plugin.maths import (
    cholesky,
    dot,
    draw_gamma,
    draw_normal,
    fast_exp,
    fast_log,
    fast_log_gamma,
    metropolis,
    solve_lower,
    solve_upper,
    total,
)
from clic_plugins.kernels.common.design import Design, as_name, review_design
from clic_plugins.kernels.common.effects import add_shifts, derive_effects, draw_effects_prior, shifts, with_effects
from clic_plugins.kernels.common.grouping import gather, sort_by_label
from clic_plugins.kernels.common.hellinger import from_log_affinity
from clic_plugins.kernels.common.screening import informative

# The effects of `adjust` on counts: a shift in the log of the mean, which acts as a factor on the exposure.
#
# A column's coefficients are confounded with its clusters' rates. So a step in them also moves each log rate, by what
# keeps the cluster's average log mean. That shear has Jacobian 1. The step is a Langevin proposal, scaled by an
# estimate of the curvature that uses neither coefficients nor rates.

_STEPS = 3
_WIDEST_SHIFT = 200.0  # so that a new row with an absurd covariate still has a finite density


@compiled
def gather_exposures(data: Fields, coefficient: np.ndarray | None, j: int, rows: np.ndarray, out: np.ndarray) -> None:
    gather(data.exposure, rows, out)
    if coefficient is not None:
        logs = np.zeros(len(rows))
        add_shifts(data, coefficient, j, rows, 1.0, logs)
        for i in range(len(rows)):
            out[i] *= fast_exp(min(max(logs[i], -_WIDEST_SHIFT), _WIDEST_SHIFT))


class _Shear(NamedTuple):
    """One column's observed rows, cluster by cluster, as they are before any step."""

    y: np.ndarray
    means: np.ndarray
    terms: np.ndarray  # (term, row), less their cluster's centre
    centres: np.ndarray  # (component, term)
    root: np.ndarray  # the Cholesky factor of the curvature


@compiled
def _shear(data: Fields, params: Fields, j: int, order: np.ndarray, bounds: np.ndarray) -> _Shear:
    size, count = 1 / params.dispersion[j], len(data.design)
    rows, ends, used = np.empty(len(order) + 1, np.int32), np.zeros(len(bounds), np.int64), 0
    for k in range(len(bounds) - 1):
        for row in order[bounds[k] : bounds[k + 1]]:
            rows[used] = row
            used += data.y[j, row] == data.y[j, row]
        ends[k + 1] = used
    y, means, weights, weighted = np.empty(used), np.empty(used), np.empty(used), np.empty(used)
    terms, centres, root = np.empty((count, used)), np.zeros((len(bounds) - 1, count)), np.zeros((count, count))
    gather(data.y[j], rows[:used], y)
    gather_exposures(data, params.coefficient, j, rows[:used], means)
    for t in range(count):
        gather(data.design[t], rows[:used], terms[t])
    for k in range(len(centres)):
        first, stop = ends[k], ends[k + 1]
        typical = (total(y[first:stop]) + 0.5) / (stop - first + 0.5)
        for i in range(first, stop):
            guess = (3 * y[i] + typical) / 4
            weights[i], means[i] = data.power * size * guess / (size + guess), means[i] * params.rate[k, j]
        for t in range(count):
            centres[k, t] = dot(weights[first:stop], terms[t, first:]) / (total(weights[first:stop]) + data.shape)
            for i in range(first, stop):
                terms[t, i] -= centres[k, t]
    for t in range(count):
        for i in range(used):
            weighted[i] = weights[i] * terms[t, i]
        for u in range(t + 1):
            root[t, u] = dot(weighted, terms[u])
            for centre in centres:
                root[t, u] += data.shape * centre[t] * centre[u]
        root[t, t] += data.effect_sd[j] ** -2
    cholesky(root, count)
    return _Shear(y, means, terms, centres, root)


@compiled
def _log_effects_target(
    data: Fields, params: Fields, j: int, shear: _Shear, change: np.ndarray, slope: np.ndarray
) -> float:
    """At the coefficients plus `change`. `slope` gets the gradient, in coordinates whitened by the curvature."""
    y, size, logs, scores = shear.y, 1 / params.dispersion[j], np.zeros(len(shear.y)), np.empty(len(shear.y))
    for t in range(len(change)):
        for i in range(len(y)):
            logs[i] += change[t] * shear.terms[t, i]
    for i in range(len(y)):
        mean = shear.means[i] * fast_exp(min(logs[i], _WIDEST_SHIFT))
        scores[i] = size * (y[i] - mean) / (size + mean)
        logs[i] = y[i] * min(logs[i], _WIDEST_SHIFT) - (y[i] + size) * fast_log(size + mean)
    value = data.power * total(logs)
    for t in range(len(change)):
        standard = (params.coefficient[t, j] + change[t]) / data.effect_sd[j]
        value -= standard**2 / 2
        slope[t] = data.power * dot(scores, shear.terms[t]) - standard / data.effect_sd[j]
    for k in range(len(shear.centres)):
        centre = shear.centres[k]
        if dot(centre, centre) > 0:  # The other rates stay, and an empty component's may hold anything.
            fall = dot(centre, change)
            relative = params.rate[k, j] * math.exp(-fall) / data.base[j]
            value -= data.shape * (fall + relative)
            for t in range(len(change)):
                slope[t] += data.shape * (relative - 1) * centre[t]
    solve_lower(shear.root, slope, len(slope))
    return value


@compiled
def _draw_column(data: Fields, params: Fields, j: int, shear: _Shear, rng: Generator) -> None:
    count = len(shear.root)
    change, slope = np.zeros(count), np.empty(count)
    current = _log_effects_target(data, params, j, shear, change, slope)
    for _ in range(_STEPS):
        # The best stride for a normal target is 1.65 count^(-1/6). Shorter ones get home from far away.
        stride = 2 * count ** (-1 / 6) * rng.random()
        noise, proposal, new_slope = np.empty(count), np.empty(count), np.empty(count)
        for t in range(count):
            noise[t] = draw_normal(rng)
            proposal[t] = stride * (noise[t] + stride / 2 * slope[t])
        solve_upper(shear.root, proposal, count)
        for t in range(count):
            proposal[t] += change[t]
        proposed, hastings = _log_effects_target(data, params, j, shear, proposal, new_slope), 0.0
        for t in range(count):
            hastings += (noise[t] ** 2 - (noise[t] + stride / 2 * (slope[t] + new_slope[t])) ** 2) / 2
        if metropolis(data.effect_step, proposed - current + hastings, rng):
            change, slope, current = proposal, new_slope, proposed
    for t in range(count):
        params.coefficient[t, j] += change[t]
    for k in range(len(shear.centres)):
        params.rate[k, j] *= math.exp(-dot(shear.centres[k], change))


@compiled
def draw_effects(
    data: Fields, params: Fields, coefficient: np.ndarray | None, order: np.ndarray, bounds: np.ndarray, rng: Generator
) -> None:
    if coefficient is not None:
        for j in range(len(data.y)):
            _draw_column(data, params, j, _shear(data, params, j, order, bounds), rng)
        derive_effects(data, params)


# The rates and dispersions. No prior is conjugate, so updates are Metropolis-Hastings steps.
#
# `size` is 1 / dispersion. The power applies to the negative binomial probability of each count.


class _Column(NamedTuple):
    """What the posterior of one column's rate depends on, besides the counts."""

    size: float
    power: float
    shape: float
    base: float


@compiled
def _column(data: Fields, params: Fields, j: int) -> _Column:
    return _Column(1 / params.dispersion[j], data.power, data.shape, data.base[j])


@compiled
def _observed(data: Fields, params: Fields, j: int, rows: np.ndarray, y: np.ndarray, exposure: np.ndarray) -> int:
    """Gather column j's observed counts among `rows`, with their exposures; return how many."""
    gather_exposures(data, getattr(params, "coefficient", None), j, rows, exposure)
    column, count = data.y[j], 0
    for i in range(len(rows)):
        value = column[np.uint32(rows[i])]
        y[count], exposure[count] = value, exposure[i]
        count += value == value
    return count


@compiled
def _log_target(y: np.ndarray, exposure: np.ndarray, column: _Column, rate: float) -> float:
    """log prior + power * log likelihood of x = log(rate), without the likelihood's terms that are free of it."""
    terms, log_rate, size = np.empty(len(y)), math.log(rate), column.size
    for i in range(len(y)):
        terms[i] = y[i] * log_rate - (y[i] + size) * fast_log(size + exposure[i] * rate)
    return column.power * total(terms) + _log_gamma_density(column.shape, column.base, rate)


@compiled
def _log_gamma_density(shape: float, mean: float, rate: float) -> float:
    """The density of log(rate), for rate ~ Gamma(shape, shape / mean)."""
    return shape * (math.log(shape * rate / mean) - rate / mean) - math.lgamma(shape)


@compiled
def _approximate(y: np.ndarray, exposure: np.ndarray, column: _Column) -> tuple[float, float]:
    """The shape and mean of the Gamma with the posterior's mode and curvature; the prior if there is no data."""
    size, power, shape, base = column
    counted, curvature, terms = shape + power * total(y), shape, np.empty((2, len(y)))
    rate = counted / (shape / base + power * total(exposure[: len(y)]))
    for _ in range(2):
        for i in range(len(y)):
            terms[0, i] = exposure[i] * rate / (size + exposure[i] * rate)
        for i in range(len(y)):
            terms[1, i] = (y[i] + size) * terms[0, i]
            terms[0, i] = 1 - terms[0, i]
        slope, curvature = (
            counted - shape * rate / base - power * total(terms[1]),
            shape * rate / base + power * dot(terms[0], terms[1]),
        )
        rate *= math.exp(min(1.0, max(-1.0, slope / curvature)))
    return curvature, rate


@compiled
def _draw_rate(
    data: Fields, y: np.ndarray, exposure: np.ndarray, column: _Column, rate: float, rng: Generator
) -> float:
    """An independence step from the approximation; then a random walk, which can leave its thin right tail."""
    curvature, mode = _approximate(y, exposure, column)
    proposal = mode * draw_gamma(rng, curvature) / curvature
    current, proposed = (
        _log_target(y, exposure, column, rate),
        _log_target(y, exposure, column, proposal),
    )
    hastings = _log_gamma_density(curvature, mode, rate) - _log_gamma_density(curvature, mode, proposal)
    if metropolis(data.jump, proposed - current + hastings, rng):
        rate, current = proposal, proposed
    proposal = rate * math.exp(2 * draw_normal(rng) * curvature ** (-0.5 * rng.random()))
    return proposal if metropolis(data.walk, _log_target(y, exposure, column, proposal) - current, rng) else rate


@compiled
def _log_size_target(data: Fields, y: np.ndarray, means: np.ndarray, size: float) -> float:
    terms, constant = np.empty(len(y)), size * math.log(size) - fast_log_gamma(size)
    for i in range(len(y)):
        terms[i] = constant + fast_log_gamma(y[i] + size) - (y[i] + size) * fast_log(size + means[i])
    return data.power * total(terms) - 0.5 * (math.log(size * data.dispersion) / data.dispersion_sd) ** 2


@compiled
def update(data: Fields, params: Fields, labels: np.ndarray, rng: Generator) -> None:
    order, bounds = sort_by_label(labels, len(params.rate))
    draw_effects(data, params, getattr(params, "coefficient", None), order, bounds, rng)
    y, means = np.empty(len(labels) + 1), np.empty(len(labels) + 1)
    for j in range(len(data.y)):
        column, size, used = _column(data, params, j), 1 / params.dispersion[j], 0
        for k in range(len(params.rate)):
            stop = used + _observed(data, params, j, order[bounds[k] : bounds[k + 1]], y[used:], means[used:])
            if stop == used:
                rate = data.base[j] * draw_gamma(rng, data.shape) / data.shape
            else:
                rate = _draw_rate(data, y[used:stop], means[used:stop], column, params.rate[k, j], rng)
            for i in range(used, stop):
                means[i] *= rate
            params.rate[k, j], used = rate, stop
        proposal = size * math.exp(2 * draw_normal(rng) * (1.0 + data.power * used) ** (-0.5 * rng.random()))
        ratio = _log_size_target(data, y[:used], means, proposal) - _log_size_target(data, y[:used], means, size)
        if metropolis(data.dispersion_walk, ratio, rng):
            params.dispersion[j] = 1 / proposal


@compiled
def log_density(data: Fields, params: Fields, rows: np.ndarray, out: np.ndarray) -> None:
    y, weight, exposure, common = (
        np.empty(len(rows)),
        np.empty(len(rows)),
        np.empty(len(rows)),
        np.zeros(len(rows)),
    )
    out.fill(0.0)
    for j in range(len(data.y)):
        size = 1 / params.dispersion[j]
        constant = size * math.log(size) - fast_log_gamma(size)
        gather(data.y[j], rows, y)
        gather_exposures(data, getattr(params, "coefficient", None), j, rows, exposure)
        for i in range(len(rows)):
            seen = y[i] == y[i]
            y[i] = y[i] if seen else 0.0
            weight[i] = y[i] + size if seen else 0.0
            term = fast_log_gamma(y[i] + size) - fast_log_gamma(y[i] + 1) + y[i] * fast_log(exposure[i])
            common[i] += constant + term if seen else 0.0
        for k in range(len(out)):
            own, rate = out[k], params.rate[k, j]
            log_rate = fast_log(rate)
            for i in range(len(rows)):
                own[i] += y[i] * log_rate - weight[i] * fast_log(size + exposure[i] * rate)
    for k in range(len(out)):
        for i in range(len(rows)):
            out[k, i] += common[i]


@compiled
def draw_component(data: Fields, params: Fields, rows: np.ndarray, k: int, rng: Generator) -> None:
    y, exposure = np.empty(len(rows) + 1), np.empty(len(rows) + 1)
    for j in range(len(data.y)):
        count = _observed(data, params, j, rows, y, exposure)
        shape, mean = _approximate(y[:count], exposure, _column(data, params, j))
        params.rate[k, j] = mean * draw_gamma(rng, shape) / shape


@compiled
def log_evidence(data: Fields, params: Fields, rows: np.ndarray, k: int) -> float:
    """Without the terms that each row has under every component, which cancel between split and merged."""
    y, exposure, evidence = np.empty(len(rows) + 1), np.empty(len(rows) + 1), 0.0
    for j in range(len(data.y)):
        count, column, rate = _observed(data, params, j, rows, y, exposure), _column(data, params, j), params.rate[k, j]
        shape, mean = _approximate(y[:count], exposure, column)
        evidence += _log_target(y[:count], exposure, column, rate)
        evidence -= _log_gamma_density(shape, mean, rate)
    return evidence


LARGEST_COUNT = 1e12  # beyond which differences of log gammas lose their meaning


def is_count(values: np.ndarray) -> np.ndarray:
    """Elementwise; a missing value passes."""
    return np.isnan(values) | ((values >= 0) & (values <= LARGEST_COUNT) & (values == np.floor(values)))


@attrs.frozen
class Counts(Kernel):
    """Independent negative binomial columns: mean m = exposure * rate[k, j], variance m + dispersion[j] m^2.

    Args:
        exposure: a column of positive numbers, such as sequencing depth or time at risk.
        rate_shape: rates are Gamma with this shape, and the column's overall rate as their mean.
        dispersion, dispersion_sd: the log-normal prior of each column's dispersion: its median, and the
            standard deviation of its logarithm.
        effect_sd: the prior sd of the shift that each term of `adjust` makes in the log of the mean.
    """

    exposure: str | None = checked(as_name, None)
    rate_shape: float = positive(1.0, kw_only=True)
    dispersion: float = positive(0.3, kw_only=True)
    dispersion_sd: float = positive(1.5, kw_only=True)
    effect_sd: float = positive(1.0, kw_only=True)

    def covariates(self) -> Sequence[str]:
        return () if self.exposure is None else (self.exposure,)

    def parts(self, table: Table) -> Sequence[tuple[Kernel, Table]]:
        self._read(table)
        table = informative(table)
        if not table.columns:
            return []
        review_design(table)
        return [(self, table)]

    def _read(self, table: Table) -> tuple[np.ndarray, np.ndarray]:
        """The counts and exposures. A zero count at zero exposure says nothing, and becomes missing."""
        y = table.numbers()
        if (wrong := np.argwhere(~is_count(y))).size:
            row, column = wrong[0]
            raise table.error(
                f"{table.place(row, table.columns[column])} is {y[row, column]:g}, but Counts needs whole numbers "
                f"from 0 to {LARGEST_COUNT:g}. Give it the raw counts, or use a Gaussian kernel."
            )
        exposure = table.covariate_numbers()[:, 0] if self.exposure else np.ones(len(y))
        y[(exposure == 0)[:, None] & (y == 0)] = np.nan
        seen = ~np.isnan(y).all(axis=1)
        if (rows := np.flatnonzero(seen & ~(exposure > 0))).size:
            found = "missing" if np.isnan(exposure[rows[0]]) else f"{exposure[rows[0]]:g}"
            raise table.error(
                f"the exposure in {table.place(rows[0], str(self.exposure))} is {found}, but must be positive "
                "wherever there are counts. Correct it, or set that row's counts to missing."
            )
        return y, np.where(exposure > 0, exposure, np.nan)

    def prepare(self, table: Table) -> Prepared:
        (y, exposure), (fitted, fitted_exposure) = self._read(table), self._read(table.fitted)
        unit = np.nanmedian(fitted_exposure)
        exposed = np.nansum(~np.isnan(fitted) * fitted_exposure[:, None] / unit, axis=0)
        base, exposure = (
            (np.nansum(fitted, axis=0) + 0.5) / (exposed + 0.5),
            np.nan_to_num(exposure / unit, nan=1.0),
        )
        data = {"y": y.T, "exposure": exposure, "base": base, "shape": self.rate_shape}
        data |= {"dispersion": self.dispersion, "dispersion_sd": self.dispersion_sd, "power": table.power}
        data |= {"jump": Move("rate"), "walk": Move("rate, random walk")}
        data |= {"dispersion_walk": Move("dispersion"), "effect_step": Move("effects")}
        parameters = {
            "rate": Parameter(("component", "column"), start=base, scale=1 / unit),
            "dispersion": Parameter("column", start=self.dispersion),
        }
        logs = np.log1p(y / exposure[:, None])
        return with_effects(
            Prepared(data, parameters, features=logs, power=table.power), Design.of(table), logs, self.effect_sd
        )

    log_density = staticmethod(log_density)
    update = staticmethod(update)
    draw_component = staticmethod(draw_component)
    log_evidence = staticmethod(log_evidence)

    def example(self, n: int, rng: Generator) -> Mapping[str, np.ndarray]:
        exposure = {name: rng.uniform(0.5, 2, n) for name in self.covariates()}
        return {"a": rng.permutation(n) % 4, "b": rng.poisson(20, n)} | exposure

    def draw_prior(self, data: Fields, params: Fields, rng: Generator) -> None:
        params.rate = rng.gamma(data.shape, data.base / data.shape, params.rate.shape)
        params.dispersion = data.dispersion * rng.lognormal(0, data.dispersion_sd, len(data.base))
        draw_effects_prior(data, params, rng)

    def draw_values(self, data: Fields, params: Fields, labels: np.ndarray, rng: Generator) -> np.ndarray:
        means = data.exposure[:, None] * params.rate[labels] * np.exp(shifts(data, params))
        return rng.poisson(np.minimum(rng.gamma(1 / params.dispersion, means * params.dispersion), 1e18)).astype(float)

    def draw_data(self, data: Fields, params: Fields, labels: np.ndarray, rng: Generator) -> None:
        data.y = np.where(np.isnan(data.y), np.nan, self.draw_values(data, params, labels, rng).T)

    def distances(self, data: Fields, params: Fields) -> np.ndarray:
        """At the median exposure."""
        odds = params.rate * params.dispersion
        gap = np.sqrt((1 + odds[:, None]) * (1 + odds)) - np.sqrt(odds[:, None] * odds)
        return from_log_affinity(-(np.log(np.maximum(gap, 1.0)) / params.dispersion).sum(axis=-1))

    def expected(self, data: Fields, params: Fields) -> np.ndarray:
        return params.rate[:, None] * (data.exposure[:, None] * np.exp(shifts(data, params)))


@hookimpl
def clic_plugins() -> Mapping[str, type[Kernel]]:
    return {"counts": Counts}
