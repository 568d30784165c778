"""Estimates of the loadings and the noise, which ignore the clusters: ordinary factor analysis, by EM."""

import numpy as np

from clic_plugins.kernels.gaussian.low_rank.factor_table import Values

_SPARE, _STEPS = 16, 60


def estimate(values: Values, rank: int, noise_prior: tuple[float, float], starts: int) -> dict[str, np.ndarray]:
    """The loadings of factors with variance 1, the noise, the least-squares coefficients, and features for the start.

    The likelihood has local maxima, so it takes the best of some starts: the leading principal components, and then
    random mixtures of them and the next. With no starts, it takes one step from the first.
    """
    found, rows = values.principal(rank + _SPARE), max(int(np.count_nonzero(values.pattern)), 1)
    root = np.zeros((rank + _SPARE, len(found.squares)))
    root[: len(found.directions)] = np.linalg.norm(found.scores, axis=0)[:, None] * found.directions / np.sqrt(rows)
    # Missing values were taken as 0, so a column's variance comes from the rows that have it.
    counts = np.bincount(values.pattern, minlength=len(values.observed)) @ values.observed
    variances = np.maximum(found.squares / np.maximum(counts, 1), np.square(root).sum(axis=0))
    mixtures = np.random.default_rng(0).normal(0, len(root) ** -0.5, (max(starts, 1), rank, len(root)))
    mixtures[0] = np.eye(rank, len(root))
    loadings, (shape, rate) = mixtures @ root, noise_prior
    for _ in range(_STEPS if starts else 1):
        left = np.maximum(variances - np.square(loadings).sum(axis=1), 0.0)
        noise = (2 * rate + rows * left) / (2 * shape + rows)
        fits, loadings = _step(root, variances, loadings, noise)
    fits = rows * fits - (shape * np.log(noise) + rate / noise).sum(axis=1)
    best = np.argmax(fits > fits.max() - 0.5)
    estimates = {
        "loadings": loadings[best],
        "noise_sd": np.sqrt(noise[best]),
        "coefficient": found.effects[:-1],
        "features": np.where(values.pattern[:, None] > 0, found.scores[:, :rank], np.nan),
    }
    # Rounding hides the last bits, which BLAS may vary, from the draws.
    return {name: each.astype(np.float32).astype(float) for name, each in estimates.items()}


def _step(
    root: np.ndarray, variances: np.ndarray, loadings: np.ndarray, noise: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each start: the log likelihood of a row, and the next loadings.

    The covariance of the columns is taken as root^T root, with `variances` on its diagonal.
    """
    weighted = loadings / noise[:, None]
    precision = np.eye(loadings.shape[1]) + weighted @ loadings.mT
    covariance = np.linalg.inv(precision)
    regression = covariance @ weighted
    cross = regression @ root.T @ root + regression * (variances - np.square(root).sum(axis=0))
    squares = (variances / noise + np.log(noise)).sum(axis=1) - (cross * weighted).sum(axis=(1, 2))
    # Dividing by the root of the factors' moments, not by the moments, also rescales the factors, which EM does slowly.
    stepped = np.linalg.inv(np.linalg.cholesky(covariance + cross @ regression.mT)) @ cross
    return -(squares + np.linalg.slogdet(precision)[1]) / 2, stepped
