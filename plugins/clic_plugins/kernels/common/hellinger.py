"""Hellinger distances between components."""

import numpy as np


def from_log_affinity(log_affinity: np.ndarray) -> np.ndarray:
    """The affinity is the integral of sqrt(f g)."""
    return np.sqrt(np.clip(-np.expm1(log_affinity), 0.0, 1.0))


def categorical_distances(probabilities: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """From (component, level) probabilities of independent columns, whose levels begin at `bounds`."""
    roots = np.sqrt(probabilities)
    affinities = np.add.reduceat(roots[:, None] * roots, bounds[:-1], axis=-1)
    return from_log_affinity(np.log(np.maximum(affinities, 1e-300)).sum(axis=-1))


def normal_log_affinity(mean: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """(component, component, ...) log affinities of univariate normals with (component, ...) parameters."""
    sd = np.broadcast_to(sd, mean.shape)
    variances = sd[:, None] ** 2 + sd**2
    return 0.5 * np.log(2 * sd[:, None] * sd / variances) - (mean[:, None] - mean) ** 2 / (4 * variances)


def multivariate_distances(mean: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    pooled, gap = (covariance[:, None] + covariance) / 2, mean[:, None] - mean
    own = np.linalg.slogdet(covariance)[1]
    squares = (gap * np.linalg.solve(pooled, gap[..., None])[..., 0]).sum(axis=-1)
    return from_log_affinity((own[:, None] + own) / 4 - np.linalg.slogdet(pooled)[1] / 2 - squares / 8)
