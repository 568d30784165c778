"""Which algorithm a normal or t component gets.

| Its points | Update | Split-merge proposal |
| normal and complete | the conjugate posterior | the same |
| t, or with gaps at power 1 | Gibbs steps with latent weights and gaps | `approximation` |
| with gaps, below power 1 | `hamiltonian` | `approximation` |

`data` has a field for each of the last two rows only if some component can need it. A missing field is read as None,
which numba sees as it compiles, so that a first run does not wait for code that it will never call.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.random import Generator

from clic.plugin import Fields, compiled
from clic_plugins.kernels.gaussian_forms import approximation, conjugate, hamiltonian, student
from clic_plugins.kernels.gaussian_forms.conjugate import Law
from clic_plugins.kernels.gaussian_forms.points import Points


def needs(data: Mapping[str, Any]) -> dict[str, bool]:
    gaps = ((data["observed"] > 0) & (data["observed"] < data["y"].shape[1])).any()
    found = {"has_latent": gaps or data["df"] < np.inf, "has_powered_gaps": gaps and data["power"] < 1}
    return {name: True for name, needed in found.items() if needed}


@compiled
def _move(
    data: Fields,
    has_latent: bool | None,
    has_powered_gaps: bool | None,
    prior: Law,
    points: Points,
    mean: np.ndarray,
    factor: np.ndarray,
    rng: Generator,
) -> None:
    if has_powered_gaps is not None and len(points.incomplete):
        hamiltonian.move(data, prior, points, mean, factor, rng)
    elif has_latent is not None and not student.is_normal_and_complete(data, points):
        squares = student.distances_if_needed(data, points, mean, factor)
        if data.df < np.inf:
            student.draw_size(data, prior, points, squares, mean, factor, rng)
        weights = student.draw_latent(data, points, squares, factor, rng)
        conjugate.draw(student.posterior(data, prior, points, weights, prior.scale.copy()), mean, factor, rng)
    else:
        conjugate.draw(student.normal_posterior(data, prior, points), mean, factor, rng)


@compiled
def move(data: Fields, prior: Law, points: Points, mean: np.ndarray, factor: np.ndarray, rng: Generator) -> None:
    """Update one mean and matrix, leaving their posterior given `points` invariant."""
    has_latent, has_powered_gaps = getattr(data, "has_latent", None), getattr(data, "has_powered_gaps", None)
    _move(data, has_latent, has_powered_gaps, prior, points, mean, factor, rng)


@compiled
def propose(
    data: Fields,
    has_latent: bool | None,
    prior: Law,
    points: Points,
    mean: np.ndarray,
    factor: np.ndarray,
    rng: Generator,
) -> None:
    if has_latent is not None and not student.is_normal_and_complete(data, points):
        approximation.propose(data, prior, points, mean, factor, rng)
    else:
        conjugate.draw(student.normal_posterior(data, prior, points), mean, factor, rng)


@compiled
def weigh(
    data: Fields, has_latent: bool | None, prior: Law, points: Points, mean: np.ndarray, factor: np.ndarray
) -> float:
    """log of prior * likelihood^power over the density of `propose`."""
    if has_latent is not None and not student.is_normal_and_complete(data, points):
        return approximation.weigh(data, prior, points, mean, factor)
    law = student.normal_posterior(data, prior, points)
    constant = data.power * len(points.rows) * data.constants[-1]
    return constant + conjugate.log_normalizer(prior) - conjugate.log_normalizer(law)
