"""Which algorithm a normal or t component gets.

- Normal, complete points: the conjugate posterior, as the update and as split-merge's proposal.
- A t, or points with gaps: Gibbs steps with latent weights and gaps, and proposals from `approximation`.
- Gaps under a power below 1: `hamiltonian` in place of those Gibbs steps.

`data` has the field `has_latent` only if some component can need the last two. Without it the argument is None,
which numba sees as it compiles, so that a first run does not wait for code that it will never call.
"""

import numpy as np
from numpy.random import Generator

from clic.plugin import compiled
from clic_plugins.kernels.gaussian import approximation, conjugate, hamiltonian, student
from clic_plugins.kernels.gaussian.conjugate import Law
from clic_plugins.kernels.gaussian.points import Points
from clic_plugins.kernels.gaussian.student import Likelihood


@compiled
def _is_conjugate(model: Likelihood, points: Points) -> bool:
    return len(points.rows) == 0 or (model.df == np.inf and len(points.incomplete) == 0)


@compiled
def _gibbs(model: Likelihood, prior: Law, points: Points, mean: np.ndarray, factor: np.ndarray, rng: Generator) -> None:
    squares = student.distances_if_needed(model, points, mean, factor)
    if model.df < np.inf:
        student.draw_size(model, prior, points, squares, mean, factor, rng)
    weights = student.draw_latent(model, points, squares, factor, rng)
    conjugate.draw(student.posterior(model, prior, points, weights, prior.scale.copy()), mean, factor, rng)


@compiled
def move(
    model: Likelihood,
    has_latent: bool | None,
    prior: Law,
    points: Points,
    mean: np.ndarray,
    factor: np.ndarray,
    rng: Generator,
) -> None:
    """Update one mean and matrix, leaving their posterior given `points` invariant."""
    if has_latent is None or _is_conjugate(model, points):
        conjugate.draw(student.normal_posterior(model, prior, points), mean, factor, rng)
    elif len(points.incomplete) and model.power < 1:
        hamiltonian.move(model, prior, points, mean, factor, rng)
    else:
        _gibbs(model, prior, points, mean, factor, rng)


@compiled
def propose(
    model: Likelihood,
    has_latent: bool | None,
    prior: Law,
    points: Points,
    mean: np.ndarray,
    factor: np.ndarray,
    rng: Generator,
) -> None:
    if has_latent is None or _is_conjugate(model, points):
        conjugate.draw(student.normal_posterior(model, prior, points), mean, factor, rng)
    else:
        approximation.propose(model, prior, points, mean, factor, rng)


@compiled
def weigh(
    model: Likelihood, has_latent: bool | None, prior: Law, points: Points, mean: np.ndarray, factor: np.ndarray
) -> float:
    """log of prior * likelihood^power over the density of `propose`."""
    if has_latent is None or _is_conjugate(model, points):
        law, constant = student.normal_posterior(model, prior, points), model.power * model.constants[-1]
        return constant * len(points.rows) + conjugate.log_normalizer(prior) - conjugate.log_normalizer(law)
    return approximation.weigh(model, prior, points, mean, factor)
