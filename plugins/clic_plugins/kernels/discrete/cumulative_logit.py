"""The compiled core of `Ordinal`. Everything depends on the rows through their counts by level.

All columns' levels lie along one axis, where column j's are `data.bounds[j] : data.bounds[j + 1]`. A column has one
threshold fewer than it has levels. A level between thresholds a and b has, at location m, the probability

    logistic(b - m) - logistic(a - m) = logistic(b - m) * logistic(m - a) * (1 - exp(a - b))
"""

import math

import numpy as np
from numpy.random import Generator

from clic.plugin import Fields, compiled
from clic.plugin.maths import draw_log_uniform, draw_normal, log_logistic, total
from clic_plugins.kernels.common.grouping import sort_by_label


@compiled
def _thresholds(data: Fields, params: Fields, j: int) -> np.ndarray:
    return params.threshold[data.bounds[j] - j : data.bounds[j + 1] - j - 1]


@compiled
def _count(data: Fields, j: int, rows: np.ndarray) -> np.ndarray:
    """By level, times the power."""
    counts, codes = np.zeros(data.bounds[j + 1] - data.bounds[j] + 1), data.codes[j]
    for row in rows:
        counts[np.uint32(codes[np.uint32(row)] + 1)] += data.power
    return counts[1:]


@compiled
def _log_sides(counts: np.ndarray, t: int, gap: float) -> float:
    """The logistic terms of threshold t, which lies `gap` above the location."""
    both = counts[t] + counts[t + 1]
    return both * log_logistic(gap) - counts[t + 1] * gap if both > 0 else 0.0


@compiled
def _log_width(thresholds: np.ndarray, level: int) -> float:
    """log(1 - exp(a - b)); 0 for the two outer levels."""
    if level == 0 or level == len(thresholds):
        return 0.0
    return math.log(max(-math.expm1(thresholds[level - 1] - thresholds[level]), 1e-300))


@compiled
def _log_normal(x: float, mean: float, sd: float) -> float:
    return -0.5 * ((x - mean) / sd) ** 2 - math.log(sd)


@compiled
def _log_target(data: Fields, counts: np.ndarray, thresholds: np.ndarray, location: float) -> float:
    """log prior + log likelihood of a location, without the widths, which are free of it."""
    value = _log_normal(location, 0.0, data.location_sd)
    for t in range(len(thresholds)):
        value += _log_sides(counts, t, thresholds[t] - location)
    return value


@compiled
def _approximate(data: Fields, counts: np.ndarray, thresholds: np.ndarray) -> tuple[float, float]:
    """The mode of a location's posterior, and the standard deviation that matches its curvature there."""
    weight, prior, mode = 0.0, data.location_sd**-2, 0.0
    for t in range(len(thresholds)):
        mode += (counts[t] + counts[t + 1]) * thresholds[t]
        weight += counts[t] + counts[t + 1]
    mode, curvature = mode / (weight + 4 * prior), prior
    for _ in range(20):
        slope, curvature = -prior * mode, prior
        for t in range(len(thresholds)):
            above = 1 / (1 + math.exp(thresholds[t] - mode))
            slope += counts[t + 1] * (1 - above) - counts[t] * above
            curvature += (counts[t] + counts[t + 1]) * above * (1 - above)
        mode += min(1.5, max(-1.5, slope / curvature))
        if slope * slope < 0.25 * curvature:
            break
    return mode, 1 / math.sqrt(curvature)


@compiled
def _draw_location(data: Fields, counts: np.ndarray, thresholds: np.ndarray, location: float, rng: Generator) -> float:
    """An independence step from the approximation; then a random walk, which can leave its thin tails."""
    mode, sd = _approximate(data, counts, thresholds)
    proposal, current = mode + sd * draw_normal(rng), _log_target(data, counts, thresholds, location)
    proposed = _log_target(data, counts, thresholds, proposal)
    if draw_log_uniform(rng) < proposed - current + _log_normal(location, mode, sd) - _log_normal(proposal, mode, sd):
        location, current = proposal, proposed
    proposal = location + 2 * draw_normal(rng) * sd ** rng.random()
    return proposal if draw_log_uniform(rng) < _log_target(data, counts, thresholds, proposal) - current else location


@compiled
def _log_near(data: Fields, table: np.ndarray, locations: np.ndarray, thresholds: np.ndarray, t: int) -> float:
    """The terms of the log posterior that hold threshold t. `table` has the (cluster, level) counts."""
    value, below, above = _log_normal(thresholds[t], 0.0, data.threshold_sd), 0.0, 0.0
    for k in range(len(table)):
        value += _log_sides(table[k], t, thresholds[t] - locations[k])
        below, above = below + table[k, t], above + table[k, t + 1]
    return value + below * _log_width(thresholds, t) + above * _log_width(thresholds, t + 1)


