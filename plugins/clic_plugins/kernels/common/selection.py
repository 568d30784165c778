"""Variable selection: an indicator for each column, of whether it differs between clusters.

The share of included columns has a Beta prior, which is integrated out.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import Generator

from clic import ClicError
from clic.plugin import Fields, Parameter, as_number
from clic.plugin.engine import spliced
from clic.plugin.maths import total


def as_beta(value: Any, name: str) -> tuple[float, float]:
    if not isinstance(value, tuple | list) or len(value) != 2:
        raise ClicError(f"{name} must be the two shapes of a Beta prior, as in (1, 1), not {value!r}.")
    first, second = (as_number(each, f"Each of {name}", positive=True) for each in value)
    return first, second


def inclusion_parameter(select: bool, prior: tuple[float, float]) -> Parameter:
    return Parameter("column", start=1.0, report=select, prior_probability=prior[0] / sum(prior) if select else None)


@spliced
def draw_inclusion(
    data: Fields,
    params: Fields,
    evidences: Callable[[Fields, Fields, np.ndarray], np.ndarray],
    order: np.ndarray,
    bounds: np.ndarray,
    rng: Generator,
) -> None:
    """Draw `params.included` with the columns' parameters integrated out; the caller must draw those next.

    `evidences(data, params, rows)` is each column's log marginal likelihood if `rows` are one cluster.
    """
    included, prior, pooled = params.included, data.inclusion_prior, evidences(data, params, order)
    apart, count = np.zeros(len(included)), total(included)
    for k in range(len(bounds) - 1):
        own = evidences(data, params, order[bounds[k] : bounds[k + 1]])
        for j in range(len(included)):
            apart[j] += own[j]
    for j in range(len(included)):
        count -= included[j]
        log_odds = apart[j] - pooled[j] + math.log((prior[0] + count) / (prior[1] + len(included) - 1 - count))
        included[j] = rng.random() * (1 + math.exp(-log_odds)) < 1
        count += included[j]


def draw_inclusion_prior(data: Fields, params: Fields, rng: Generator) -> np.ndarray:
    share = rng.beta(*data.inclusion_prior) if data.select else 1.0
    params.included = rng.random(len(params.included)) < share
    return params.included == 1
