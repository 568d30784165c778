"""Cholesky factors of small matrices, in place. LAPACK's overhead per call would exceed the work."""

import math

import numpy as np

from clic.plugin import compiled


@compiled
def cholesky(matrix: np.ndarray, size: int) -> float:
    """Replace the leading lower triangle by its Cholesky factor; return the log of the factor's determinant."""
    log_determinant = 0.0
    for j in range(size):
        least = 1e-15 * matrix[j, j]  # Rounding must not make a positive matrix singular.
        for i in range(j, size):
            total = matrix[i, j]
            for h in range(j):
                total -= matrix[i, h] * matrix[j, h]
            matrix[i, j] = math.sqrt(max(total, least)) if i == j else total / matrix[j, j]
        log_determinant += math.log(matrix[j, j])
    return log_determinant


@compiled
def solve_lower(factor: np.ndarray, vector: np.ndarray, size: int) -> float:
    """vector <- factor^-1 vector, over the first `size` entries; return their sum of squares."""
    squares = 0.0
    for i in range(size):
        total = vector[i]
        for h in range(i):
            total -= factor[i, h] * vector[h]
        vector[i] = total / factor[i, i]
        squares += vector[i] ** 2
    return squares


@compiled
def solve_upper(factor: np.ndarray, vector: np.ndarray, size: int) -> None:
    """vector <- factor^-T vector, over the first `size` entries."""
    for i in range(size - 1, -1, -1):
        total = vector[i]
        for h in range(i + 1, size):
            total -= factor[h, i] * vector[h]
        vector[i] = total / factor[i, i]
