"""The functions of the `Kernel` contract for every `SimpleKernel`.

`params` has the parameters' stored forms: first the `data.own` that each component has, and then the shared ones.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from clic.compiled.jit import compiled
from clic.compiled.lanes import total
from clic.compiled.maths import cholesky, solve_lower, solve_upper
from clic.compiled.random import draw_gamma, keyed_uniform, metropolis
from clic.compiled.raw import field_values
from clic.plugin.kernel import Fields
from clic.plugin.simple.likelihood import block_size, log_likelihoods
from clic.plugin.simple.priors import (
    IMPOSSIBLE,
    draw_score,
    log_prior_of,
    log_stored_prior,
    to_score,
    to_stored,
    to_value,
)

# The conditional posterior of some of a `SimpleKernel`'s parameters, as a density of their scores.


class Target(NamedTuple):
    """Prior times likelihood^power, for one component's parameters or for the shared ones. Units are independent.

    Attributes:
        rows, bounds: `rows[bounds[g] : bounds[g + 1]]` are the entities of group g.
        values: the (group, unit, parameter) values of the parameters that are held fixed.
        first, size: which parameters vary.
    """

    rows: np.ndarray
    bounds: np.ndarray
    values: np.ndarray
    first: int
    size: int


@compiled
def log_target(data: Fields, target: Target, units: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """At (unit, point, varying parameter) scores."""
    points, width, first = scores.shape[1], target.values.shape[2], target.first
    out, values = np.zeros((len(units), points)), np.empty((len(units), points, width))
    for place in range(len(units)):
        for point in range(points):
            for j in range(first, first + target.size):
                unit, score = units[place], scores[place, point, j - first]
                out[place, point] += log_prior_of(data, unit, j, score)
                values[place, point, j] = to_value(data, unit, j, to_stored(data, unit, j, score))
    for group in range(len(target.values)):
        for j in range(width):
            if not first <= j < first + target.size:
                for place in range(len(units)):
                    for point in range(points):
                        values[place, point, j] = target.values[group, units[place], j]
        stop, block = target.bounds[group + 1], block_size(values)
        for start in range(target.bounds[group], stop, block):
            terms = log_likelihoods(data, target.rows[start : min(start + block, stop)], units, values)
            for place in range(len(units)):
                for point in range(points):
                    out[place, point] += data.power * total(terms[place, point])
    return out


@compiled
def observed_counts(data: Fields, target: Target) -> np.ndarray:
    """For each unit, how many of the target's entities have a value."""
    counts = np.zeros(len(data.seen))
    for unit in range(len(counts)):
        seen, count = data.seen[unit], 0
        for row in target.rows:
            count += seen[np.uint32(row)]
        counts[unit] = count
    return counts


@compiled
def thinned(target: Target, size: int) -> Target:
    """The target with about `size` of its entities, chosen by their numbers alone and not by their order."""
    rows, bounds = np.empty(len(target.rows) + 1, np.int32), np.zeros(len(target.bounds), np.int64)
    share, count = size / len(target.rows), 0
    for group in range(len(target.values)):
        for i in range(target.bounds[group], target.bounds[group + 1]):
            rows[count] = target.rows[i]
            count += keyed_uniform(1, target.rows[i]) < share
        bounds[group + 1] = count
    return Target(rows[:count], bounds, target.values, target.first, target.size)


# Approximate a `Target` by a Student's t at its mode, with its curvature there (Laplace's method).
#
# The search is Newton's, on finite differences, for all units at once. It starts from fixed points and never from
# the chain's state, so the approximation depends on the target alone. So it is a valid proposal however poor it is.

_MOST_STEPS = 30
_CLOSE_ENOUGH = 1.0  # the squared distance to the mode, in standard deviations, from which one last step is taken
_PILOT_ROWS = 32  # The search first runs on about this many entities, if there are over three times as many.
_LEAST_CURVATURE = 0.25  # No direction is taken to be more than twice as wide as the prior.


class Laplace(NamedTuple):
    """Attributes:
    units: those that have data. The arrays' first axis covers all units.
    mode, root: the centre, and the lower Cholesky factor of the precision.
    freedom: the degrees of freedom. Tails are heavy where data are few, and never so light that a chain sticks.
    """

    units: np.ndarray
    mode: np.ndarray
    root: np.ndarray
    freedom: np.ndarray


