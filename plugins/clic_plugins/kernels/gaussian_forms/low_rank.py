"""A Gaussian for wide, correlated views: clusters differ in a few factors, which all of them share.

A cluster then costs a few parameters however many columns there are. With a mean for each column, wide
data drive the posterior to one cluster or to singletons (Chandra, Canale and Dunson, 2023).
"""

import math

import numpy as np
from numpy.random import Generator

from clic.plugin import Fields, Parameter, Prepared, Table, compiled
from clic.plugin.maths import draw_gamma, draw_normal
from clic_plugins.kernels.gaussian_forms import factors, wishart
from clic_plugins.kernels.gaussian_forms.form import Form, fill_observed, logged
from clic_plugins.kernels.hellinger import multivariate_distances
from clic_plugins.kernels.linalg import cholesky, solve_lower, solve_upper
from clic_plugins.kernels.scaling import SHARED_NOISE_REACH

_NOISE_SHAPE, _NOISE_RATE = 1.0, 0.3


@compiled
def _draw_points(data: Fields, params: Fields, labels: np.ndarray, rng: Generator) -> None:
    """Each row's factors, given its component."""
    loadings, precisions, (count, rank) = params.loadings, factors.noise_precisions(params), params.mean.shape
    matrix, inners, inner_patterns = np.empty((rank, rank)), np.empty((count, rank, rank)), np.full(count, -1)
    weighted, projection, white, pattern = np.empty(len(precisions)), np.empty(rank), np.empty(rank), -1
    params.points.fill(0.0)
    for i in range(len(labels)):
        if not data.seen[i]:
            continue
        k, factor = labels[i], params.cholesky[labels[i]]
        if data.pattern[i] != pattern:
            pattern = data.pattern[i]
            factors.information(loadings, precisions, data.y[i], matrix)
        if inner_patterns[k] != pattern:
            inner_patterns[k] = pattern
            factors.inner_factor(factor, matrix, white, inners[k])
        factors.project(loadings, precisions, data.y[i], weighted, projection)
        factors.condition(params.mean[k], factor, matrix, inners[k], projection, white)
        for f in range(rank):
            white[f] += draw_normal(rng)
        solve_upper(inners[k], white, rank)
        for f in range(rank):
            params.points[i, f] = params.mean[k, f]
            for g in range(f + 1):
                params.points[i, f] += factor[f, g] * white[g]


