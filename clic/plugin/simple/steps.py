"""The functions of the `Kernel` contract for every `SimpleKernel`.

`params` has the parameters' stored forms: first the `data.own` that each component has, and then the shared ones.
"""

import math

import numpy as np
from numpy.random import Generator

from clic.compiled.fields import field_values
from clic.compiled.jit import compiled
from clic.compiled.random import draw_log_uniform
from clic.plugin.kernel import Fields
from clic.plugin.simple.laplace import approximate, draw_scores, log_proposal, solve_upper
from clic.plugin.simple.likelihood import block_size, log_likelihoods
from clic.plugin.simple.priors import draw_score, log_stored_prior, to_score, to_stored, to_value
from clic.plugin.simple.target import Target, log_target


@compiled
def _place(data: Fields, k: int, unit: int, j: int) -> int:
    return unit + k * len(data.seen) * (j < data.own)


@compiled
def _values(data: Fields, params: Fields, first: int, stop: int) -> np.ndarray:
    """The (component, unit, parameter) values of these components."""
    values = np.empty((stop - first, data.links.shape[0], data.links.shape[1]))
    for j in range(values.shape[2]):
        stored = field_values(params, j)
        for k in range(first, stop):
            for unit in range(values.shape[1]):
                values[k - first, unit, j] = to_value(data, unit, j, stored[_place(data, k, unit, j)])
    return values


@compiled
def _component(data: Fields, params: Fields, rows: np.ndarray, k: int) -> Target:
    bounds = np.zeros(2, np.int64)
    bounds[1] = len(rows)
    return Target(rows, bounds, _values(data, params, k, k + 1), 0, data.own)


@compiled
def _read(data: Fields, params: Fields, k: int, target: Target, units: np.ndarray, points: int) -> np.ndarray:
    """(unit, point, parameter) scores, of which the first point is the present one."""
    scores = np.empty((len(units), points, target.size))
    for j in range(target.first, target.first + target.size):
        stored = field_values(params, j)
        for place, unit in enumerate(units):
            scores[place, 0, j - target.first] = to_score(data, unit, j, stored[_place(data, k, unit, j)])
    return scores


@compiled
def _write(data: Fields, params: Fields, k: int, unit: int, first: int, scores: np.ndarray) -> None:
    for j in range(first, first + len(scores)):
        field_values(params, j)[_place(data, k, unit, j)] = to_stored(data, unit, j, scores[j - first])


@compiled
def _draw_from_prior(data: Fields, params: Fields, k: int, first: int, stop: int, rng: Generator) -> None:
    for j in range(first, stop):
        stored = field_values(params, j)
        for unit in range(len(data.seen)):
            stored[_place(data, k, unit, j)] = to_stored(data, unit, j, draw_score(data, unit, j, rng))


@compiled
def _move(data: Fields, params: Fields, k: int, target: Target, rng: Generator) -> None:
    """Two Metropolis-Hastings steps in each unit that has data; the others are drawn from the prior.

    The first proposes from the Laplace approximation, and is nearly a Gibbs step. The second is a random walk, with
    steps from that approximation's size up to the prior's, for posteriors that it does not resemble.
    """
    fit = approximate(data, target)
    scores, walk = _read(data, params, k, target, fit.units, 4), np.empty(target.size)
    _draw_from_prior(data, params, k, target.first, target.first + target.size, rng)
    for place, unit in enumerate(fit.units):
        draw_scores(fit, unit, scores[place, 1], rng)
        local = rng.random() < 0.5
        stretch = 2 / math.sqrt(target.size) * (1.0 if local else (1.0 + len(target.rows)) ** -rng.random())
        for j in range(target.size):
            walk[j] = stretch * rng.standard_normal()
        if local:
            solve_upper(fit.root[unit], walk)
        for j in range(target.size):  # The walk from either outcome of the first step, so that one call serves.
            scores[place, 2, j], scores[place, 3, j] = scores[place, 0, j] + walk[j], scores[place, 1, j] + walk[j]
    heights = log_target(data, target, fit.units, scores)
    for place, unit in enumerate(fit.units):
        hastings = log_proposal(fit, unit, scores[place, 0]) - log_proposal(fit, unit, scores[place, 1])
        at = int(draw_log_uniform(rng) < heights[place, 1] - heights[place, 0] + hastings)
        at += 2 * (draw_log_uniform(rng) < heights[place, at + 2] - heights[place, at])
        _write(data, params, k, unit, target.first, scores[place, at])


