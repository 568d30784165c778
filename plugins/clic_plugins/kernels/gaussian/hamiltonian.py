"""The update of a component whose points have gaps, under a power p below 1.

Filling the gaps m is then no help: it leaves a factor |P[m, m]|^((1 - p) / 2) for each point, which no Wishart law
takes in. So this is Hamiltonian Monte Carlo on the density of the observed values. Its coordinates make the
`approximate` law nearly standard normal, so it needs no tuning. With that law's root, centre and weight, a position
is the (dimension, dimension + 1) matrix [A, z], where A = factor^-1 root is lower triangular, and
z = sqrt(weight) factor^-1 (mean - centre).
"""

import math

import numpy as np
from numpy.random import Generator

from clic.plugin import compiled
from clic.plugin.maths import dot, draw_log_uniform, draw_normal
from clic_plugins.kernels.common.linalg import divide, solve_lower
from clic_plugins.kernels.gaussian import student
from clic_plugins.kernels.gaussian.approximation import approximate, expected_law
from clic_plugins.kernels.gaussian.conjugate import Law, factor_from
from clic_plugins.kernels.gaussian.points import Points
from clic_plugins.kernels.gaussian.student import Likelihood

_DURATION = 1.3  # of the longest path: near a quarter of a turn, which forgets the start


@compiled
def _whitened_gap(factor: np.ndarray, mean: np.ndarray, centre: np.ndarray) -> np.ndarray:
    gap = np.empty(len(mean))
    for j in range(len(mean)):
        gap[j] = mean[j] - centre[j]
    solve_lower(factor, gap, len(gap))
    return gap


@compiled
def _place(frame: Law, position: np.ndarray, mean: np.ndarray, factor: np.ndarray) -> None:
    """Set the mean and the factor from a position."""
    factor_from(frame.root, position, factor)
    for j in range(len(mean)):
        mean[j] = frame.centre[j]
        for h in range(j + 1):
            mean[j] += factor[j, h] * position[h, -1] / math.sqrt(frame.weight)


@compiled
def _evaluate(
    model: Likelihood, prior: Law, points: Points, frame: Law, position: np.ndarray, force: np.ndarray
) -> float:
    """The log density of a position. Its gradient, by Fisher's identity that of the E step's law, goes into `force`."""
    size = len(position)
    mean, factor = np.empty(size), np.empty((size, size))
    _place(frame, position, mean, factor)
    value, squares = student.log_target(model, prior, points, mean, factor)
    law = expected_law(model, prior, points, squares, factor)
    relative, whitened = divide(frame.root, law.root), divide(factor, law.root)
    offset, gap = _whitened_gap(frame.root, law.centre, frame.centre), _whitened_gap(factor, mean, law.centre)
    for j in range(size):
        for h in range(j + 1):
            force[j, h] = law.weight * gap[j] * offset[h] - dot(whitened[j], relative[h])
        # Any force that depends only on the position is valid. Capping this one keeps far starts from overshooting.
        exponent = law.degrees - size + j
        force[j, j] += min(exponent / position[j, j], 3 * math.sqrt(abs(exponent)))
        force[j, -1] = -law.weight * gap[j] / math.sqrt(frame.weight)
        value += (j - 2 * size - 2) * math.log(position[j, j])  # the Jacobian
    return value


@compiled
def _advance(target: np.ndarray, rate: np.ndarray, time: float) -> float:
    """Add time * rate to the target; return half its sum of squares."""
    squares = 0.0
    for j in range(len(target)):
        for h in range(target.shape[1]):
            target[j, h] += time * rate[j, h]
        squares += dot(target[j], target[j])
    return squares / 2


@compiled
def move(model: Likelihood, prior: Law, points: Points, mean: np.ndarray, factor: np.ndarray, rng: Generator) -> None:
    frame, size = approximate(model, prior, points), len(mean)
    position, momentum, force = np.zeros((size, size + 1)), np.zeros((size, size + 1)), np.zeros((size, size + 1))
    bartlett, gap = divide(factor, frame.root), _whitened_gap(factor, mean, frame.centre)
    for j in range(size):
        position[j, -1], momentum[j, -1] = math.sqrt(frame.weight) * gap[j], draw_normal(rng)
        for h in range(j + 1):
            position[j, h], momentum[j, h] = bartlett[j, h], draw_normal(rng)
    # The leapfrog's error in energy has a variance near coordinates * step^4 / 16.
    steps = math.ceil(_DURATION / min(0.65, 1.9 * (size * (size + 3) / 2) ** -0.25))
    step = _DURATION / steps * math.sqrt(rng.random())
    before = after = _evaluate(model, prior, points, frame, position, force) - _advance(momentum, force, 0.0)
    for _ in range(steps):
        _advance(momentum, force, step / 2)
        _advance(position, momentum, step)
        after = _evaluate(model, prior, points, frame, position, force) - _advance(momentum, force, step / 2)
        if not math.isfinite(after):  # The path has left the matrices with a positive diagonal.
            return
    if draw_log_uniform(rng) < after - before:
        _place(frame, position, mean, factor)
