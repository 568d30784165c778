"""The compiled core of `Categorical` with `adjust`: a multinomial logit in each column.

    P(level l | component k, entity i) is proportional to probability[k, l] * factor[l, i]

where log factor[l, i] is the entity's shift for that level. Levels lie along one axis, as in `categorical`.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from clic.plugin import Fields, compiled
from clic.plugin.maths import (
    dot,
    draw_dirichlet,
    draw_gamma,
    draw_log_gamma,
    draw_normal,
    fast_exp,
    fast_log,
    log_rising,
    metropolis,
    normalize_logs,
    total,
)
from clic_plugins.kernels.common.design import answered
from clic_plugins.kernels.common.effects import add_shifts, derive_effects
from clic_plugins.kernels.common.grouping import sort_by_label

_WIDEST_SHIFT = 200.0  # so that a new row with an absurd covariate still has a finite density


class _Answers(NamedTuple):
    """One column, on those of some rows that have a value in it."""

    rows: np.ndarray
    codes: np.ndarray
    factors: np.ndarray  # (row, level)
    first: int  # the column's levels
    stop: int


@compiled
def _factor(shift: float) -> float:
    return fast_exp(min(max(shift, -_WIDEST_SHIFT), _WIDEST_SHIFT))


@compiled
def _answers(data: Fields, params: Fields, j: int, rows: np.ndarray) -> _Answers:
    rows, codes = answered(data.codes[j], rows)
    first, stop = data.bounds[j], data.bounds[j + 1]
    factors = np.empty((len(rows), stop - first))
    for level in range(stop - first):
        shifts = np.zeros(len(rows))
        add_shifts(data, params.coefficient, first + level, rows, 1.0, shifts)
        for i in range(len(rows)):
            factors[i, level] = _factor(shifts[i])
    return _Answers(rows, codes, factors, first, stop)


@compiled
def _log_chance(own: _Answers, i: int, probability: np.ndarray) -> float:
    code = own.codes[i]
    return fast_log(probability[code] * own.factors[i, code] / dot(probability, own.factors[i]))


@compiled
def _shapes(data: Fields, learned: np.ndarray | None, j: int, counts: np.ndarray) -> np.ndarray:
    """Of the column's Dirichlet distribution after `counts`."""
    shapes, concentration = counts.copy(), data.concentration if learned is None else learned[j]
    for level in range(len(shapes)):
        shapes[level] += concentration * data.shapes[data.bounds[j] + level]
    return shapes


@compiled
def _plain_counts(data: Fields, own: _Answers) -> np.ndarray:
    """About the counts, times the power, that these rows would have with no shifts. They make the proposals."""
    counts = np.zeros(own.stop - own.first)
    for code in own.codes:
        counts[code] += data.power
    plain = counts.copy()
    for _ in range(4 if len(own.codes) else 0):  # towards the maximum of the likelihood
        exposures = np.zeros(len(counts))
        for i in range(len(own.codes)):
            share = 1 / dot(plain, own.factors[i])
            for level in range(len(counts)):
                exposures[level] += share * own.factors[i, level]
        for level in range(len(counts)):
            plain[level] = counts[level] / exposures[level]
        scale = total(counts) / total(plain)
        for level in range(len(counts)):
            plain[level] *= scale
    return plain


@compiled
def _log_weight(data: Fields, own: _Answers, prior: np.ndarray, counts: np.ndarray, probability: np.ndarray) -> float:
    """log of Dirichlet(prior) * likelihood / Dirichlet(prior + counts), at `probability`."""
    value = -log_rising(total(prior), total(counts))
    for level in range(len(counts)):
        if counts[level] > 0:
            value += log_rising(prior[level], counts[level]) - counts[level] * fast_log(probability[level])
    for i in range(len(own.codes)):
        value += data.power * _log_chance(own, i, probability)
    return value


@compiled
def _draw_concentration(
    data: Fields, params: Fields, learned: np.ndarray | None, j: int, groups: list[_Answers], rng: Generator
) -> None:
    """A random-walk step on its logarithm, together with probabilities proposed to suit it."""
    if learned is not None:
        first, stop, sd = data.bounds[j], data.bounds[j + 1], data.concentration_sd
        old, step = math.log(learned[j] / data.concentration), 1.5 * sd * rng.random() * draw_normal(rng)
        ratio, proposed = (old**2 - (old + step) ** 2) / (2 * sd**2), learned.copy()
        proposed[j] *= math.exp(step)
        drawn, none = np.zeros((len(groups), stop - first)), np.zeros(stop - first)
        for k, own in enumerate(groups):
            if len(own.rows):
                counts = _plain_counts(data, own)
                shares = _shapes(data, proposed, j, counts)
                draw_dirichlet(rng, shares)
                ratio += _log_weight(data, own, _shapes(data, proposed, j, none), counts, shares)
                ratio -= _log_weight(
                    data, own, _shapes(data, learned, j, none), counts, params.probability[k, first:stop]
                )
                _put(shares, drawn[k])
        if metropolis(data.walk, ratio, rng):
            learned[j] = proposed[j]
            for k in range(len(groups)):
                _put(drawn[k], params.probability[k, first:stop])


@compiled
def _put(values: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(values)):
        out[i] = values[i]


class _Races(NamedTuple):
    """Caron and Doucet's augmentation of one column, after which its levels are independent.

    A component's probabilities are Gamma variables over their sum, and a row's time is Gamma with its denominator as
    the rate. The Gamma variables are then conjugate, so they are integrated out of the coefficients' steps.
    """

    rows: np.ndarray
    codes: np.ndarray
    labels: np.ndarray
    times: np.ndarray
    sums: np.ndarray  # by component
    shapes: np.ndarray  # (component, level), of the posterior