@compiled
def _damped_root(matrix: np.ndarray, damping: float, root: np.ndarray) -> bool:
    """Of `matrix`, given by its lower half, with a diagonal raised by a share; False if that is not positive."""
    for i in range(len(root)):
        for j in range(i + 1):
            root[i, j] = matrix[i, j] * (1 + damping * (i == j))
    cholesky(root, len(root))
    positive = True
    for i in range(len(root)):  # `cholesky` stops a pivot at 1e-15 of its diagonal.
        positive &= root[i, i] ** 2 > (1e-9 + 2e-15 * damping) * matrix[i, i]
    return positive


@compiled
def _newton(heights: np.ndarray, widths: np.ndarray, root: np.ndarray, step: np.ndarray) -> float:
    """From the heights at `_stencil`'s points, set the curvature's root and the step; return its squared length."""
    size, damping = len(step), 0.0
    curvature = np.empty((size, size))
    for i in range(size):
        step[i] = (heights[1 + 2 * i] - heights[2 + 2 * i]) / (2 * widths[i])
        curvature[i, i] = 2 * heights[0] - heights[1 + 2 * i] - heights[2 + 2 * i]
    point = 1 + 2 * size
    for i in range(size):
        for j in range(i):
            both = 2 * heights[0] - heights[point] - heights[point + 1]
            curvature[i, j] = (both - curvature[i, i] - curvature[j, j]) / (2 * widths[i] * widths[j])
            point += 2
    for i in range(size):
        curvature[i, i] = max(abs(curvature[i, i]) / widths[i] ** 2, _LEAST_CURVATURE)
    while not _damped_root(curvature, damping, root):
        damping = max(0.25, 4 * damping)
    distance = solve_lower(root, step, size)
    solve_upper(root, step, size)
    for i in range(size):  # Differences are best over half a standard deviation, which also smooths a kink.
        width = max(0.5 / math.sqrt(curvature[i, i]), widths[i] / 30)
        distance += 0.0 if 0.25 < width / widths[i] < 4 else np.inf
        widths[i] = width
    return distance


@compiled
def _stencil(size: int) -> np.ndarray:
    """The centre; a step up and down each axis; and up and down each pair of axes."""
    offsets, point = np.zeros((1 + size * (size + 1), size)), 1 + 2 * size
    for i in range(size):
        offsets[1 + 2 * i, i], offsets[2 + 2 * i, i] = 1.0, -1.0
        for j in range(i):
            offsets[point, i] = offsets[point, j] = 1.0
            offsets[point + 1, i] = offsets[point + 1, j] = -1.0
            point += 2
    return offsets


@compiled
def _advance(
    heights: np.ndarray, best: float, mode: np.ndarray, root: np.ndarray, step: np.ndarray, widths: np.ndarray
) -> tuple[float, bool]:
    """Take `step` if it led uphill, and choose the next. Returns the height to beat, and whether the search is over."""
    if heights[0] < best:
        far = False
        for j in range(len(step)):
            step[j] *= 0.3
            far |= abs(step[j]) > 0.3 * widths[j]
        return best if far else -np.inf, False
    lowest = 0.0
    for height in heights:
        lowest = min(lowest, height)
    for j in range(len(step)):
        mode[j], step[j] = mode[j] + step[j], 0.0
    if lowest < IMPOSSIBLE * 1e-100:  # At the edge of the support there is no curvature to measure.
        for j in range(len(step)):
            widths[j] *= 0.3
        return -np.inf, widths[0] < 1e-4
    done, excess = _newton(heights, widths, root, step) < _CLOSE_ENOUGH, 1.0
    for j in range(len(step)):
        excess = max(excess, abs(step[j]) / (1 + abs(mode[j])))
    for j in range(len(step)):
        step[j] /= excess
        mode[j] += step[j] if done else 0.0
    return heights[0], done


