"""Cholesky factors of small matrices, in place. LAPACK's overhead per call would exceed the work."""

import math

import numpy as np
from numpy.random import Generator

from clic.plugin import compiled
from clic.plugin.maths import draw_normal


@compiled
def cholesky(matrix: np.ndarray, size: int) -> float:
    """Replace the leading lower triangle by its Cholesky factor; return the log of the factor's determinant."""
    result = 0.0
    for j in range(size):
        least = 1e-15 * matrix[j, j]  # Rounding must not make a positive matrix singular.
        for i in range(j, size):
            total = matrix[i, j]
            for h in range(j):
                total -= matrix[i, h] * matrix[j, h]
            matrix[i, j] = math.sqrt(max(total, least)) if i == j else total / matrix[j, j]
        result += math.log(matrix[j, j])
    return result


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


@compiled
def draw_from_precision(precision: np.ndarray, vector: np.ndarray, size: int, rng: Generator) -> None:
    """vector <- a draw from N(precision^-1 vector, precision^-1). The lower triangle becomes its Cholesky factor."""
    cholesky(precision, size)
    solve_lower(precision, vector, size)
    for i in range(size):
        vector[i] += draw_normal(rng)
    solve_upper(precision, vector, size)


@compiled
def divide(factor: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """factor^-1 matrix, of two lower triangles. It has zeros above its diagonal."""
    out = np.zeros(factor.shape)
    for i in range(len(out)):
        row = out[i]
        for j in range(i + 1):
            row[j] = matrix[i, j]
        for h in range(i):
            earlier, weight = out[h], factor[i, h]
            for j in range(h + 1):
                row[j] -= weight * earlier[j]
        for j in range(i + 1):
            row[j] /= factor[i, i]
    return out


@compiled
def invert(factor: np.ndarray) -> np.ndarray:
    identity = np.zeros(factor.shape)
    for j in range(len(factor)):
        identity[j, j] = 1.0
    return divide(factor, identity)


@compiled
def precision_of(factor: np.ndarray) -> np.ndarray:
    """(factor factor^T)^-1, with both triangles."""
    inverse, out = invert(factor), np.zeros(factor.shape)
    for h in range(len(out)):
        row = inverse[h]
        for i in range(h + 1):
            for j in range(h + 1):
                out[i, j] += row[i] * row[j]
    return out


@compiled
def log_determinant(factor: np.ndarray) -> float:
    result = 0.0
    for j in range(len(factor)):
        result += math.log(factor[j, j])
    return result
