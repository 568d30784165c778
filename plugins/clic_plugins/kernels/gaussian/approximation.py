"""A conjugate law near the posterior of a t component, or of a normal one whose points have gaps.

It depends on the points alone, not on latent weights or fill-ins, which would tie each point to the component that
it is in. Split-merge proposes from it, and `weigh` gives the importance weight that corrects for it.
"""

import math

import numpy as np
from numpy.random import Generator

from clic.plugin import compiled
from clic.plugin.maths import draw_gamma
from clic_plugins.kernels.gaussian import conjugate, student
from clic_plugins.kernels.gaussian.conjugate import Law
from clic_plugins.kernels.gaussian.points import Points, add_gap_covariances
from clic_plugins.kernels.gaussian.student import Likelihood

_MOST_STEPS = 12
_ENOUGH = 1.0  # A step that gains less log density than this began within the posterior's own spread of the mode.


@compiled
def expected_law(model: Likelihood, prior: Law, points: Points, squares: np.ndarray, factor: np.ndarray) -> Law:
    """The E step: the law given the expected weights and the gaps' expected sums, with the gaps filled."""
    scale = prior.scale.copy()
    add_gap_covariances(points, factor, model.power, scale)
    return student.posterior(model, prior, points, student.expected_weights(model, points, squares), scale)


@compiled
def _fill_with_averages(prior: Law, points: Points) -> None:
    for j in range(len(points.columns)):
        column, summed, count = points.columns[j], prior.weight * prior.centre[j], prior.weight
        for value in column:
            summed += value if value == value else 0.0
            count += value == value
        for i in points.incomplete:
            column[i] = column[i] if column[i] == column[i] else summed / count


@compiled
def approximate(model: Likelihood, prior: Law, points: Points) -> Law:
    """By the EM algorithm, from freshly gathered points."""
    if len(points.incomplete):
        _fill_with_averages(prior, points)
    law, reached = student.normal_posterior(model, prior, points), -np.inf
    for _ in range(_MOST_STEPS):
        factor = law.root.copy()
        student.resize(factor, np.empty(0), law.degrees)
        value, squares = student.log_target(model, prior, points, law.centre, factor)
        if model.df < np.inf:
            prior_energy = conjugate.energy(prior, law.centre, factor)
            student.resize(factor, squares, student.best_size(model, prior, points, squares, prior_energy))
        law = expected_law(model, prior, points, squares, factor)
        if abs(value - reached) < _ENOUGH:
            break
        reached = value
    return law


@compiled
def _size_variance(model: Likelihood, prior: Law, points: Points, law: Law) -> float:
    """A t leaves the matrix's size less sure than `law` does, so proposals multiply its scale by a Gamma draw.

    That has mean 1 and this variance; 0 stands for no draw.
    """
    variance = 1 / student.size_information(model, prior, points) - 2 / (len(law.centre) * law.degrees)
    return variance if model.df < np.inf and variance * len(law.centre) * law.degrees > 0.01 else 0.0


@compiled
def propose(
    model: Likelihood, prior: Law, points: Points, mean: np.ndarray, factor: np.ndarray, rng: Generator
) -> None:
    law = approximate(model, prior, points)
    variance = _size_variance(model, prior, points, law)
    conjugate.draw(law, mean, factor, rng)
    if variance > 0:
        student.resize(factor, np.empty(0), 1 / (variance * draw_gamma(rng, 1 / variance)))
        conjugate.draw_mean(law.centre, law.weight, factor, mean, rng)


@compiled
def weigh(model: Likelihood, prior: Law, points: Points, mean: np.ndarray, factor: np.ndarray) -> float:
    """log of prior * likelihood^power over the density of `propose`."""
    law = approximate(model, prior, points)
    value = conjugate.log_normalizer(prior) - conjugate.log_normalizer(law)
    value += student.log_target(model, prior, points, mean, factor)[0] - conjugate.log_kernel(law, mean, factor)
    variance = _size_variance(model, prior, points, law)
    if variance > 0:  # Integrated over the multiplier g, g^exponent exp(-g half) stands in place of exp(-half).
        shape, exponent, half = 1 / variance, len(mean) * law.degrees / 2, conjugate.trace(law, factor) / 2
        value -= half + shape * math.log(shape) - (shape + exponent) * math.log(shape + half)
        value -= math.lgamma(shape + exponent) - math.lgamma(shape)
    return value