@compiled
def _column_sums(data: Fields, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Over each column's observed rows: sums of z z^T and of z y, with z = (points, 1), and of y^2."""
    rank, width = points.shape[1], data.y.shape[1]
    everywhere, gram = np.zeros((rank + 1, rank + 1)), np.zeros((rank + 1, rank + 1, width))
    cross, squares, values, z = np.zeros((rank, width)), np.zeros(width), np.empty(width), np.ones(rank + 1)
    for i in range(len(points)):
        row = data.y[i]
        for j in range(width):
            values[j] = row[j] if row[j] == row[j] else 0.0
            squares[j] += values[j] ** 2
        for f in range(rank):
            own, z[f] = cross[f], points[i, f]
            for j in range(width):
                own[j] += points[i, f] * values[j]
        for f in range(rank + 1 if data.seen[i] else 0):
            for g in range(f + 1):
                product = z[f] * z[g]
                if data.pattern[i] == 0:
                    everywhere[f, g] += product
                else:
                    own = gram[f, g]
                    for j in range(width):
                        own[j] += product if row[j] == row[j] else 0.0
    for f in range(rank + 1):
        for g in range(f + 1):
            for j in range(width):
                gram[f, g, j] += everywhere[f, g]
    return gram, cross, squares


@compiled
def _draw_columns(data: Fields, params: Fields, rng: Generator) -> None:
    """Each column's loadings and noise: a regression on the factors."""
    gram, cross, squares = _column_sums(data, params.points)
    rank = len(cross)
    matrix, vector = np.empty((rank, rank)), np.empty(rank)
    for j in range(len(squares)):
        precision = params.noise_sd[j] ** -2
        for f in range(rank):
            vector[f] = precision * cross[f, j]
            for g in range(f + 1):
                matrix[f, g] = precision * gram[f, g, j]
            matrix[f, f] += rank
        cholesky(matrix, rank)
        solve_lower(matrix, vector, rank)
        for f in range(rank):
            vector[f] += draw_normal(rng)
        solve_upper(matrix, vector, rank)
        residuals = squares[j]
        for f in range(rank):
            params.loadings[f, j] = vector[f]
            residuals += vector[f] * (vector[f] * gram[f, f, j] - 2 * cross[f, j])
            for g in range(f):
                residuals += 2 * vector[f] * vector[g] * gram[f, g, j]
        rate = _NOISE_RATE + max(residuals, 0.0) / 2
        params.noise_sd[j] = math.sqrt(rate / draw_gamma(rng, _NOISE_SHAPE + gram[rank, rank, j] / 2))


@compiled
def _redraw_basis(data: Fields, params: Fields, labels: np.ndarray, rng: Generator) -> None:
    """Change the factors' basis, which the likelihood cannot see and Gibbs steps change only by a crawl.

    Under the prior, rank * loadings loadings^T + 2 rate * sum_k covariance_k^-1 is Wishart, independent of
    all that a triangular change of basis keeps. So it is drawn afresh, and loadings and points follow.
    The components would follow too, but are drawn next.
    """
    loadings, points, (rank, width) = params.loadings, params.points, params.loadings.shape
    old, new, vector = np.empty((rank, rank)), np.zeros((rank, rank)), np.empty(rank)
    factors.information(loadings, np.full(width, float(rank)), np.zeros(width), old)
    counted, degrees = np.zeros(len(params.mean), np.bool_), float(width)
    for k in labels:
        if not counted[k]:
            counted[k], degrees = True, degrees + wishart.degrees(data, rank)
            for h in range(rank):
                vector.fill(0.0)
                vector[h] = 1.0
                solve_upper(params.cholesky[k], vector, rank)
                for f in range(rank):
                    for g in range(f + 1):
                        old[f, g] += 2 * data.rate * vector[f] * vector[g]
    cholesky(old, rank)
    for f in range(rank):
        new[f, f] = math.sqrt(2 * draw_gamma(rng, (degrees - f) / 2))
        for g in range(f):
            new[f, g] = draw_normal(rng)
    for j in range(width):  # loadings <- new old^-1 loadings
        for f in range(rank):
            vector[f] = loadings[f, j]
        solve_lower(old, vector, rank)
        for f in range(rank):
            loadings[f, j] = 0.0
            for g in range(f + 1):
                loadings[f, j] += new[f, g] * vector[g]
    for point in points:  # point <- new^-T old^T point
        for f in range(rank):
            point[f] *= old[f, f]
            for g in range(f + 1, rank):
                point[f] += old[g, f] * point[g]
        solve_upper(new, point, rank)


class LowRank(Form):
    """y ~ N(loadings^T point, diag(noise_sd^2)) and point ~ N(mean[k], cholesky[k] cholesky[k]^T).

    The components have the prior of `wishart`, centred at 0; loadings ~ N(0, 1 / rank); and
    1 / noise_sd^2 ~ Gamma(1, 0.3). The prior's mean is taken off the columns.
    """

    reach = SHARED_NOISE_REACH

    def prepare(self, table: Table) -> Prepared:
        values, scaling, data = self.common(table)
        centre, scale = scaling
        missing = np.isnan(values)
        # Rows with the same columns missing share work. The added row makes complete rows pattern 0.
        packed = np.packbits(np.vstack([np.zeros(values.shape[1], bool), missing]), axis=1)
        pattern = np.unique(np.ascontiguousarray(packed).view(f"V{packed.shape[1]}").ravel(), return_inverse=True)[1]
        parameters = {
            "mean": Parameter(("component", "factor"), report=False),
            "cholesky": Parameter(("component", "factor", "other_factor"), start=np.eye(self.rank), report=False),
            "loadings": Parameter(("factor", "column"), scale=scale, report=False),
            "noise_sd": Parameter("column", start=1.0, scale=scale),
            "points": Parameter(("entity", "factor")),
        }
        data |= {"y": values - self.prior.mean, "mean": 0.0, "centre": centre + scale * self.prior.mean}
        data |= {"seen": ~missing.all(axis=1), "pattern": pattern[1:]}
        coords = dict.fromkeys(("factor", "other_factor"), range(self.rank))
        jacobian = scaling.log_jacobian(values) - (np.nansum(logged(table), axis=1) if self.log1p else 0.0)
        return Prepared(data, parameters, coords=coords, features=values, log_jacobian=jacobian)

    log_density = staticmethod(factors.log_density)

    @staticmethod
    @compiled
    def update(data: Fields, params: Fields, labels: np.ndarray, rng: Generator) -> None:
        _draw_points(data, params, labels, rng)
        _draw_columns(data, params, rng)
        _redraw_basis(data, params, labels, rng)
        wishart.draw_components(data, params, labels, rng)

    draw_component = staticmethod(wishart.draw_component)
    log_evidence = staticmethod(wishart.log_evidence)

    def draw_prior(self, data: Fields, params: Fields, rng: Generator) -> None:
        wishart.draw_prior(data, params, rng)
        params.loadings = rng.normal(0, self.rank**-0.5, params.loadings.shape)
        params.noise_sd = rng.gamma(_NOISE_SHAPE, 1 / _NOISE_RATE, len(params.noise_sd)) ** -0.5

    def draw_data(self, data: Fields, params: Fields, labels: np.ndarray, rng: Generator) -> None:
        wishart.draw_points(params, labels, rng)
        fill_observed(data.y, rng.normal(params.points @ params.loadings, params.noise_sd))

    def distances(self, data: Fields, params: Fields) -> np.ndarray:
        # Whitened by the noise, components differ only in the span of the loadings.
        basis = np.linalg.qr((params.loadings / params.noise_sd).T, mode="reduced").R
        roots = basis @ params.cholesky
        return multivariate_distances(params.mean @ basis.T, roots @ roots.mT + np.eye(len(basis)))

    def expected(self, data: Fields, params: Fields) -> np.ndarray:
        means = (data.centre + data.scale * (params.mean @ params.loadings))[:, None]
        return np.expm1(means) if self.log1p else means
