"""The multivariate t likelihood of a component's points, raised to a power. With `df` infinite it is normal.

For a point with o observed values at squared distance q, and p the power,

    t^p  is proportional to  |scale[o, o]|^(-p / 2) * integral of u^(p (df + o) / 2 - 1) exp(-u (df + q) / 2) du.

So given its weight u ~ Gamma(p (df + o) / 2, (df + q) / 2), a point is normal with precision u P, and it counts for p
degrees of freedom. A normal point has u = p.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from clic.plugin import Fields, compiled
from clic.plugin.maths import (
    cholesky,
    dot,
    draw_gamma,
    draw_normal,
    fast_log,
    metropolis,
    solve_lower,
    solve_upper,
    square_distances,
    total,
)
from clic_plugins.kernels.common.effects import add_shifts
from clic_plugins.kernels.common.linalg import log_determinant, precision_of
from clic_plugins.kernels.gaussian.conjugate import NormalWishart, absorb, energy, log_kernel, normal_wishart

# A component's rows as points with gaps, and what a normal distribution says of the gaps.
#
# With precision matrix P, the missing part m of a point has precision P[m, m] given the rest. At its conditional
# mean, the whole point's squared Mahalanobis distance is that of its observed part alone. So incomplete points need
# only a small Cholesky factor each, and then go through the same vectorised loops as complete ones.

_AT_ONCE = 256  # points, so that their rows stay in the processor's cache


class Points(NamedTuple):
    """Those of some rows that have any value, less the effects of `adjust`."""

    rows: np.ndarray
    columns: np.ndarray  # (dimension, point); the functions below write into the gaps
    observed: np.ndarray  # how many values each point has
    incomplete: np.ndarray  # the points with gaps
    absent: np.ndarray  # (incomplete point, any) their missing dimensions, in rising order


@compiled
def gather_points(data: Fields, params: Fields, rows: np.ndarray) -> Points:
    y, size, sizes = data.y, data.y.shape[1], data.observed
    kept, incomplete, count, holed = np.empty(len(rows) + 1, np.int32), np.empty(len(rows) + 1, np.int32), 0, 0
    for row in rows:
        found = sizes[np.uint32(row)]
        kept[count], incomplete[holed] = row, count
        count += found > 0
        holed += (found > 0) & (found < size)
    columns, observed, absent = np.empty((size, count)), np.empty(count), np.empty((holed, size), np.int32)
    for first in range(0, count, _AT_ONCE):
        some = kept[first : min(first + _AT_ONCE, count)]
        for j in range(size):
            own = columns[j, first:]
            for i in range(len(some)):
                own[i] = y[np.uint32(some[i]), j]
            add_shifts(data, getattr(params, "coefficient", None), j, some, -1.0, own)
    for i in range(count):
        observed[i] = sizes[np.uint32(kept[i])]
    for place in range(holed):
        lacking = 0
        for j in range(size):
            absent[place, lacking] = j
            lacking += math.isnan(y[kept[incomplete[place]], j])
    return Points(kept[:count], columns, observed, incomplete[:holed], absent)


@compiled
def factor_gaps(precision: np.ndarray, points: Points, place: int, out: np.ndarray) -> tuple[np.ndarray, float]:
    """Factor P[m, m] of an incomplete point into `out`; return m, and the factor's log determinant."""
    absent = points.absent[place, : len(precision) - int(points.observed[points.incomplete[place]])]
    for a in range(len(absent)):
        for b in range(a + 1):
            out[a, b] = precision[absent[a], absent[b]]
    return absent, cholesky(out, len(absent))


@compiled
def fill_gaps(points: Points, mean: np.ndarray, factor: np.ndarray) -> np.ndarray:
    """Put the gaps at their conditional means; return log |P[m, m]| / 2 for each incomplete point."""
    log_determinants, size, columns = np.empty(len(points.incomplete)), len(mean), points.columns
    if len(log_determinants) == 0:
        return log_determinants
    precision, small, gap, step = precision_of(factor), np.empty((size, size)), np.empty(size), np.empty(size)
    for place, i in enumerate(points.incomplete):
        absent, log_determinants[place] = factor_gaps(precision, points, place, small)
        for j in range(size):
            gap[j] = columns[j, i] - mean[j]
        for j in absent:
            gap[j] = 0.0
        for a in range(len(absent)):
            value = 0.0
            for j in range(size):
                value += precision[absent[a], j] * gap[j]
            step[a] = value
        solve_lower(small, step, len(absent))
        solve_upper(small, step, len(absent))
        for a in range(len(absent)):
            columns[absent[a], i] = mean[absent[a]] - step[a]
    return log_determinants


