"""The low-rank kernel's held-out densities, for views whose rows have all their columns or none.

A row's least-squares factors are normal about its component's mean, with the component's covariance plus the inverse
of the row's information. That sum is treated as one inverse Wishart matrix.
"""

import numpy as np

from clic.plugin import Fields, compiled
from clic_plugins.kernels.common.linalg import precision_of
from clic_plugins.kernels.gaussian.conjugate import make_law
from clic_plugins.kernels.gaussian.held_out import fill_held_out
from clic_plugins.kernels.gaussian.low_rank import wishart
from clic_plugins.kernels.gaussian.low_rank.matrices import add, diagonal, root
from clic_plugins.kernels.gaussian.low_rank.projections import by_pattern, information, projected
from clic_plugins.kernels.gaussian.points import Points
from clic_plugins.kernels.gaussian.student import Likelihood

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
    degrees = wishart.degrees(data, rank)
    prior = make_law(np.zeros(rank), data.mean_sd**-2, degrees, add(diagonal(rank, 2 * data.rate), degrees, noise))
    points = Points(seen, columns, np.full(len(seen), float(rank)), seen[:0], np.empty((0, rank), np.int32))
    fill_held_out(Likelihood(np.inf, data.power, np.empty(0)), prior, points, rows, shares, memory, out)