@compiled
def _draw_thresholds(
    data: Fields, table: np.ndarray, locations: np.ndarray, thresholds: np.ndarray, rng: Generator
) -> None:
    """A random walk for each, with a step from about its posterior's width up to 2."""
    smallest = 1 / math.sqrt(1 + total(table.ravel()) * len(thresholds))
    for t in range(len(thresholds)):
        old, current = thresholds[t], _log_near(data, table, locations, thresholds, t)
        new = thresholds[t] = old + 4 * draw_normal(rng) * smallest ** math.sqrt(rng.random())
        ordered = (t == 0 or thresholds[t - 1] < new) and (t == len(thresholds) - 1 or new < thresholds[t + 1])
        if not (ordered and draw_log_uniform(rng) < _log_near(data, table, locations, thresholds, t) - current):
            thresholds[t] = old


@compiled
def _log_column(data: Fields, table: np.ndarray, locations: np.ndarray, thresholds: np.ndarray) -> float:
    value = 0.0
    for t, threshold in enumerate(thresholds):
        value += _log_normal(threshold, 0.0, data.threshold_sd)
        width = _log_width(thresholds, t)
        for k in range(len(table)):
            value += table[k, t] * width
    for k in range(len(table)):
        value += _log_target(data, table[k], thresholds, locations[k])
    return value


@compiled
def _move_together(
    data: Fields, table: np.ndarray, locations: np.ndarray, thresholds: np.ndarray, rng: Generator
) -> None:
    """Shift a column's thresholds and locations, which only the prior sees; then try stretching them."""
    precision = len(locations) / data.location_sd**2 + len(thresholds) / data.threshold_sd**2
    shift = draw_normal(rng) / math.sqrt(precision)
    shift -= (total(locations) / data.location_sd**2 + total(thresholds) / data.threshold_sd**2) / precision
    _transform(locations, thresholds, 1.0, shift)
    stretch = 2 * draw_normal(rng) / math.sqrt(4 + total(table.ravel()))
    new_locations, new_thresholds = locations.copy(), thresholds.copy()
    _transform(new_locations, new_thresholds, math.exp(stretch), 0.0)
    ratio = _log_column(data, table, new_locations, new_thresholds) - _log_column(data, table, locations, thresholds)
    if draw_log_uniform(rng) < ratio + stretch * (len(locations) + len(thresholds)):
        _transform(locations, thresholds, math.exp(stretch), 0.0)


@compiled
def _transform(locations: np.ndarray, thresholds: np.ndarray, factor: float, shift: float) -> None:
    for values in (locations, thresholds):
        for i in range(len(values)):
            values[i] = factor * values[i] + shift


@compiled
def update(data: Fields, params: Fields, labels: np.ndarray, rng: Generator) -> None:
    components = len(params.location)
    order, bounds = sort_by_label(labels, components)
    used, locations = np.empty(components, np.int64), np.empty(components)
    for j in range(len(data.codes)):
        thresholds, size = _thresholds(data, params, j), 0
        table = np.empty((components, len(thresholds) + 1))
        for k in range(components):
            counts = _count(data, j, order[bounds[k] : bounds[k + 1]])
            if total(counts) > 0:
                used[size], locations[size] = k, _draw_location(data, counts, thresholds, params.location[k, j], rng)
                for level in range(len(counts)):
                    table[size, level] = counts[level]
                size += 1
            else:
                params.location[k, j] = data.location_sd * draw_normal(rng)
        _draw_thresholds(data, table[:size], locations[:size], thresholds, rng)
        _move_together(data, table[:size], locations[:size], thresholds, rng)
        for place in range(size):
            params.location[used[place], j] = locations[place]


@compiled
def log_density(data: Fields, params: Fields, rows: np.ndarray, out: np.ndarray) -> None:
    places = np.empty(len(rows), np.uint32)
    out.fill(0.0)
    for j in range(len(data.codes)):
        thresholds, codes = _thresholds(data, params, j), data.codes[j]
        logs, widths = np.zeros(len(thresholds) + 2), np.empty(len(thresholds) + 1)  # Place 0 is for missing.
        for level in range(len(widths)):
            widths[level] = _log_width(thresholds, level)
        for i in range(len(rows)):
            places[i] = codes[np.uint32(rows[i])] + 1
        for k in range(len(out)):
            own, logs[1] = out[k], 0.0
            for t in range(len(thresholds)):
                gap = thresholds[t] - params.location[k, j]
                below = log_logistic(gap)
                logs[t + 1] += below
                logs[t + 2] = below - gap + widths[t + 1]
            for i in range(len(rows)):
                own[i] += logs[places[i]]


@compiled
def draw_component(data: Fields, params: Fields, rows: np.ndarray, k: int, rng: Generator) -> None:
    for j in range(len(data.codes)):
        mode, sd = _approximate(data, _count(data, j, rows), _thresholds(data, params, j))
        params.location[k, j] = mode + sd * draw_normal(rng)


@compiled
def log_evidence(data: Fields, params: Fields, rows: np.ndarray, k: int) -> float:
    """Without the widths, which a row has under every component."""
    value = 0.0
    for j in range(len(data.codes)):
        counts, thresholds, location = _count(data, j, rows), _thresholds(data, params, j), params.location[k, j]
        mode, sd = _approximate(data, counts, thresholds)
        value += _log_target(data, counts, thresholds, location) - _log_normal(location, mode, sd)
    return value


@compiled
def log_prior(data: Fields, params: Fields, k: int) -> float:
    value = 0.0
    for location in params.location[k]:
        value += _log_normal(location, 0.0, data.location_sd)
    return value
