"""The compiled core of `Categorical`.

All columns' levels lie along one axis; column j's are `data.bounds[j] : data.bounds[j + 1]`. Their prior is
Dirichlet(concentration * data.shapes). The concentration is a parameter of each column if the prior is centred.
"""

import math

import numpy as np
from numpy.random import Generator

from clic.plugin import Fields, compiled
from clic.plugin.maths import draw_dirichlet, draw_gamma, draw_log_uniform, draw_normal, fast_log, log_rising
from clic_plugins.kernels.common.grouping import sort_by_label
from clic_plugins.kernels.common.selection import draw_inclusion


@compiled
def _concentration(data: Fields, learned: np.ndarray | None, j: int) -> float:
    return data.concentration if learned is None else learned[j]


@compiled
def _count(data: Fields, rows: np.ndarray) -> np.ndarray:
    """How often each level occurs, with each row counting for `data.power`."""
    counts, tally = np.zeros(len(data.shapes)), np.zeros(len(data.shapes) + 1, np.int32)
    for j in range(len(data.codes) if len(rows) else 0):
        codes, first, stop = data.codes[j], data.bounds[j], data.bounds[j + 1]
        for row in rows:  # Missing values fall on the place before the first, which has been read already.
            tally[np.uint32(first + codes[np.uint32(row)] + 1)] += 1
        for level in range(first, stop):
            counts[level] = data.power * tally[level + 1]
    return counts


@compiled
def _evidence(data: Fields, j: int, concentration: float, counts: np.ndarray) -> float:
    value, shapes, seen = 0.0, 0.0, 0.0
    for level in range(data.bounds[j], data.bounds[j + 1]):
        value += log_rising(concentration * data.shapes[level], counts[level])
        shapes += data.shapes[level]
        seen += counts[level]
    return value - log_rising(concentration * shapes, seen)


@compiled
def _evidences(data: Fields, params: Fields, rows: np.ndarray) -> np.ndarray:
    counts, out = _count(data, rows), np.empty(len(data.codes))
    for j in range(len(out)):
        out[j] = _evidence(data, j, _concentration(data, getattr(params, "concentration", None), j), counts)
    return out


@compiled
def _draw(
    data: Fields, params: Fields, wanted: np.ndarray, counts: np.ndarray, probability: np.ndarray, rng: Generator
) -> None:
    """Draw the probabilities of the `wanted` columns from their posterior."""
    for j in range(len(wanted)):
        first, stop, largest, summed = data.bounds[j], data.bounds[j + 1], 0.0, 0.0
        if not wanted[j]:
            continue
        concentration = _concentration(data, getattr(params, "concentration", None), j)
        for level in range(first, stop):
            probability[level] = concentration * data.shapes[level] + counts[level]
            largest = max(largest, probability[level])
        if largest < 0.5:  # Only then can all the Gamma draws be tiny, so that they need the slower log scale.
            draw_dirichlet(rng, probability[first:stop])
            continue
        for level in range(first, stop):
            probability[level] = draw_gamma(rng, probability[level])
            summed += probability[level]
        for level in range(first, stop):
            probability[level] /= summed


@compiled
def _draw_concentrations(
    data: Fields, params: Fields, learned: np.ndarray | None, order: np.ndarray, bounds: np.ndarray, rng: Generator
) -> None:
    """A random-walk step on each logarithm, with the probabilities integrated out; the caller draws those next."""
    if learned is not None:
        proposals, ratios, sd = np.empty(len(learned)), np.empty(len(learned)), data.concentration_sd
        for j in range(len(learned)):
            old, step = math.log(learned[j] / data.concentration), 1.5 * sd * rng.random() * draw_normal(rng)
            proposals[j], ratios[j] = learned[j] * math.exp(step), (old**2 - (old + step) ** 2) / (2 * sd**2)
        for k in range(len(bounds) if data.select else len(bounds) - 1):
            pooled = k == len(bounds) - 1  # The columns that are left out have one cluster.
            rows = order if pooled else order[bounds[k] : bounds[k + 1]]
            counts = _count(data, rows)
            for j in range(len(learned) if len(rows) else 0):
                if pooled == (params.included[j] == 0):
                    ratios[j] += _evidence(data, j, proposals[j], counts) - _evidence(data, j, learned[j], counts)
        for j in range(len(learned)):
            if draw_log_uniform(rng) < ratios[j]:
                learned[j] = proposals[j]


@compiled
def draw_component(data: Fields, params: Fields, rows: np.ndarray, k: int, rng: Generator) -> None:
    _draw(data, params, params.included, _count(data, rows), params.probability[k], rng)
    for j in range(len(data.codes)):
        if not params.included[j]:
            for level in range(data.bounds[j], data.bounds[j + 1]):
                params.probability[k, level] = params.common_probability[level]


@compiled
def update(data: Fields, params: Fields, labels: np.ndarray, rng: Generator) -> None:
    order, bounds = sort_by_label(labels, len(params.probability))
    _draw_concentrations(data, params, getattr(params, "concentration", None), order, bounds, rng)
    if data.select:
        draw_inclusion(data, params, _evidences, order, bounds, rng)
        counts = _count(data, order)
        for j in range(len(data.codes)):  # An included column's common probabilities see no data.
            for level in range(data.bounds[j], data.bounds[j + 1]):
                counts[level] *= 1 - params.included[j]
        _draw(data, params, np.ones(len(data.codes)), counts, params.common_probability, rng)
    for k in range(len(params.probability)):
        draw_component(data, params, order[bounds[k] : bounds[k + 1]], k, rng)


@compiled
def log_evidence(data: Fields, params: Fields, rows: np.ndarray, k: int) -> float:
    value, counts = 0.0, _count(data, rows)
    for j in range(len(data.codes)):
        if params.included[j]:
            value += _evidence(data, j, _concentration(data, getattr(params, "concentration", None), j), counts)
        else:
            for level in range(data.bounds[j], data.bounds[j + 1]):
                value += counts[level] * math.log(max(params.common_probability[level], 1e-308))
    return value


@compiled
def log_density(data: Fields, params: Fields, rows: np.ndarray, out: np.ndarray) -> None:
    """From that of a row with every column's commonest level, so that only the other values cost work per component."""
    count, usual = len(out), np.zeros(len(out))
    sums, places, logs = np.zeros((len(rows), count)), np.empty(len(rows) + 1, np.uint32), np.empty(len(data.shapes))
    changes = np.empty((len(logs) + 1, count))  # The last row is for a missing value in the present column.
    for k in range(count):
        probability = params.probability[k]
        for level in range(len(logs)):
            logs[level] = fast_log(probability[level])
        for level in range(len(logs)):
            changes[level, k] = logs[level]
    for j in range(len(data.codes)):
        codes, first, commonest, found = data.codes[j], data.bounds[j], data.commonest[j], 0
        for k in range(count):
            changes[-1, k] = -changes[first + commonest, k]
            usual[k] -= changes[-1, k]
            for level in range(first, data.bounds[j + 1]):
                changes[level, k] += changes[-1, k]
        for i in range(len(rows)):
            places[found] = i
            found += codes[np.uint32(rows[i])] != commonest
        for i in places[:found]:
            code = codes[np.uint32(rows[i])]
            change = changes[np.uint32(first + code if code >= 0 else len(logs))]
            for k in range(count):
                sums[i, k] += change[k]
    for k in range(count):
        for i in range(len(rows)):
            out[k, i] = usual[k] + sums[i, k]
