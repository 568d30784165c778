"""Elementary functions that vectorise, which the C library's do not, and safe sums of logarithms."""

import math

import numpy as np

from clic.compiled.jit import compiled, inlined
from clic.compiled.lanes import multiply_add
from clic.compiled.raw import from_bits, to_bits

_LOG2_E = 1.4426950408889634
_LOG_2 = 0.6931471805599453
_ROUNDER = 1.5 * 2.0**52  # Adding it leaves the nearest integer in the low bits.
_BITS_OF_ROOT_HALF = 0x3FE6A09E667F3BCD
HALF_LOG_2_PI = 0.5 * math.log(2 * math.pi)


@inlined
def _quartic(x: float, a: float, b: float, c: float, d: float, e: float) -> float:
    return multiply_add(multiply_add(multiply_add(multiply_add(e, x, d), x, c), x, b), x, a)


@inlined
def fast_exp(x: float) -> float:
    """exp(x) for x up to 709, within a relative 1e-12; 0 below -708."""
    shifted = multiply_add(x, _LOG2_E, _ROUNDER)
    r = multiply_add(_ROUNDER - shifted, _LOG_2, x)
    square = r * r  # The series is in two halves, which the processor works on side by side.
    even = multiply_add(_quartic(square, 1 / 2, 1 / 24, 1 / 720, 1 / 40320, 1 / 3628800), square, 1.0)
    series = multiply_add(_quartic(square, 1.0, 1 / 6, 1 / 120, 1 / 5040, 1 / 362880), r, even)
    result = series * from_bits((to_bits(shifted) + 1023) << 52)
    return result if x > -708.0 else 0.0


@inlined
def fast_log(x: float) -> float:
    """log(x) for finite x above 1e-308, within a relative 1e-14; about -709 at 0."""
    bits = to_bits(x)
    exponent = (bits - _BITS_OF_ROOT_HALF) >> 52
    mantissa = from_bits(bits - (exponent << 52))
    s = (mantissa - 1) / (mantissa + 1)
    z = s * s
    tail = _quartic(z, 1 / 9, 1 / 11, 1 / 13, 1 / 15, 1 / 17)
    return multiply_add(float(np.int32(exponent)), _LOG_2, 2 * s * _quartic(z, 1.0, 1 / 3, 1 / 5, 1 / 7, tail))


@inlined
def fast_log_gamma(x: float) -> float:
    """log Gamma(x) for x from 1e-300 to 1e35, within 1e-11 or rounding: Stirling's series at x + 8."""
    y = x + 8
    inverse = 1 / y
    z = inverse * inverse
    series = _quartic(z, 1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188) * inverse
    steps = x * (x + 1) * (x + 2) * (x + 3) * (x + 4) * (x + 5) * (x + 6) * (x + 7)
    return (y - 0.5) * fast_log(y) - y + HALF_LOG_2_PI + series - fast_log(steps)


@compiled
def log_rising(a: float, count: float) -> float:
    """log of a (a + 1) ... (a + count - 1)."""
    if count == 0:
        return 0.0
    if a > 1e6:  # A difference of log gammas would cancel.
        return (a - 0.5) * math.log1p(count / a) + count * (math.log(a + count) - 1)
    a = max(a, 1e-300)
    return math.lgamma(a + count) - math.lgamma(a)


@compiled
def log_logistic(x: float) -> float:
    """log(1 / (1 + exp(-x))), without overflow."""
    return min(x, 0.0) - math.log1p(math.exp(-abs(x)))


# Small matrices, in place. LAPACK's overhead per call would exceed the work.


@compiled
def cholesky(matrix: np.ndarray, size: int) -> float:
    """Replace the leading lower triangle by its Cholesky factor; return the log of the factor's determinant."""
    result = 0.0
    for j in range(size):
        least = 1e-15 * matrix[j, j]  # Rounding must not make a positive matrix singular.
        for i in range(j, size):
            rest = matrix[i, j]
            for h in range(j):
                rest -= matrix[i, h] * matrix[j, h]
            matrix[i, j] = math.sqrt(max(rest, least)) if i == j else rest / matrix[j, j]
        result += math.log(matrix[j, j])
    return result


@compiled
def solve_lower(factor: np.ndarray, vector: np.ndarray, size: int) -> float:
    """vector <- factor^-1 vector, over the first `size` entries; return their sum of squares."""
    squares = 0.0
    for i in range(size):
        rest = vector[i]
        for h in range(i):
            rest -= factor[i, h] * vector[h]
        vector[i] = rest / factor[i, i]
        squares += vector[i] ** 2
    return squares


@compiled
def solve_upper(factor: np.ndarray, vector: np.ndarray, size: int) -> None:
    """vector <- factor^-T vector, over the first `size` entries."""
    for i in range(size - 1, -1, -1):
        rest = vector[i]
        for h in range(i + 1, size):
            rest -= factor[h, i] * vector[h]
        vector[i] = rest / factor[i, i]
