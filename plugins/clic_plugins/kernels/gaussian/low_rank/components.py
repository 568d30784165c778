"""The low-rank kernel's components: given the rows' factors, and with those integrated out."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from clic.plugin import Fields, compiled
from clic.plugin.maths import (
    HALF_LOG_2_PI,
    dot,
    draw_gamma,
    draw_log_uniform,
    draw_normal,
    solve_lower,
    solve_upper,
    total,
)
from clic_plugins.kernels.common.grouping import sort_by_label
from clic_plugins.kernels.common.linalg import (
    add,
    add_outer,
    diagonal,
    diagonalize,
    invert,
    precision_of,
    product,
    root,
    symmetric_product,
    times,
    transposed,
)
from clic_plugins.kernels.gaussian import conjugate
from clic_plugins.kernels.gaussian.collapsed import fill_held_out
from clic_plugins.kernels.gaussian.conjugate import normal_wishart
from clic_plugins.kernels.gaussian.low_rank.projections import by_pattern, information, projected
from clic_plugins.kernels.gaussian.student import Likelihood, Points

# The low-rank kernel's normal-inverse-Wishart components, given the factors `params.points` of the rows with data.
#
# With d dimensions, covariance ~ IW(d - 1 + 2 shape, 2 rate I), so that each variance is inverse
# Gamma(shape, rate) as in the diagonal form; and location ~ N(mean, mean_sd^2 covariance).


@compiled
def prior_degrees(data: Fields, size: int) -> float:
    return size - 1 + 2 * data.shape


@compiled
def _prior(data: Fields, size: int) -> conjugate.NormalWishart:
    scale = np.zeros((size, size))
    for j in range(size):
        scale[j, j] = 2 * data.rate
    return conjugate.normal_wishart(np.full(size, data.mean), data.mean_sd**-2, prior_degrees(data, size), scale)


@compiled
def _posterior(data: Fields, points: np.ndarray, rows: np.ndarray) -> conjugate.NormalWishart:
    size, count = points.shape[1], 0
    columns, prior = np.empty((size, len(rows))), _prior(data, size)
    for row in rows:
        for j in range(size):
            columns[j, count] = points[row, j]
        count += data.seen[row]
    weight = conjugate.absorb(prior.centre, prior.weight, prior.scale, columns, np.ones(count))
    return conjugate.normal_wishart(prior.centre, weight, prior.degrees + count, prior.scale)


@compiled
def _draw_given_factors(data: Fields, params: Fields, rows: np.ndarray, k: int, rng: Generator) -> None:
    conjugate.draw(_posterior(data, params.points, rows), params.mean[k], params.cholesky[k], rng)


@compiled
def draw_given_factors(data: Fields, params: Fields, labels: np.ndarray, rng: Generator) -> None:
    order, bounds = sort_by_label(labels, len(params.mean))
    for k in range(len(params.mean)):
        _draw_given_factors(data, params, order[bounds[k] : bounds[k + 1]], k, rng)


def draw_prior(data: Fields, params: Fields, rng: Generator) -> None:
    count, size = params.mean.shape
    scale = 2 * data.rate * np.eye(size)
    params.mean, params.cholesky = conjugate.draw_by_textbook(
        data.mean, data.mean_sd, size - 1 + 2 * data.shape, scale, count, rng
    )


# The likelihood of a low-rank component's precision matrix, and the centre of its posterior.
#
# A row's projection is normal, so rows that observe the same columns enter through three sums. With
# gain = precision (precision + information)^-1, a row's log density is its baseline plus
#
#     (log |gain| + projection^T precision^-1 gain projection) / 2 + mean^T gain (projection - information mean / 2)

_MOST_STEPS = 40


class Rows(NamedTuple):
    """For each pattern of observed columns: sums over its rows, times the power, and one row's information.

    The prior comes along, so that what follows is compiled once for all layouts of `data`.
    """

    counts: np.ndarray
    sums: np.ndarray
    squares: np.ndarray
    information: np.ndarray
    mean_information: np.ndarray
    mean_sd: float
    degrees: float
    rate: float


class GivenPrecision(NamedTuple):
    """The mean's posterior, whose precision is factor factor^T, and each pattern's gain.

    `log_integral` is that of the mean's prior times the likelihood, less (1 + count) log |precision| / 2.
    """

    mean: np.ndarray
    factor: np.ndarray
    gains: np.ndarray
    log_integral: float


@compiled
def summarize(data: Fields, params: Fields, members: np.ndarray) -> Rows:
    (ordered, _, bounds), rank, size = by_pattern(data, members), len(data.loadings), 0
    for pattern in range(1, len(bounds) - 1):
        size += bounds[pattern] < bounds[pattern + 1]
    square, prior = (size, rank, rank), (data.mean_sd, prior_degrees(data, rank), data.rate)
    counts, sums = np.empty(size), np.empty((size, rank))
    rows = Rows(counts, sums, np.empty(square), np.zeros(square), np.zeros((rank, rank)), *prior)
    for pattern in range(1, len(bounds) - 1):
        own = ordered[bounds[pattern] : bounds[pattern + 1]]
        if len(own):
            size -= 1
            projections, rows.counts[size] = projected(data, params, own), data.power * len(own)
            add(rows.information[size], 1.0, information(data, params, pattern))
            add(rows.mean_information, len(own) / (len(members) - bounds[1]), rows.information[size])
            for f in range(rank):
                rows.sums[size, f] = data.power * total(projections[f])
                for g in range(f + 1):
                    value = data.power * dot(projections[f], projections[g])
                    rows.squares[size, f, g] = rows.squares[size, g, f] = value
    return rows


@compiled
def integrate_mean(rows: Rows, precision: np.ndarray) -> GivenPrecision:
    rank = len(precision)
    gains, mean, value = np.zeros_like(rows.squares), np.zeros(rank), -rank * math.log(rows.mean_sd)
    curvature = add(np.zeros((rank, rank)), rows.mean_sd**-2, precision)
    for p in range(len(gains)):
        factor, log_determinant = root(add(precision.copy(), 1.0, rows.information[p]))
        covariance = precision_of(factor)
        gain = add(gains[p], 1.0, product(precision, covariance))
        add(curvature, rows.counts[p], symmetric_product(gain, rows.information[p]))
        value -= rows.counts[p] * log_determinant
        for f in range(rank):
            mean[f] += dot(gain[f], rows.sums[p])
            value += 0.5 * dot(covariance[f], rows.squares[p, f])
    factor, log_determinant = root(curvature)
    value += 0.5 * solve_lower(factor, mean, rank) - log_determinant
    solve_upper(factor, mean, rank)
    return GivenPrecision(mean, factor, gains, value)


@compiled
def _score(rows: Rows, precision: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Two matrices, expected and observed, whose difference is twice the log posterior's slope in the covariance."""
    rank, given, weight = len(precision), integrate_mean(rows, precision), rows.mean_sd**-2
    expected = add(symmetric_product(given.factor, given.factor), rows.degrees - weight, precision)
    observed = add(np.zeros((rank, rank)), 2 * rows.rate, symmetric_product(precision, precision))
    shifted = times(precision, given.mean)
    add_outer(observed, weight, shifted, shifted)
    for p in range(len(rows.counts)):
        scatter, sums, shifted = rows.squares[p].copy(), rows.sums[p], times(rows.information[p], given.mean)
        for f in range(rank):
            for g in range(rank):
                scatter[f, g] += (rows.counts[p] * shifted[f] - sums[f]) * shifted[g] - shifted[f] * sums[g]
        add(observed, 1.0, symmetric_product(product(given.gains[p], scatter), given.gains[p]))
    return expected, observed


