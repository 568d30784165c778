"""The compiled core of `Ordinal` with `adjust`: proportional odds, with each entity's location shifted.

Counts by level no longer suffice, so these steps go through the rows. The layout is that of `ordinal`.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from clic.plugin import Fields, compiled
from clic.plugin.maths import dot, draw_normal, log_logistic, metropolis, total
from clic_plugins.kernels.common.design import answered
from clic_plugins.kernels.common.effects import add_shifts, derive_effects
from clic_plugins.kernels.common.grouping import occupied, sort_by_label


class _Ratings(NamedTuple):
    """One column, on those of some rows that have a value in it."""

    rows: np.ndarray
    codes: np.ndarray
    shifts: np.ndarray
    thresholds: np.ndarray


@compiled
def _ratings(data: Fields, params: Fields, j: int, rows: np.ndarray) -> _Ratings:
    rows, codes = answered(data.codes[j], rows)
    shifts = np.zeros(len(rows))
    add_shifts(data, params.coefficient, j, rows, 1.0, shifts)
    return _Ratings(rows, codes, shifts, params.threshold[data.bounds[j] - j : data.bounds[j + 1] - j - 1])


@compiled
def _log_sides(thresholds: np.ndarray, code: int, location: float) -> float:
    value = log_logistic(location - thresholds[code - 1]) if code > 0 else 0.0
    return value + (log_logistic(thresholds[code] - location) if code < len(thresholds) else 0.0)


@compiled
def _log_widths(thresholds: np.ndarray) -> np.ndarray:
    widths = np.zeros(len(thresholds) + 1)
    for level in range(1, len(thresholds)):
        widths[level] = math.log(max(-math.expm1(thresholds[level - 1] - thresholds[level]), 1e-300))
    return widths


@compiled
def _approximate(data: Fields, own: _Ratings) -> tuple[float, float]:
    """The mode of a location's posterior, and the standard deviation that matches its curvature there."""
    mode, prior = 0.0, data.location_sd**-2
    curvature = prior
    for _ in range(20):
        slope, curvature = -prior * mode, prior
        for i, code in enumerate(own.codes):
            for t in range(max(code - 1, 0), min(code + 1, len(own.thresholds))):
                above = 1 / (1 + math.exp(min(own.thresholds[t] - own.shifts[i] - mode, 700.0)))
                slope += data.power * ((t < code) - above)
                curvature += data.power * above * (1 - above)
        mode += min(1.5, max(-1.5, slope / curvature))
        if slope * slope < 0.25 * curvature:
            break
    return mode, 1 / math.sqrt(curvature)


@compiled
def _log_target(data: Fields, own: _Ratings, location: float) -> float:
    """log prior + log likelihood of a location, without the widths, which are free of it."""
    value = -0.5 * (location / data.location_sd) ** 2 - math.log(data.location_sd)
    for i, code in enumerate(own.codes):
        value += data.power * _log_sides(own.thresholds, code, location + own.shifts[i])
    return value


@compiled
def _log_weight(data: Fields, own: _Ratings, location: float, mode: float, sd: float) -> float:
    return _log_target(data, own, location) + 0.5 * ((location - mode) / sd) ** 2 + math.log(sd)


@compiled
def _draw_location(data: Fields, own: _Ratings, location: float, rng: Generator) -> float:
    """An independence step from the approximation; then a random walk, which can leave its thin tails."""
    mode, sd = _approximate(data, own)
    new = mode + sd * draw_normal(rng)
    if metropolis(data.jump, _log_weight(data, own, new, mode, sd) - _log_weight(data, own, location, mode, sd), rng):
        location = new
    new = location + 2 * draw_normal(rng) * sd ** rng.random()
    return (
        new if metropolis(data.walk, _log_target(data, own, new) - _log_target(data, own, location), rng) else location
    )


class _Column(NamedTuple):
    """One column's unknowns are one vector: its coefficients, its thresholds, and the occupied clusters' locations."""

    codes: np.ndarray
    terms: np.ndarray  # (row, term)
    places: np.ndarray  # of each row's location in the vector
    precisions: np.ndarray  # of the vector's prior
    first: int  # its thresholds
    stop: int


@compiled
def _log_posterior(data: Fields, column: _Column, vector: np.ndarray) -> float:
    thresholds, value = vector[column.first : column.stop], 0.0
    for t in range(1, len(thresholds)):
        if thresholds[t] <= thresholds[t - 1]:
            return -np.inf
    widths = _log_widths(thresholds)
    for i, code in enumerate(column.codes):
        value += widths[code] + _log_sides(thresholds, code, vector[column.places[i]] + dot(column.terms[i], vector))
    value *= data.power
    for place in range(len(vector)):
        value -= column.precisions[place] * vector[place] ** 2 / 2
    return value


