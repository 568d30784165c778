"""Approximate a `Target` by a Student's t at its mode, with its curvature there (Laplace's method).

The search is Newton's, on finite differences, for all units at once. It starts from fixed points and never from
the chain's state, so the approximation depends on the target alone. That makes it a valid proposal however poor it is.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from clic.compiled.jit import compiled
from clic.compiled.random import draw_gamma
from clic.plugin.kernel import Fields
from clic.plugin.simple.priors import IMPOSSIBLE
from clic.plugin.simple.target import Target, log_target, observed_counts, thinned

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
def _cholesky(matrix: np.ndarray, damping: float, root: np.ndarray) -> bool:
    """Of `matrix`, given by its lower half, with a diagonal raised by a share; False if that is not positive."""
    for i in range(len(root)):
        for j in range(i + 1):
            rest = matrix[i, j] * (1 + damping * (i == j))
            for k in range(j):
                rest -= root[i, k] * root[j, k]
            if i == j and not rest > 1e-9 * matrix[i, i]:
                return False
            root[i, j] = math.sqrt(rest) if i == j else rest / root[j, j]
    return True


@compiled
def solve_upper(root: np.ndarray, vector: np.ndarray) -> None:
    """Replace `vector` by root^-T vector, which turns a standard normal into one with the root's precision."""
    for i in range(len(vector) - 1, -1, -1):
        for j in range(i + 1, len(vector)):
            vector[i] -= root[j, i] * vector[j]
        vector[i] /= root[i, i]


@compiled
def _newton(heights: np.ndarray, widths: np.ndarray, root: np.ndarray, step: np.ndarray) -> float:
    """From the heights at `_stencil`'s points, set the curvature's root and the step; return its squared length."""
    size, distance, damping = len(step), 0.0, 0.0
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
    while not _cholesky(curvature, damping, root):
        damping = max(0.25, 4 * damping)
    for i in range(size):
        for j in range(i):
            step[i] -= root[i, j] * step[j]
        step[i] /= root[i, i]
        distance += step[i] ** 2
    solve_upper(root, step)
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
    solve_upper(fit.root[unit], out)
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