@compiled
def perturb_gaps(points: Points, factor: np.ndarray, weights: np.ndarray, rng: Generator) -> None:
    """Add to filled gaps the noise of their conditional distribution, which has precision weight * P[m, m]."""
    if len(points.incomplete) == 0:
        return
    precision, small, noise = precision_of(factor), np.empty(factor.shape), np.empty(len(factor))
    for place, i in enumerate(points.incomplete):
        absent = factor_gaps(precision, points, place, small)[0]
        for a in range(len(absent)):
            noise[a] = draw_normal(rng) / math.sqrt(weights[i])
        solve_upper(small, noise, len(absent))
        for a in range(len(absent)):
            points.columns[absent[a], i] += noise[a]


@compiled
def add_gap_covariances(points: Points, factor: np.ndarray, multiple: float, out: np.ndarray) -> None:
    """Add a multiple of each incomplete point's P[m, m]^-1 to out[m, m]."""
    if len(points.incomplete) == 0:
        return
    precision, small, column = precision_of(factor), np.empty(factor.shape), np.empty(len(factor))
    for place in range(len(points.incomplete)):
        absent = factor_gaps(precision, points, place, small)[0]
        for a in range(len(absent)):
            for b in range(len(absent)):
                column[b] = multiple if a == b else 0.0
            solve_lower(small, column, len(absent))
            solve_upper(small, column, len(absent))
            for b in range(len(absent)):
                out[absent[a], absent[b]] += column[b]


# The likelihood.

_LEAST_WEIGHT = 1e-150  # as good as none, and a gap's noise can still be squared


class Likelihood(NamedTuple):
    df: float
    power: float
    constants: np.ndarray  # the log normalizing constant for each number of observed values


@compiled
def likelihood_of(data: Fields) -> Likelihood:
    return Likelihood(data.df, data.power, data.constants)


@compiled
def _penalties(model: Likelihood, points: Points, squares: np.ndarray, multiple: float, out: np.ndarray) -> None:
    """The part of -log density that depends on the distance, with `squares` taken at a multiple."""
    df, observed = model.df, points.observed
    if df == np.inf:
        for i in range(len(out)):
            out[i] = 0.5 * multiple * squares[i]
    else:
        for i in range(len(out)):
            out[i] = 0.5 * (df + observed[i]) * fast_log(1 + multiple / df * squares[i])


@compiled
def log_densities(
    model: Likelihood, points: Points, mean: np.ndarray, factor: np.ndarray, squares: np.ndarray, out: np.ndarray
) -> None:
    """Each point's ordinary log density and squared distance. It leaves the gaps filled."""
    of_gaps = fill_gaps(points, mean, factor)
    square_distances(points.columns, mean, factor, squares)
    _penalties(model, points, squares, 1.0, out)
    constant = model.constants[-1] - log_determinant(factor)
    for i in range(len(out)):
        out[i] = constant - out[i]
    for place, i in enumerate(points.incomplete):
        out[i] += model.constants[int(points.observed[i])] - model.constants[-1] - of_gaps[place]


@compiled
def log_target(
    model: Likelihood, prior: NormalWishart, points: Points, mean: np.ndarray, factor: np.ndarray
) -> tuple[float, np.ndarray]:
    """log of prior * likelihood^power, without the prior's normalizer; and the squared distances."""
    squares, densities = np.empty(len(points.rows)), np.empty(len(points.rows))
    log_densities(model, points, mean, factor, squares, densities)
    return log_kernel(prior, mean, factor) + model.power * total(densities), squares


@compiled
def expected_weights(model: Likelihood, points: Points, squares: np.ndarray) -> np.ndarray:
    weights, df, power = np.full(len(squares), model.power), model.df, model.power
    if df < np.inf:
        for i in range(len(weights)):
            weights[i] = max(power * (df + points.observed[i]) / (df + squares[i]), _LEAST_WEIGHT)
    return weights