@compiled
def _walk(data: Fields, column: _Column, vector: np.ndarray, rng: Generator) -> np.ndarray:
    """Random-walk steps: of each coefficient, each threshold, a stretch of all, and a shift that only the prior sees.

    A coefficient takes the locations with it, by what keeps each cluster's mean shift. That has Jacobian 1.
    """
    current, smallest = _log_posterior(data, column, vector), 1 / math.sqrt(1 + data.power * len(column.codes))
    sizes, sums = np.full(len(vector), 1.0), np.zeros((column.first, len(vector)))
    for i, place in enumerate(column.places):
        sizes[place] += data.power
        for t in range(column.first):
            sums[t, place] += data.power * column.terms[i, t]
    for move in range(column.stop + 2):
        new, step, jacobian = vector.copy(), 4 * draw_normal(rng) * smallest ** (rng.random() ** 0.2), 0.0
        if move < column.stop:
            new[move] += step
            if move < column.first:
                for place in range(column.stop, len(new)):
                    new[place] -= step * sums[move, place] / sizes[place]
        elif move == column.stop:
            jacobian = step / 2 * len(new)
            for place in range(len(new)):
                new[place] *= math.exp(step / 2)
        else:
            step = 2 * draw_normal(rng) / math.sqrt(total(column.precisions[column.first :]))
            for place in range(column.first, len(new)):
                new[place] += step
        proposed = _log_posterior(data, column, new)
        if metropolis(data.shared_walk, proposed - current + jacobian, rng):
            vector, current = new, proposed
    return vector


@compiled
def _draw_shared(
    data: Fields, params: Fields, j: int, own: _Ratings, labels: np.ndarray, used: np.ndarray, rng: Generator
) -> None:
    first, stop = len(data.design), len(data.design) + len(own.thresholds)
    vector, precisions = np.empty(stop + len(used)), np.full(stop + len(used), data.location_sd**-2)
    place_of, places = np.zeros(len(params.location), np.int64), np.empty(len(own.rows), np.int64)
    terms = np.empty((len(own.rows), first))
    for t in range(first):
        vector[t], precisions[t] = params.coefficient[t, j], data.effect_sd[j] ** -2
    for t in range(first, stop):
        vector[t], precisions[t] = own.thresholds[t - first], data.threshold_sd**-2
    for place, k in enumerate(used):
        vector[stop + place], place_of[k] = params.location[k, j], stop + place
    for i, row in enumerate(own.rows):
        places[i] = place_of[labels[row]]
        for t in range(first):
            terms[i, t] = data.design[t, row]
    vector = _walk(data, _Column(own.codes, terms, places, precisions, first, stop), vector, rng)
    for t in range(first):
        params.coefficient[t, j] = vector[t]
    for t in range(first, stop):
        own.thresholds[t - first] = vector[t]
    for k in used:
        params.location[k, j] = vector[place_of[k]]


@compiled
def update(data: Fields, params: Fields, labels: np.ndarray, rng: Generator) -> None:
    order, bounds = sort_by_label(labels, len(params.location))
    for j in range(len(data.codes)):
        for k in range(len(params.location)):
            own = _ratings(data, params, j, order[bounds[k] : bounds[k + 1]])
            if len(own.rows):
                params.location[k, j] = _draw_location(data, own, params.location[k, j], rng)
            else:
                params.location[k, j] = data.location_sd * draw_normal(rng)
        _draw_shared(data, params, j, _ratings(data, params, j, order), labels, occupied(bounds), rng)
    derive_effects(data, params)


@compiled
def log_density(data: Fields, params: Fields, rows: np.ndarray, out: np.ndarray) -> None:
    out.fill(0.0)
    for j in range(len(data.codes)):
        own, place = _ratings(data, params, j, rows), 0
        widths = _log_widths(own.thresholds)
        for i in range(len(rows)):
            code = data.codes[j, rows[i]]
            if code >= 0:
                for k in range(len(out)):
                    location = params.location[k, j] + own.shifts[place]
                    out[k, i] += widths[code] + _log_sides(own.thresholds, code, location)
                place += 1


@compiled
def draw_component(data: Fields, params: Fields, rows: np.ndarray, k: int, rng: Generator) -> None:
    for j in range(len(data.codes)):
        mode, sd = _approximate(data, _ratings(data, params, j, rows))
        params.location[k, j] = mode + sd * draw_normal(rng)


@compiled
def log_evidence(data: Fields, params: Fields, rows: np.ndarray, k: int) -> float:
    """Without the widths, which a row has under every component."""
    value = 0.0
    for j in range(len(data.codes)):
        own = _ratings(data, params, j, rows)
        mode, sd = _approximate(data, own)
        value += _log_weight(data, own, params.location[k, j], mode, sd)
    return value
