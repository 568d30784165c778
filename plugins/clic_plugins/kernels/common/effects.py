"""The effects of `adjust`, which are the same in every cluster: entity i is shifted by `design[:, i] @ coefficient`.

The design is `Design.basis`, and coefficients are independent N(0, effect_sd^2). That is Zellner's g-prior on the
terms' effects, so neither their units nor the choice of a first level matters.

A view with nothing to adjust for has no such parameters. Compiled code reads `getattr(params, "coefficient", None)`
and hands it to a function that tests it against None, so that only the branch in use is compiled.
"""

from typing import Any

import attrs
import numpy as np
from numpy.random import Generator

from clic.plugin import Fields, Parameter, Prepared, compiled
from clic_plugins.kernels.common.design import Design


def with_effects(
    prepared: Prepared,
    design: Design,
    values: np.ndarray,
    prior_sd: Any,
    scale: Any = 1.0,
    along: str = "column",
    redundant: int = 0,
) -> Prepared:
    """Add the design, the coefficients and the reported `effect`; regress the terms out of the features.

    Args:
        values: (entity, `along`) values on the scale that is shifted. Chains start from their least-squares fit.
        prior_sd, scale: for all of `along` or for each, the coefficients' prior sd and the size of their unit.
        redundant: how many of each term's coefficients the likelihood cannot tell from the others.
    """
    if not design.names:
        return attrs.evolve(prepared, adjusted=True)
    start = design.fit(values)
    data = {
        "design": design.basis.T,
        "to_effects": design.to_effects,
        "effect_sd": np.full(start.shape[1], prior_sd, float),
    }
    parameters = {
        "coefficient": Parameter(("term", along), start=start, report=False, redundant=redundant * len(start)),
        "effect": Parameter(("term", along), start=design.to_effects @ start, scale=scale),
    }
    return attrs.evolve(
        prepared,
        data={**prepared.data, **data},
        parameters={**prepared.parameters, **parameters},
        coords={**prepared.coords, "term": design.names},
        features=None if prepared.features is None else design.residuals(prepared.features),
        adjusted=True,
    )


@compiled
def add_shifts(
    data: Fields, coefficient: np.ndarray | None, j: int, rows: np.ndarray, sign: float, out: np.ndarray
) -> None:
    """Add `sign` times the shift of entity `rows[i]` in column j to `out[i]`."""
    if coefficient is not None:
        for t in range(len(coefficient)):
            term, factor = data.design[t], sign * coefficient[t, j]
            for i in range(len(rows)):
                out[i] += factor * term[np.uint32(rows[i])]


@compiled
def derive_effects(data: Fields, params: Fields) -> None:
    """Bring `effect` into step with `coefficient`."""
    effect, coefficient = params.effect, params.coefficient
    effect.fill(0.0)
    for t in range(len(effect)):
        for u in range(t, len(effect)):
            for j in range(effect.shape[1]):
                effect[t, j] += data.to_effects[t, u] * coefficient[u, j]


def shifts(data: Fields, params: Fields) -> np.ndarray:
    """All (entity, column) shifts; one zero, in two dimensions, if there are none."""
    return data.design.T @ params.coefficient if hasattr(params, "coefficient") else np.zeros((1, 1))


def draw_effects_prior(data: Fields, params: Fields, rng: Generator) -> None:
    if hasattr(params, "coefficient"):
        params.coefficient = rng.normal(0, data.effect_sd, params.coefficient.shape)
        params.effect = data.to_effects @ params.coefficient
