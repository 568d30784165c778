"""What kernels build on `cholesky` and its solves: draws, inverses and products of small matrices."""

import math

import numpy as np
from numpy.random import Generator

from clic.plugin import compiled
from clic.plugin.maths import cholesky, draw_normal, solve_lower, solve_upper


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


@compiled
def product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    size = len(left)
    out = np.empty((size, size))
    for f in range(size):
        for g in range(size):
            value = 0.0
            for h in range(size):
                value += left[f, h] * right[h, g]
            out[f, g] = value
    return out


@compiled
def transposed(matrix: np.ndarray) -> np.ndarray:
    out = np.empty_like(matrix)
    for f in range(len(matrix)):
        for g in range(len(matrix)):
            out[f, g] = matrix[g, f]
    return out


@compiled
def symmetric_product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """left right^T, which the caller knows to be symmetric."""
    size = len(left)
    out = np.empty((size, size))
    for f in range(size):
        for g in range(f + 1):
            value = 0.0
            for h in range(size):
                value += left[f, h] * right[g, h]
            out[f, g] = out[g, f] = value
    return out


@compiled
def times(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """matrix vector, over as many leading entries of `vector` as the matrix has columns."""
    out = np.zeros(len(matrix))
    for f in range(len(matrix)):
        for g in range(matrix.shape[1]):
            out[f] += matrix[f, g] * vector[g]
    return out


@compiled
def add(target: np.ndarray, weight: float, matrix: np.ndarray) -> np.ndarray:
    """target += weight * matrix; return `target`."""
    for f in range(len(target)):
        for g in range(len(target)):
            target[f, g] += weight * matrix[f, g]
    return target


@compiled
def add_outer(target: np.ndarray, weight: float, left: np.ndarray, right: np.ndarray) -> None:
    for f in range(len(target)):
        for g in range(len(target)):
            target[f, g] += weight * left[f] * right[g]


@compiled
def diagonal(size: int, value: float) -> np.ndarray:
    out = np.zeros((size, size))
    for f in range(size):
        out[f, f] = value
    return out


@compiled
def root(matrix: np.ndarray) -> tuple[np.ndarray, float]:
    """The lower Cholesky factor, and the log of its determinant."""
    factor = matrix.copy()
    log_determinant = cholesky(factor, len(factor))
    for f in range(len(factor)):
        for g in range(f):
            factor[g, f] = 0.0
    return factor, log_determinant


@compiled
def diagonalize(matrix: np.ndarray, sweeps: int) -> np.ndarray:
    """Bring a symmetric matrix towards V^T matrix V = diagonal by Jacobi's rotations, in place; return V^T."""
    size = len(matrix)
    vectors = diagonal(size, 1.0)
    for _ in range(sweeps):
        for f in range(size):
            for g in range(f):
                off, gap = matrix[f, g], (matrix[f, f] - matrix[g, g]) / 2
                if off * off <= 1e-3 * abs(matrix[f, f] * matrix[g, g]) + 1e-300:
                    continue
                tangent = off / (gap + math.copysign(math.sqrt(gap * gap + off * off), gap))
                cosine = 1 / math.sqrt(1 + tangent * tangent)
                sine, first, second = tangent * cosine, matrix[f, f] + tangent * off, matrix[g, g] - tangent * off
                for h in range(size):
                    a, b = matrix[f, h], matrix[g, h]
                    matrix[f, h] = matrix[h, f] = cosine * a + sine * b
                    matrix[g, h] = matrix[h, g] = cosine * b - sine * a
                    a, b = vectors[f, h], vectors[g, h]
                    vectors[f, h], vectors[g, h] = cosine * a + sine * b, cosine * b - sine * a
                matrix[f, f], matrix[g, g], matrix[f, g], matrix[g, f] = first, second, 0.0, 0.0
    return vectors
