"""A low-rank component given its rows, with their factors integrated out.

Moves that condition on the factors fail, since the factors were drawn to suit the present clusters. Without them the
prior is not conjugate. The mean still integrates out exactly. For the precision matrix there is an approximation q,
in which Bartlett's decomposition about the posterior's centre has standard normal coordinates.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from clic.plugin import Fields, compiled
from clic.plugin.maths import HALF_LOG_2_PI, dot, draw_gamma, draw_log_uniform, draw_normal, total
from clic_plugins.kernels.common.linalg import invert, precision_of, solve_upper
from clic_plugins.kernels.gaussian.low_rank import wishart
from clic_plugins.kernels.gaussian.low_rank.factor_posterior import Rows, centre, integrate_mean, summarize
from clic_plugins.kernels.gaussian.low_rank.matrices import (
    diagonalize,
    product,
    root,
    symmetric_product,
    transposed,
)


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
        wishart.draw_component(data, params, members[:0], k, rng)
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
        wishart.draw_component(data, params, members[:0], k, rng)
    else:
        _keep(params, rows, k, _slice(rows, precision_of(params.cholesky[k]), rng), rng)
