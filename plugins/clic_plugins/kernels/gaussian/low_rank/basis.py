"""A change of the factors' basis, which the likelihood cannot see and Gibbs steps make only by a crawl."""

import math

import numpy as np
from numpy.random import Generator

from clic.plugin import Fields, compiled
from clic.plugin.maths import draw_gamma, draw_normal
from clic_plugins.kernels.common.linalg import invert, precision_of
from clic_plugins.kernels.gaussian.low_rank import wishart
from clic_plugins.kernels.gaussian.low_rank.matrices import (
    add,
    product,
    root,
    symmetric_product,
    times,
    transposed,
)
from clic_plugins.kernels.gaussian.low_rank.projections import gram


@compiled
def redraw_basis(data: Fields, params: Fields, labels: np.ndarray, rng: Generator) -> None:
    """Under the prior, loading_precision * loadings loadings^T + 2 rate * sum_k covariance[k]^-1 is Wishart, and
    independent of all that a triangular change of basis keeps. So it is drawn afresh, and the rest follows.

    docs/moves.md has the derivation. The points are left stale.
    """
    (rank, width), occupied = params.loadings.shape, np.zeros(len(params.mean), np.bool_)
    scatter, degrees = gram(params.loadings, np.full(width, data.loading_precision)), float(width)
    for k in labels:
        if not occupied[k]:
            occupied[k], degrees = True, degrees + wishart.degrees(data, rank)
            add(scatter, 2 * data.rate, precision_of(params.cholesky[k]))
    old, new = root(scatter)[0], np.zeros((rank, rank))
    for f in range(rank):
        new[f, f] = math.sqrt(2 * draw_gamma(rng, (degrees - f) / 2))
        for g in range(f):
            new[f, g] = draw_normal(rng)
    change, dual = product(new, invert(old)), transposed(product(old, invert(new)))
    for f in range(rank - 1, -1, -1):  # loadings <- change loadings, in place since change is lower triangular
        own = params.loadings[f]
        for j in range(width):
            own[j] *= change[f, f]
        for g in range(f):
            other, weight = params.loadings[g], change[f, g]
            for j in range(width):
                own[j] += weight * other[j]
    for k in range(len(occupied)):
        if occupied[k]:
            mean, half = times(dual, params.mean[k]), product(dual, params.cholesky[k])
            factor = root(symmetric_product(half, half))[0]
            for f in range(rank):
                params.mean[k, f] = mean[f]
                for g in range(rank):
                    params.cholesky[k, f, g] = factor[f, g]