@compiled
def centre(rows: Rows) -> np.ndarray:
    """The covariance at which the score is about 0, by one step of EM and then multiplicative steps.

    EM is exact at once if the factors are as good as known, and crawls if they are not. A rough answer costs only
    acceptances.
    """
    rank, count = rows.sums.shape[1], total(rows.counts)
    prior = rows.degrees
    variance = 2 * rows.rate / prior
    expected, observed = _score(rows, diagonal(rank, 1 / variance))
    covariance = add(diagonal(rank, variance), variance**2 / (prior + count), add(observed, -1.0, expected))
    for _ in range(_MOST_STEPS if count > prior / 4 else 0):  # A few rows barely move the prior.
        expected, observed = _score(rows, precision_of(root(covariance)[0]))
        step = product(precision_of(root(expected)[0]), observed)
        change, weight = 0.0, 0.0
        for f in range(rank):
            weight += dot(expected[f], covariance[f]) / rank
            for g in range(rank):
                change += (step[f, g] - (f == g)) * (step[g, f] - (f == g))
        step = add(diagonal(rank, 0.5), 0.5, step)
        covariance = symmetric_product(product(step, covariance), step)
        # Each step leaves this share of the distance, which is measured in posterior standard deviations.
        degrees = prior + (weight - prior) ** 2 / count
        left = max(1 - degrees / weight, 0.1)
        if change * degrees * (left / (1 - left)) ** 2 < 1:
            break
    return covariance