@compiled
def _races(data: Fields, params: Fields, j: int, groups: list[_Answers], order: np.ndarray, rng: Generator) -> _Races:
    rows, codes = answered(data.codes[j], order)
    prior = _shapes(data, getattr(params, "concentration", None), j, np.zeros(groups[0].stop - groups[0].first))
    labels, times, sums = np.empty(len(rows), np.int64), np.empty(len(rows)), np.empty(len(groups))
    shapes, place = np.empty((len(groups), len(prior))), 0
    for k, own in enumerate(groups):
        sums[k] = draw_gamma(rng, total(prior))
        _put(prior, shapes[k])
        for i in range(len(own.rows)):
            rate = dot(params.probability[k, own.first : own.stop], own.factors[i])
            labels[place], times[place] = k, draw_gamma(rng, data.power) / rate
            shapes[k, own.codes[i]] += data.power
            place += 1
    return _Races(rows, codes, labels, times, sums, shapes)


@compiled
def _log_level(data: Fields, races: _Races, level: int, shifts: np.ndarray, rates: np.ndarray) -> float:
    """The log likelihood of one level's shifts. `rates` gets those of its Gamma variables."""
    value = 0.0
    _put(races.sums, rates)
    for i in range(len(shifts)):
        rates[races.labels[i]] += races.times[i] * _factor(shifts[i])
        value += data.power * (races.codes[i] == level) * min(max(shifts[i], -_WIDEST_SHIFT), _WIDEST_SHIFT)
    for k in range(len(rates)):
        value -= races.shapes[k, level] * math.log(rates[k])
    return value


@compiled
def _draw_level(data: Fields, params: Fields, races: _Races, first: int, level: int, rng: Generator) -> None:
    """A random-walk step for each term; then the logarithms of the Gamma variables, in place of the probabilities."""
    shifts, rates, place = np.zeros(len(races.rows)), np.empty(len(races.sums)), first + level
    add_shifts(data, params.coefficient, place, races.rows, 1.0, shifts)
    current, prior, count = _log_level(data, races, level, shifts, rates), data.effect_sd[place] ** -2, 0.0
    for code in races.codes:
        count += data.power * (code == level)
    for t in range(len(data.design)):
        old, moved = params.coefficient[t, place], shifts.copy()
        step = 2 * draw_normal(rng) / (prior + count) ** (0.5 * rng.random() ** 0.2)
        for i in range(len(moved)):
            moved[i] += step * data.design[t, races.rows[i]]
        proposed = _log_level(data, races, level, moved, rates)
        if metropolis(data.effect_walk, proposed - current + prior * (old**2 - (old + step) ** 2) / 2, rng):
            params.coefficient[t, place], shifts, current = old + step, moved, proposed
    _log_level(data, races, level, shifts, rates)
    for k in range(len(rates)):
        params.probability[k, place] = draw_log_gamma(rng, races.shapes[k, level]) - math.log(rates[k])


@compiled
def update(data: Fields, params: Fields, labels: np.ndarray, rng: Generator) -> None:
    order, bounds = sort_by_label(labels, len(params.probability))
    for j in range(len(data.codes)):
        first, stop = data.bounds[j], data.bounds[j + 1]
        groups = [_answers(data, params, j, order[bounds[k] : bounds[k + 1]]) for k in range(len(bounds) - 1)]
        _draw_concentration(data, params, getattr(params, "concentration", None), j, groups, rng)
        races = _races(data, params, j, groups, order, rng)
        for level in range(stop - first):
            _draw_level(data, params, races, first, level, rng)
        for k in range(len(groups)):
            normalize_logs(params.probability[k, first:stop])
    _derive_contrasts(data, params)


@compiled
def _derive_contrasts(data: Fields, params: Fields) -> None:
    """`effect` is in log odds against each column's first level."""
    derive_effects(data, params)
    for effect in params.effect:
        for j in range(len(data.codes)):
            for level in range(data.bounds[j + 1] - 1, data.bounds[j] - 1, -1):
                effect[level] -= effect[data.bounds[j]]


@compiled
def log_density(data: Fields, params: Fields, rows: np.ndarray, out: np.ndarray) -> None:
    out.fill(0.0)
    for j in range(len(data.codes)):
        own = _answers(data, params, j, rows)
        for k in range(len(out)):
            probability, place = params.probability[k, own.first : own.stop], 0
            for i in range(len(rows)):
                if data.codes[j, rows[i]] >= 0:
                    out[k, i] += _log_chance(own, place, probability)
                    place += 1


@compiled
def draw_component(data: Fields, params: Fields, rows: np.ndarray, k: int, rng: Generator) -> None:
    for j in range(len(data.codes)):
        own = _answers(data, params, j, rows)
        shares = _shapes(data, getattr(params, "concentration", None), j, _plain_counts(data, own))
        draw_dirichlet(rng, shares)
        _put(shares, params.probability[k, own.first : own.stop])


@compiled
def log_evidence(data: Fields, params: Fields, rows: np.ndarray, k: int) -> float:
    value = 0.0
    for j in range(len(data.codes)):
        own = _answers(data, params, j, rows)
        prior = _shapes(data, getattr(params, "concentration", None), j, np.zeros(own.stop - own.first))
        value += _log_weight(data, own, prior, _plain_counts(data, own), params.probability[k, own.first : own.stop])
    return value