@compiled
def _climb(data: Fields, target: Target, fit: Laplace, widths: np.ndarray) -> None:
    offsets, units = _stencil(target.size), fit.units.copy()
    steps, best = np.zeros(widths.shape), np.full(len(widths), -np.inf)
    for _ in range(_MOST_STEPS):
        scores = np.empty((len(units), len(offsets), target.size))
        for place, unit in enumerate(units):
            for point in range(len(offsets)):
                for j in range(target.size):
                    scores[place, point, j] = fit.mode[unit, j] + steps[unit, j] + offsets[point, j] * widths[unit, j]
        heights, left = log_target(data, target, units, scores), 0
        for place in range(len(units)):
            unit = units[left] = units[place]
            best[unit], done = _advance(
                heights[place], best[unit], fit.mode[unit], fit.root[unit], steps[unit], widths[unit]
            )
            left += not done
        if left == 0:
            return
        units = units[:left]


@compiled
def _start(data: Fields, target: Target, fit: Laplace) -> None:
    """At the highest of a few points that are spread over the prior."""
    scores = np.empty((len(fit.units), len(data.starts), target.size))
    for place in range(len(fit.units)):
        for point in range(len(data.starts)):
            for j in range(target.size):
                scores[place, point, j] = data.starts[point, j]
    heights = log_target(data, target, fit.units, scores)
    for place, unit in enumerate(fit.units):
        best = 0
        for point in range(len(data.starts)):
            best = point if heights[place, point] > heights[place, best] else best
        for j in range(target.size):
            fit.mode[unit, j], fit.root[unit, j, j] = data.starts[best, j], 1.0


@compiled
def approximate(data: Fields, target: Target) -> Laplace:
    counts, size = observed_counts(data, target), target.size
    units, found, widths = np.empty(len(counts), np.int64), 0, np.empty((len(counts), size))
    pilot = thinned(target, _PILOT_ROWS) if len(target.rows) > 3 * _PILOT_ROWS else target
    for unit in range(len(counts)):
        units[found] = unit
        found += counts[unit] > 0
        counts[unit] = min(4 + data.power * counts[unit] / 2, 20.0)
    fit = Laplace(units[:found], np.zeros(widths.shape), np.zeros((len(counts), size, size)), counts)
    if found:
        widths.fill(0.3 / math.sqrt(1 + data.power * len(pilot.rows)))
        _start(data, pilot, fit)
        for stage in range(1 + (len(pilot.rows) < len(target.rows))):
            for unit in range(len(counts) * stage):
                for j in range(size):
                    widths[unit, j] *= math.sqrt((1 + len(pilot.rows)) / len(target.rows))
            _climb(data, target if stage else pilot, fit, widths)
    return fit


@compiled
def draw_scores(fit: Laplace, unit: int, out: np.ndarray, rng: Generator) -> None:
    stretch = math.sqrt(fit.freedom[unit] / (2 * draw_gamma(rng, fit.freedom[unit] / 2)))
    for j in range(len(out)):
        out[j] = stretch * rng.standard_normal()
    solve_upper(fit.root[unit], out, len(out))
    for j in range(len(out)):
        out[j] += fit.mode[unit, j]


@compiled
def log_proposal(fit: Laplace, unit: int, scores: np.ndarray) -> float:
    """The log density of `draw_scores`."""
    freedom, size, squares = fit.freedom[unit], len(scores), 0.0
    value = math.lgamma((freedom + size) / 2) - math.lgamma(freedom / 2) - size / 2 * math.log(math.pi * freedom)
    for j in range(size):
        standard = 0.0
        for i in range(j, size):
            standard += fit.root[unit, i, j] * (scores[i] - fit.mode[unit, i])
        squares += standard**2
        value += math.log(fit.root[unit, j, j])
    return value - (freedom + size) / 2 * math.log1p(squares / freedom)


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
            solve_upper(fit.root[unit], walk, len(walk))
        for j in range(target.size):  # The walk from either outcome of the first step, so that one call serves.
            scores[place, 2, j], scores[place, 3, j] = scores[place, 0, j] + walk[j], scores[place, 1, j] + walk[j]
    heights = log_target(data, target, fit.units, scores)
    for place, unit in enumerate(fit.units):
        hastings = log_proposal(fit, unit, scores[place, 0]) - log_proposal(fit, unit, scores[place, 1])
        at = int(metropolis(data.jump, heights[place, 1] - heights[place, 0] + hastings, rng))
        at += 2 * metropolis(data.walk, heights[place, at + 2] - heights[place, at], rng)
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
