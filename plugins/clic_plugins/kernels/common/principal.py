"""Principal components of a dense or sparse matrix, which is never centred in memory."""

from typing import Any, NamedTuple

import numpy as np

_SPARE = 10  # further directions, which speed up convergence


class Principal(NamedTuple):
    """The residuals of the matrix are about `scores @ directions`, and `directions` has orthonormal rows.

    `squares` is each column's sum of squared residuals, and `effects` its (predictor, column) coefficients.
    """

    scores: np.ndarray
    directions: np.ndarray
    squares: np.ndarray
    effects: np.ndarray


def principal(matrix: Any, predictors: np.ndarray, count: int, rounds: int = 3) -> Principal:
    """Up to `count` components of what least squares on `predictors` leaves; a column of ones centres the matrix.

    It is subspace iteration from a fixed random start, so the same matrix gives the same components.
    """
    effects = (matrix.T @ np.linalg.pinv(predictors, rcond=1e-8).T).T
    directions = np.random.default_rng(0).normal(size=(matrix.shape[1], min(count + _SPARE, *matrix.shape)))
    for _ in range(rounds):
        basis = np.linalg.qr(matrix @ directions - predictors @ (effects @ directions)).Q
        directions = matrix.T @ basis - effects.T @ (predictors.T @ basis)
    right, sizes, left = np.linalg.svd(directions, full_matrices=False)
    signs = np.where(np.sin(np.arange(1, len(right) + 1)) @ right < 0, -1, 1)
    squares = (matrix**2).sum(axis=0) - (effects * (predictors.T @ predictors @ effects)).sum(axis=0)
    scores = basis @ (left.T * sizes * signs)[:, :count]
    return Principal(scores, (right * signs).T[:count], np.maximum(squares, 0.0), effects)