# A low-rank component given its rows, with their factors integrated out.
#
# Moves that condition on the factors fail, since the factors were drawn to suit the present clusters. Without them the
# prior is not conjugate. The mean still integrates out exactly. For the precision matrix there is an approximation q,
# in which Bartlett's decomposition about the posterior's centre has standard normal coordinates.


class _Proposal(NamedTuple):
    """precision = (basis B) (basis B)^T, for a lower triangular B.

    B's entries, in logs on the diagonal, are `location + scale * coordinates`, row by row. `dual` is basis^-1.
    """

    basis: np.ndarray
    dual: np.ndarray
    location: np.ndarray
    scale: np.ndarray
    log_determinant: float


@compiled
def _propose(rows: Rows) -> _Proposal:
    """Degrees of freedom that match the posterior's curvature, in a basis that makes the information diagonal.

    Noise hides a share of each factor, and a row counts for that much less. Where the rows would have a hidden
    factor narrower than the prior allows, the posterior is squeezed between the two.
    """
    rank, count = rows.sums.shape[1], total(rows.counts)
    factor, log_determinant = root(centre(rows))
    across = transposed(factor)
    signal = symmetric_product(product(across, rows.mean_information), across)
    rotation = diagonalize(signal, 2 if count > rows.degrees / 4 else 0)
    basis, hidden, squeezed = product(rotation, invert(factor)), np.empty(rank), np.empty(rank)
    for f in range(rank):
        hidden[f] = 1 / (1 + abs(signal[f, f]))
        squeezed[f] = hidden[f] * max(2 * rows.rate * dot(basis[f], basis[f]) - rows.degrees, 0.0)
    location, scale, place = np.zeros(rank * (rank + 1) // 2), np.empty(rank * (rank + 1) // 2), 0
    for f in range(rank):
        for g in range(f + 1):
            degrees = rows.degrees + count * (1 - hidden[f]) * (1 - hidden[g]) + squeezed[f] + squeezed[g]
            if g < f:
                scale[place] = 1 / math.sqrt(degrees)
            else:  # half the log of chi-squared(own) / degrees
                own = max(degrees - f, 1.0)
                location[place] = 0.5 * (math.log(own / degrees) - 1 / own)
                scale[place] = math.sqrt(0.5 * (1 + 1 / own) / own)
            place += 1
    return _Proposal(transposed(basis), product(rotation, across), location, scale, -log_determinant)


@compiled
def _precision_at(proposal: _Proposal, coordinates: np.ndarray) -> np.ndarray:
    rank, place = len(proposal.basis), 0
    bartlett = np.zeros((rank, rank))
    for f in range(rank):
        for g in range(f + 1):
            value = proposal.location[place] + proposal.scale[place] * coordinates[place]
            bartlett[f, g] = value if g < f else math.exp(value)
            place += 1
    half = product(proposal.basis, bartlett)
    return symmetric_product(half, half)


@compiled
def _coordinates_of(proposal: _Proposal, precision: np.ndarray) -> np.ndarray:
    bartlett = root(symmetric_product(product(proposal.dual, precision), proposal.dual))[0]
    coordinates, place = np.empty(len(proposal.scale)), 0
    for f in range(len(bartlett)):
        for g in range(f + 1):
            value = bartlett[f, g] if g < f else math.log(bartlett[f, f])
            coordinates[place] = (value - proposal.location[place]) / proposal.scale[place]
            place += 1
    return coordinates


@compiled
def _log_target(rows: Rows, proposal: _Proposal, coordinates: np.ndarray, precision: np.ndarray) -> float:
    """log of the Wishart prior, times the likelihood, times d precision / d coordinates."""
    rank, place = len(precision), 0
    degrees, log_root = rows.degrees, proposal.log_determinant
    value = (rank + 1) * log_root + rank * (math.log(2.0) + degrees / 2 * math.log(rows.rate))
    for f in range(rank):
        scales = 1.0
        for _ in range(f + 1):
            scales *= proposal.scale[place]
            place += 1
        log_diagonal = proposal.location[place - 1] + proposal.scale[place - 1] * coordinates[place - 1]
        log_root += log_diagonal
        value += (rank - f + 1) * log_diagonal + math.log(scales)
        value -= rows.rate * precision[f, f] + math.lgamma((degrees - f) / 2) + f / 2 * math.log(math.pi)
    value += (degrees - rank - 1) * log_root
    return value + (1 + total(rows.counts)) * log_root + integrate_mean(rows, precision).log_integral


@compiled
def _keep(params: Fields, rows: Rows, k: int, precision: np.ndarray, rng: Generator) -> None:
    """Give component k this precision matrix, and a mean drawn to go with it."""
    rank, given = len(precision), integrate_mean(rows, precision)
    factor, noise = root(precision_of(root(precision)[0]))[0], np.empty(rank)
    for f in range(rank):
        noise[f] = draw_normal(rng)
    solve_upper(given.factor, noise, rank)
    for f in range(rank):
        params.mean[k, f] = given.mean[f] + noise[f]
        for g in range(rank):
            params.cholesky[k, f, g] = factor[f, g]


@compiled
def _draw_normals(size: int, sd: float, rng: Generator) -> np.ndarray:
    values = np.empty(size)
    for place in range(size):
        values[place] = sd * draw_normal(rng)
    return values


@compiled
def draw_component(data: Fields, params: Fields, members: np.ndarray, k: int, rng: Generator) -> None:
    rows = summarize(data, params, members)
    if len(rows.counts) == 0:
        _draw_given_factors(data, params, members[:0], k, rng)
    else:
        proposal = _propose(rows)
        _keep(params, rows, k, _precision_at(proposal, _draw_normals(len(proposal.scale), 1.0, rng)), rng)


@compiled
def log_evidence(data: Fields, params: Fields, members: np.ndarray, k: int) -> float:
    """Without the rows' baselines, which are the same under every component."""
    rows = summarize(data, params, members)
    if len(rows.counts) == 0:
        return 0.0
    proposal, precision = _propose(rows), precision_of(params.cholesky[k])
    coordinates = _coordinates_of(proposal, precision)
    log_proposal = -0.5 * dot(coordinates, coordinates) - len(coordinates) * HALF_LOG_2_PI
    return _log_target(rows, proposal, coordinates, precision) - log_proposal


@compiled
def _slice(rows: Rows, precision: np.ndarray, rng: Generator) -> np.ndarray:
    """An elliptical slice step (Murray, Adams and MacKay, 2010), which is exact however poor q is.

    Its reference is a t in q's coordinates (Nishihara, Murray and Adams, 2014): a normal would hold a far start fast.
    """
    proposal = _propose(rows)
    current = _coordinates_of(proposal, precision)
    size, degrees = len(current), len(current) + 4.0
    shape, squares = (degrees + size) / 2, degrees + dot(current, current)
    level = _log_target(rows, proposal, current, precision) + shape * math.log(squares) + draw_log_uniform(rng)
    other, point = _draw_normals(size, math.sqrt(squares / 2 / draw_gamma(rng, shape)), rng), np.empty(size)
    angle = 2 * math.pi * rng.random()
    low, high = angle - 2 * math.pi, angle
    while high - low > 1e-9:
        for place in range(size):
            point[place] = current[place] * math.cos(angle) + other[place] * math.sin(angle)
        tried = _precision_at(proposal, point)
        if _log_target(rows, proposal, point, tried) + shape * math.log(degrees + dot(point, point)) > level:
            return tried
        low, high = (angle, high) if angle < 0 else (low, angle)
        angle = low + (high - low) * rng.random()
    return precision


@compiled
def slice_component(data: Fields, params: Fields, members: np.ndarray, k: int, rng: Generator) -> None:
    rows = summarize(data, params, members)
    if len(rows.counts) == 0:
        _draw_given_factors(data, params, members[:0], k, rng)
    else:
        _keep(params, rows, k, _slice(rows, precision_of(params.cholesky[k]), rng), rng)


# The low-rank kernel's held-out densities, for views whose rows have all their columns or none.
#
# A row's least-squares factors are normal about its component's mean, with the component's covariance plus the inverse
# of the row's information. That sum is treated as one inverse Wishart matrix.

_LEAST_INFORMATION = 1e-3  # on a factor that no column loads on


@compiled
def held_out(
    data: Fields, params: Fields, rows: np.ndarray, shares: np.ndarray, memory: np.ndarray, out: np.ndarray
) -> None:
    (ordered, _, bounds), rank = by_pattern(data, rows), len(data.loadings)
    seen, columns = ordered[bounds[1] :], np.zeros((rank, len(rows) - bounds[1]))
    noise = precision_of(root(add(diagonal(rank, _LEAST_INFORMATION), 1.0, information(data, params, 1)))[0])
    projections = projected(data, params, seen)
    for f in range(rank):
        for g in range(rank):
            for i in range(len(seen)):
                columns[f, i] += noise[f, g] * projections[g, i]
    degrees = prior_degrees(data, rank)
    prior = normal_wishart(
        np.zeros(rank), data.mean_sd**-2, degrees, add(diagonal(rank, 2 * data.rate), degrees, noise)
    )
    points = Points(seen, columns, np.full(len(seen), float(rank)), seen[:0], np.empty((0, rank), np.int32))
    fill_held_out(Likelihood(np.inf, data.power, np.empty(0)), prior, points, rows, shares, memory, out)
