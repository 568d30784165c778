"""Which algorithm a normal or t component gets.

- Normal, complete points: the conjugate posterior, as the update and as split-merge's proposal.
- A t, or points with gaps: Gibbs steps with latent weights and gaps, and proposals from `approximate`.
- Gaps under a power below 1: Hamiltonian Monte Carlo in place of those Gibbs steps.

`data` has the field `has_latent` only if some component can need the last two, and `hamiltonian` only for the last.
Without one its argument is None, which numba sees as it compiles, so a first run waits for no code that it never calls.
"""

import math

import numpy as np
from numpy.random import Generator

from clic.plugin import Fields, compiled
from clic.plugin.maths import dot, draw_gamma, draw_normal, metropolis, solve_lower
from clic_plugins.kernels.common.linalg import divide
from clic_plugins.kernels.gaussian import conjugate, student
from clic_plugins.kernels.gaussian.conjugate import NormalWishart, factor_from
from clic_plugins.kernels.gaussian.student import Likelihood, Points, add_gap_covariances

# A conjugate distribution near the posterior of a t component, or of a normal one whose points have gaps.
#
# It depends on the points alone, not on latent weights or fill-ins, which would tie each point to the component that
# it is in. Split-merge proposes from it, and `_weigh_approximately` gives the importance weight that corrects for it.

_MOST_STEPS = 12
_ENOUGH = 1.0  # A step that gains less log density than this began within the posterior's own spread of the mode.


@compiled
def expected_posterior(
    model: Likelihood, prior: NormalWishart, points: Points, squares: np.ndarray, factor: np.ndarray
) -> NormalWishart:
    """The E step: the distribution given the expected weights and the gaps' expected sums, with the gaps filled."""
    scale = prior.scale.copy()
    add_gap_covariances(points, factor, model.power, scale)
    return student.posterior(model, prior, points, student.expected_weights(model, points, squares), scale)


@compiled
def _fill_with_averages(prior: NormalWishart, points: Points) -> None:
    for j in range(len(points.columns)):
        column, summed, count = points.columns[j], prior.weight * prior.centre[j], prior.weight
        for value in column:
            summed += value if value == value else 0.0
            count += value == value
        for i in points.incomplete:
            column[i] = column[i] if column[i] == column[i] else summed / count


@compiled
def approximate(model: Likelihood, prior: NormalWishart, points: Points) -> NormalWishart:
    """By the EM algorithm, from freshly gathered points."""
    if len(points.incomplete):
        _fill_with_averages(prior, points)
    fitted, reached = student.normal_posterior(model, prior, points), -np.inf
    for _ in range(_MOST_STEPS):
        factor = fitted.root.copy()
        student.resize(factor, np.empty(0), fitted.degrees)
        value, squares = student.log_target(model, prior, points, fitted.centre, factor)
        if model.df < np.inf:
            prior_energy = conjugate.energy(prior, fitted.centre, factor)
            student.resize(factor, squares, student.best_size(model, prior, points, squares, prior_energy))
        fitted = expected_posterior(model, prior, points, squares, factor)
        if abs(value - reached) < _ENOUGH:
            break
        reached = value
    return fitted


@compiled
def _size_variance(model: Likelihood, prior: NormalWishart, points: Points, fitted: NormalWishart) -> float:
    """A t leaves the matrix's size less sure than `fitted` does, so proposals multiply its scale by a Gamma draw.

    That has mean 1 and this variance; 0 stands for no draw.
    """
    variance = 1 / student.size_information(model, prior, points) - 2 / (len(fitted.centre) * fitted.degrees)
    return variance if model.df < np.inf and variance * len(fitted.centre) * fitted.degrees > 0.01 else 0.0


@compiled
def _propose_approximately(
    model: Likelihood, prior: NormalWishart, points: Points, mean: np.ndarray, factor: np.ndarray, rng: Generator
) -> None:
    fitted = approximate(model, prior, points)
    variance = _size_variance(model, prior, points, fitted)
    conjugate.draw(fitted, mean, factor, rng)
    if variance > 0:
        student.resize(factor, np.empty(0), 1 / (variance * draw_gamma(rng, 1 / variance)))
        conjugate.draw_mean(fitted.centre, fitted.weight, factor, mean, rng)


@compiled
def _weigh_approximately(
    model: Likelihood, prior: NormalWishart, points: Points, mean: np.ndarray, factor: np.ndarray
) -> float:
    """log of prior * likelihood^power over the density of `_propose_approximately`."""
    fitted = approximate(model, prior, points)
    value = conjugate.log_normalizer(prior) - conjugate.log_normalizer(fitted)
    value += student.log_target(model, prior, points, mean, factor)[0] - conjugate.log_kernel(fitted, mean, factor)
    variance = _size_variance(model, prior, points, fitted)
    if variance > 0:  # Integrated over the multiplier g, g^exponent exp(-g half) stands in place of exp(-half).
        shape, exponent, half = 1 / variance, len(mean) * fitted.degrees / 2, conjugate.trace(fitted, factor) / 2
        value -= half + shape * math.log(shape) - (shape + exponent) * math.log(shape + half)
        value -= math.lgamma(shape + exponent) - math.lgamma(shape)
    return value


