"""A `SimpleKernel`'s priors: any continuous SciPy distribution, as tables that compiled code can read.

A parameter has three forms. Its *value* is in the user's units. Its *stored* form is the value shifted and scaled
to lie on the line, above 0, or between 0 and 1. Its *score* is the stored form, its logarithm or its log odds,
standardized so that the prior has median 0 and a spread of about 1. The sampler works on scores.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from clic.compiled.jit import compiled
from clic.errors import ClicError
from clic.plugin.kernel import Fields

IMPOSSIBLE = -1e200  # a log density of -inf that can still be added and subtracted
LINE, HALF_LINE, INTERVAL = range(3)
KIND, SHIFT, SCALE, CENTRE, SPREAD, LOWEST, HIGHEST = range(7)  # the columns of `data.links`

# Tables are cubic between knots, which lie 0.04 apart near 0 and reach out to a million. A normal or log-normal
# prior is then exact, and another smooth one is within about 1e-6 where it has mass.
_PIECES, _REACH = 768, 14.5
_KNOTS = np.sinh(np.linspace(-_REACH, _REACH, _PIECES + 1))
_NODES = np.linspace(0, 1, 4)
_POINTS = _KNOTS[:-1, None] + np.diff(_KNOTS)[:, None] * _NODES
_TO_CUBIC = np.linalg.inv(np.vander(_NODES, increasing=True)).T
_FARTHEST_DRAW = 7.0  # in standard deviations of a normal
_MOST_LOST = 1e-4  # of a prior's mass, where floats cannot tell values apart


class Prior(NamedTuple):
    """A row of `data.links`; the score's log density; and the score as a function of a standard normal."""

    link: np.ndarray
    log_density: np.ndarray
    quantile: np.ndarray