@compiled
def distances_if_needed(model: Likelihood, points: Points, mean: np.ndarray, factor: np.ndarray) -> np.ndarray:
    """Fill the gaps, and find the squared distances, on which only the weights of a t depend."""
    squares = np.zeros(len(points.rows))
    fill_gaps(points, mean, factor)
    if model.df < np.inf:
        square_distances(points.columns, mean, factor, squares)
    return squares


@compiled
def draw_latent(
    model: Likelihood, points: Points, squares: np.ndarray, factor: np.ndarray, rng: Generator
) -> np.ndarray:
    """Draw and return the weights, and then draw the filled gaps."""
    weights, df = np.full(len(squares), model.power), model.df
    if df < np.inf:
        for i in range(len(weights)):
            drawn = draw_gamma(rng, model.power * (df + points.observed[i]) / 2)
            weights[i] = max(2 * drawn / (df + squares[i]), _LEAST_WEIGHT)
    perturb_gaps(points, factor, weights, rng)
    return weights


@compiled
def posterior(
    model: Likelihood, prior: NormalWishart, points: Points, weights: np.ndarray, scale: np.ndarray
) -> NormalWishart:
    """The distribution given the weights and the gaps. `scale` is a copy of the prior's, which it adds to."""
    centre = prior.centre.copy()
    weight = absorb(centre, prior.weight, scale, points.columns, weights)
    return normal_wishart(centre, weight, prior.degrees + model.power * len(weights), scale)


@compiled
def normal_posterior(model: Likelihood, prior: NormalWishart, points: Points) -> NormalWishart:
    if len(points.rows) == 0:
        return prior
    return posterior(model, prior, points, np.full(len(points.rows), model.power), prior.scale.copy())


# Weights and the matrix's overall size are confounded, the more so the more dimensions there are. So the next
# functions treat that size with the weights integrated out.


@compiled
def size_information(model: Likelihood, prior: NormalWishart, points: Points) -> float:
    """The expected curvature of the log posterior in the logarithm of the matrix's size."""
    size = len(prior.centre)
    return (size * prior.degrees + model.power * total(points.observed) / (1 + (size + 2) / model.df)) / 2


@compiled
def resize(factor: np.ndarray, squares: np.ndarray, multiple: float) -> None:
    """Multiply the precision matrix, and with it the squared distances."""
    for j in range(len(factor)):
        for h in range(j + 1):
            factor[j, h] /= math.sqrt(multiple)
    for i in range(len(squares)):
        squares[i] *= multiple


@compiled
def best_size(
    model: Likelihood, prior: NormalWishart, points: Points, squares: np.ndarray, prior_energy: float
) -> float:
    """The multiple of the precision matrix that fits best, after a few steps of Newton's method on its logarithm."""
    degrees, multiple = len(prior.centre) * prior.degrees + model.power * total(points.observed), 1.0
    shares, terms = np.empty(len(squares)), np.empty(len(squares))
    for _ in range(3):
        for i in range(len(squares)):
            shares[i] = model.df / (model.df + multiple * squares[i])
            terms[i] = model.power * (model.df + points.observed[i]) * (1 - shares[i])
        slope, curvature = (
            degrees - multiple * prior_energy - total(terms),
            multiple * prior_energy + dot(terms, shares),
        )
        multiple *= math.exp(min(1.5, max(-1.5, slope / curvature)))
    return multiple


@compiled
def draw_size(
    move: np.ndarray,
    model: Likelihood,
    prior: NormalWishart,
    points: Points,
    squares: np.ndarray,
    mean: np.ndarray,
    factor: np.ndarray,
    rng: Generator,
) -> None:
    """Random-walk steps on the logarithm of the precision matrix's size."""
    # The exponent holds the mean's prior and the Jacobian of scaling a symmetric matrix.
    exponent = (len(mean) * (prior.degrees + 1) + model.power * total(points.observed)) / 2
    rate, stride = energy(prior, mean, factor) / 2, 2.4 / math.sqrt(size_information(model, prior, points))
    terms, multiple, current = np.empty(len(squares)), 1.0, -np.inf
    for attempt in range(4):  # The first only evaluates the present size.
        proposal = multiple * math.exp(stride * draw_normal(rng)) if attempt else 1.0
        _penalties(model, points, squares, proposal, terms)
        proposed = exponent * math.log(proposal) - rate * proposal - model.power * total(terms)
        if metropolis(move if attempt else np.zeros(2, np.int64), proposed - current, rng):
            multiple, current = proposal, proposed
    resize(factor, squares, multiple)