# The update of a component whose points have gaps, under a power p below 1.
#
# Filling the gaps m is then no help: it leaves a factor |P[m, m]|^((1 - p) / 2) for each point, which no Wishart takes
# in. So this is Hamiltonian Monte Carlo on the density of the observed values. Its coordinates make the result of
# `approximate` nearly standard normal, so it needs no tuning. With that result's root, centre and weight, a position is
# the (dimension, dimension + 1) matrix [A, z], where A = factor^-1 root is lower triangular, and
# z = sqrt(weight) factor^-1 (mean - centre).

_DURATION = 1.3  # of the longest path: near a quarter of a turn, which forgets the start


@compiled
def _whitened_gap(factor: np.ndarray, mean: np.ndarray, centre: np.ndarray) -> np.ndarray:
    gap = np.empty(len(mean))
    for j in range(len(mean)):
        gap[j] = mean[j] - centre[j]
    solve_lower(factor, gap, len(gap))
    return gap


@compiled
def _place(frame: NormalWishart, position: np.ndarray, mean: np.ndarray, factor: np.ndarray) -> None:
    """Set the mean and the factor from a position."""
    factor_from(frame.root, position, factor)
    for j in range(len(mean)):
        mean[j] = frame.centre[j]
        for h in range(j + 1):
            mean[j] += factor[j, h] * position[h, -1] / math.sqrt(frame.weight)


@compiled
def _evaluate(
    model: Likelihood,
    prior: NormalWishart,
    points: Points,
    frame: NormalWishart,
    position: np.ndarray,
    force: np.ndarray,
) -> float:
    """The log density of a position. Its gradient, by Fisher's identity that of the E step, goes into `force`."""
    size = len(position)
    mean, factor = np.empty(size), np.empty((size, size))
    _place(frame, position, mean, factor)
    value, squares = student.log_target(model, prior, points, mean, factor)
    fitted = expected_posterior(model, prior, points, squares, factor)
    relative, whitened = divide(frame.root, fitted.root), divide(factor, fitted.root)
    offset, gap = _whitened_gap(frame.root, fitted.centre, frame.centre), _whitened_gap(factor, mean, fitted.centre)
    for j in range(size):
        for h in range(j + 1):
            force[j, h] = fitted.weight * gap[j] * offset[h] - dot(whitened[j], relative[h])
        # Any force that depends only on the position is valid. Capping this one keeps far starts from overshooting.
        exponent = fitted.degrees - size + j
        force[j, j] += min(exponent / position[j, j], 3 * math.sqrt(abs(exponent)))
        force[j, -1] = -fitted.weight * gap[j] / math.sqrt(frame.weight)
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
def _hamiltonian(
    move: np.ndarray,
    model: Likelihood,
    prior: NormalWishart,
    points: Points,
    mean: np.ndarray,
    factor: np.ndarray,
    rng: Generator,
) -> None:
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
            move[0] += 1
            return
    if metropolis(move, after - before, rng):
        _place(frame, position, mean, factor)


@compiled
def _is_conjugate(model: Likelihood, points: Points) -> bool:
    return len(points.rows) == 0 or (model.df == np.inf and len(points.incomplete) == 0)


@compiled
def _move_with_latent(
    data: Fields,
    hamiltonian: np.ndarray | None,
    prior: NormalWishart,
    points: Points,
    mean: np.ndarray,
    factor: np.ndarray,
    rng: Generator,
) -> None:
    model = student.likelihood_of(data)
    if hamiltonian is not None and len(points.incomplete):
        _hamiltonian(hamiltonian, model, prior, points, mean, factor, rng)
        return
    squares = student.distances_if_needed(model, points, mean, factor)
    if model.df < np.inf:
        student.draw_size(data.size_walk, model, prior, points, squares, mean, factor, rng)
    weights = student.draw_latent(model, points, squares, factor, rng)
    conjugate.draw(student.posterior(model, prior, points, weights, prior.scale.copy()), mean, factor, rng)


@compiled
def move(
    data: Fields,
    has_latent: bool | None,
    prior: NormalWishart,
    points: Points,
    mean: np.ndarray,
    factor: np.ndarray,
    rng: Generator,
) -> None:
    """Update one mean and matrix, leaving their posterior given `points` invariant."""
    model = student.likelihood_of(data)
    if has_latent is None or _is_conjugate(model, points):
        conjugate.draw(student.normal_posterior(model, prior, points), mean, factor, rng)
    else:
        _move_with_latent(data, getattr(data, "hamiltonian", None), prior, points, mean, factor, rng)


@compiled
def propose(
    model: Likelihood,
    has_latent: bool | None,
    prior: NormalWishart,
    points: Points,
    mean: np.ndarray,
    factor: np.ndarray,
    rng: Generator,
) -> None:
    if has_latent is None or _is_conjugate(model, points):
        conjugate.draw(student.normal_posterior(model, prior, points), mean, factor, rng)
    else:
        _propose_approximately(model, prior, points, mean, factor, rng)


@compiled
def weigh(
    model: Likelihood,
    has_latent: bool | None,
    prior: NormalWishart,
    points: Points,
    mean: np.ndarray,
    factor: np.ndarray,
) -> float:
    """log of prior * likelihood^power over the density of `propose`."""
    if has_latent is None or _is_conjugate(model, points):
        fitted, constant = student.normal_posterior(model, prior, points), model.power * model.constants[-1]
        return constant * len(points.rows) + conjugate.log_normalizer(prior) - conjugate.log_normalizer(fitted)
    return _weigh_approximately(model, prior, points, mean, factor)
