"""The baseline: each view on its own by EM, with the model chosen by BIC."""

import warnings

import numpy as np
from numpy.random import Generator
from sklearn.exceptions import ConvergenceWarning
from sklearn.mixture import GaussianMixture

MOST_CLUSTERS = 5
_STARTS, _MOST_STEPS, _TOLERANCE = 3, 200, 1e-5


def gaussian(values: np.ndarray, seed: int) -> np.ndarray:
    """Labels for (entity, column) values, with one covariance for all clusters or one variance for each."""
    models = [
        GaussianMixture(k, covariance_type=form, random_state=seed)
        for k in range(1, MOST_CLUSTERS + 1)
        for form in ("tied", "spherical")
    ]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        return min(models, key=lambda model: model.fit(values).bic(values)).predict(values)


def _lines(x: np.ndarray, y: np.ndarray, k: int, rng: Generator) -> tuple[float, np.ndarray]:
    """The BIC and labels of k lines through the origin with one noise variance, from a random start."""
    n = len(y)
    slopes, weights, variance = rng.normal(0, np.sqrt(y @ y / (x @ x)), k), np.full(k, 1 / k), y.var()
    last = -np.inf
    for _ in range(_MOST_STEPS):
        logs = np.log(weights)[:, None] - 0.5 * (
            np.log(2 * np.pi * variance) + (y - np.outer(slopes, x)) ** 2 / variance
        )
        totals = np.logaddexp.reduce(logs)
        if totals.mean() - last < _TOLERANCE:
            break
        last, shares = totals.mean(), np.exp(logs - totals) + 1e-300
        weights, slopes = shares.mean(axis=1), shares @ (x * y) / (shares @ (x * x))
        variance = (shares * (y - np.outer(slopes, x)) ** 2).sum() / n
    return 2 * k * np.log(n) - 2 * totals.sum(), logs.argmax(axis=0)


def regression(x: np.ndarray, y: np.ndarray, seed: int) -> np.ndarray:
    """Labels from a mixture of regressions of y on x, without intercepts."""
    rng = np.random.default_rng(seed)
    fits = (_lines(x, y, k, rng) for k in range(1, MOST_CLUSTERS + 1) for _ in range(_STARTS))
    return min(fits, key=lambda fit: fit[0])[1]