def _unlink(kind: int, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The stored form, and the log of its derivative."""
    if kind == INTERVAL:
        return 1 / (1 + np.exp(-x)), -np.logaddexp(0, x) - np.logaddexp(0, -x)
    return (np.exp(x), x) if kind == HALF_LINE else (x, np.zeros_like(x))


def _link(kind: int, stored: np.ndarray) -> np.ndarray:
    return stored if kind == LINE else np.log(stored / (1 - stored) if kind == INTERVAL else stored)


def _quantiles(distribution: Any, normals: np.ndarray) -> np.ndarray:
    """Each half from its own tail, where the chances are exact. SciPy has two sets of names."""
    below, above = (
        getattr(distribution, n) for n in (("ppf", "isf") if hasattr(distribution, "ppf") else ("icdf", "iccdf"))
    )
    tails = np.array([math.erfc(abs(each) / math.sqrt(2)) / 2 for each in normals])
    return np.where(normals < 0, below(tails), above(tails))


def tabulate(distribution: Any) -> Prior:
    """If it cannot, the error's message continues "The prior of ..."."""
    try:
        (low, _), (lower, median, upper) = distribution.support(), _quantiles(distribution, np.arange(-1.0, 2))
        sound = np.ndim(low) == 0 and lower < median < upper and np.isfinite(distribution.logpdf(upper))
    except (AttributeError, TypeError, ValueError):
        sound = False
    if not sound or callable(distribution):
        raise ClicError("must be one continuous SciPy distribution with valid settings, such as stats.norm(0, 10)")
    return _tabulate(distribution)


@lru_cache(256)
def _tabulate(distribution: Any) -> Prior:
    (low, high), (lower, median, upper) = distribution.support(), _quantiles(distribution, np.arange(-1.0, 2))
    kind = int(np.isfinite(low)) + int(np.isfinite(high))
    shift = median if kind == LINE else low if np.isfinite(low) else high
    scale = ((upper - lower) / 2, median - shift, high - low)[kind]
    with np.errstate(all="ignore"):
        left, centre, right = _link(kind, (np.array([lower, median, upper]) - shift) / scale)
        spread = abs(right - left) / 2

        def score(values: np.ndarray) -> np.ndarray:
            return (_link(kind, (values - shift) / scale) - centre) / spread

        stored, log_slope = _unlink(kind, centre + spread * _POINTS)
        values = shift + scale * stored
        log_density = distribution.logpdf(values) + log_slope + np.log(abs(scale) * spread)
        usable = ((log_density > -1e13) & (np.abs(score(values) - _POINTS) < 1e-3)).all(axis=1)
        near = (np.abs(_POINTS) < _FARTHEST_DRAW + 1).all(axis=1)
        quantile = np.zeros_like(_POINTS)
        quantile[near] = score(_quantiles(distribution, np.sign(scale) * _POINTS[near].ravel())).reshape(-1, 4)
        kept = _POINTS[usable].ravel()[[0, -1]] if usable.any() else np.zeros(2)
        mass = abs(np.diff(distribution.cdf(shift + scale * _unlink(kind, centre + spread * kept)[0]))[0])
    if not mass > 1 - _MOST_LOST:
        raise ClicError("has mass at values too extreme to compute with; choose a less vague one")
    log_density = np.where(usable[:, None], log_density, 0.0) @ _TO_CUBIC
    log_density[~usable, 0] = IMPOSSIBLE
    quantile = np.clip(np.nan_to_num(quantile), *kept) @ _TO_CUBIC
    return Prior(np.array([kind, shift, scale, centre, spread, *kept]), log_density, quantile)


def pack(priors: Sequence[Sequence[Prior]]) -> dict[str, Any]:
    """(unit, parameter) priors as fields of `data`. Units that have one prior share its tables."""
    distinct = {id(prior): prior for row in priors for prior in row}
    places = {key: place for place, key in enumerate(distinct)}
    return {
        "links": np.array([[prior.link for prior in row] for row in priors]),
        "prior_of": np.array([[places[id(prior)] for prior in row] for row in priors]),
        "log_priors": np.array([prior.log_density for prior in distinct.values()]),
        "quantiles": np.array([prior.quantile for prior in distinct.values()]),
    }


def stored_form(links: np.ndarray, scores: np.ndarray | float) -> np.ndarray:
    """`to_stored` for arrays."""
    x = links[..., CENTRE] + links[..., SPREAD] * np.clip(scores, links[..., LOWEST], links[..., HIGHEST])
    with np.errstate(over="ignore"):
        return np.choose(links[..., KIND].astype(int), [_unlink(kind, x)[0] for kind in (LINE, HALF_LINE, INTERVAL)])


@compiled
def _look_up(tables: np.ndarray, table: int, x: float) -> float:
    reach = math.log(abs(x) + math.sqrt(x * x + 1))
    piece = min(max(int((math.copysign(reach, x) / _REACH + 1) * (_PIECES / 2)), 0), _PIECES - 1)
    t = (x - _KNOTS[piece]) / (_KNOTS[piece + 1] - _KNOTS[piece])
    return tables[table, piece, 0] + t * (
        tables[table, piece, 1] + t * (tables[table, piece, 2] + t * tables[table, piece, 3])
    )


@compiled
def log_prior_of(data: Fields, unit: int, j: int, score: float) -> float:
    if not data.links[unit, j, LOWEST] <= score <= data.links[unit, j, HIGHEST]:
        return IMPOSSIBLE
    return _look_up(data.log_priors, data.prior_of[unit, j], score)


@compiled
def draw_score(data: Fields, unit: int, j: int, rng: Generator) -> float:
    normal = min(max(rng.standard_normal(), -_FARTHEST_DRAW), _FARTHEST_DRAW)
    return _look_up(data.quantiles, data.prior_of[unit, j], normal)


@compiled
def to_stored(data: Fields, unit: int, j: int, score: float) -> float:
    links = data.links
    x = min(max(score, links[unit, j, LOWEST]), links[unit, j, HIGHEST])
    x = links[unit, j, CENTRE] + links[unit, j, SPREAD] * x
    return (
        x
        if links[unit, j, KIND] == LINE
        else math.exp(x)
        if links[unit, j, KIND] == HALF_LINE
        else 1 / (1 + math.exp(-x))
    )


@compiled
def to_score(data: Fields, unit: int, j: int, stored: float) -> float:
    kind = data.links[unit, j, KIND]
    x = stored if kind == LINE else math.log(stored if kind == HALF_LINE else stored / (1 - stored))
    return (x - data.links[unit, j, CENTRE]) / data.links[unit, j, SPREAD]


@compiled
def to_value(data: Fields, unit: int, j: int, stored: float) -> float:
    return data.links[unit, j, SHIFT] + data.links[unit, j, SCALE] * stored


@compiled
def log_stored_prior(data: Fields, unit: int, j: int, stored: float) -> float:
    """The log density of the stored form, up to a constant."""
    kind = data.links[unit, j, KIND]
    slope = 1.0 if kind == LINE else stored if kind == HALF_LINE else stored * (1 - stored)
    return log_prior_of(data, unit, j, to_score(data, unit, j, stored)) - math.log(slope) if slope > 0 else IMPOSSIBLE