@compiled
def _group(labels: np.ndarray, components: int) -> tuple[np.ndarray, np.ndarray]:
    """`rows[bounds[k] : bounds[k + 1]]` are the entities of component k."""
    rows, bounds = np.empty(len(labels), np.int32), np.zeros(components + 2, np.int64)
    for k in labels:
        bounds[k + 2] += 1
    for k in range(components):
        bounds[k + 2] += bounds[k + 1]
    for row, k in enumerate(labels):
        rows[bounds[k + 1]] = row
        bounds[k + 1] += 1
    return rows, bounds[:-1]


@compiled
def update(data: Fields, params: Fields, labels: np.ndarray, rng: Generator) -> None:
    components, shared = len(field_values(params, 0)) // len(data.seen), data.links.shape[1] - data.own
    rows, bounds = _group(labels, components)
    for k in range(components):
        if bounds[k] == bounds[k + 1]:
            _draw_from_prior(data, params, k, 0, data.own, rng)
        else:
            _move(data, params, k, _component(data, params, rows[bounds[k] : bounds[k + 1]], k), rng)
    if shared:
        _move(data, params, 0, Target(rows, bounds, _values(data, params, 0, components), data.own, shared), rng)


@compiled
def log_density(data: Fields, params: Fields, rows: np.ndarray, out: np.ndarray) -> None:
    units = np.empty(len(data.seen), np.int64)
    by_component, values = _values(data, params, 0, len(out)), np.empty((len(units), len(out), data.links.shape[1]))
    for unit in range(len(units)):
        units[unit] = unit
        for k in range(len(out)):
            for j in range(values.shape[2]):
                values[unit, k, j] = by_component[k, unit, j]
    out.fill(0.0)
    for start in range(0, len(rows), block_size(values)):
        terms = log_likelihoods(data, rows[start : start + block_size(values)], units, values)
        for unit in range(len(units)):
            for k in range(len(out)):
                sums, own = out[k, start:], terms[unit, k]
                for i in range(len(own)):
                    sums[i] += own[i]


@compiled
def draw_component(data: Fields, params: Fields, rows: np.ndarray, k: int, rng: Generator) -> None:
    fit, scores = approximate(data, _component(data, params, rows, k)), np.empty(data.own)
    _draw_from_prior(data, params, k, 0, data.own, rng)
    for unit in fit.units:
        draw_scores(fit, unit, scores, rng)
        _write(data, params, k, unit, 0, scores)


@compiled
def log_evidence(data: Fields, params: Fields, rows: np.ndarray, k: int) -> float:
    target, value = _component(data, params, rows, k), 0.0
    fit = approximate(data, target)
    scores = _read(data, params, k, target, fit.units, 1)
    heights = log_target(data, target, fit.units, scores)
    for place, unit in enumerate(fit.units):
        value += heights[place, 0] - log_proposal(fit, unit, scores[place, 0])
    return value


@compiled
def log_prior(data: Fields, params: Fields, k: int) -> float:
    value = 0.0
    for j in range(data.own):
        for unit in range(len(data.seen)):
            value += log_stored_prior(data, unit, j, field_values(params, j)[_place(data, k, unit, j)])
    return value


@compiled
def draw_prior(data: Fields, params: Fields, rng: Generator) -> None:
    for k in range(len(field_values(params, 0)) // len(data.seen)):
        _draw_from_prior(data, params, k, 0, data.own, rng)
    _draw_from_prior(data, params, 0, data.own, data.links.shape[1], rng)
