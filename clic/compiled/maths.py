"""Elementary functions that vectorise, which the C library's do not, and safe sums of logarithms."""

import math

import numpy as np

from clic.compiled.jit import compiled, strict
from clic.compiled.raw import from_bits, to_bits

_LOG2_E = 1.4426950408889634
_LOG_2 = 0.6931471805599453
_ROUNDER = 1.5 * 2.0**52  # Adding it leaves the nearest integer in the low bits.
_BITS_OF_ROOT_HALF = 0x3FE6A09E667F3BCD
HALF_LOG_2_PI = 0.5 * math.log(2 * math.pi)


@strict
def fast_exp(x: float) -> float:
    """exp(x) for x up to 709, within a relative 1e-12; 0 below -708."""
    shifted = x * _LOG2_E + _ROUNDER
    r = x - (shifted - _ROUNDER) * _LOG_2
    square = r * r  # The series is in two halves, which the processor works on side by side.
    even = 1 + square * (1 / 2 + square * (1 / 24 + square * (1 / 720 + square * (1 / 40320 + square * (1 / 3628800)))))
    odd = 1 + square * (1 / 6 + square * (1 / 120 + square * (1 / 5040 + square * (1 / 362880))))
    series = even + r * odd
    result = series * from_bits((to_bits(shifted) + 1023) << 52)
    return result if x > -708.0 else 0.0


@strict
def fast_log(x: float) -> float:
    """log(x) for finite x above 1e-308, to a few units in the last place; about -709 at 0."""
    bits = to_bits(x)
    exponent = (bits - _BITS_OF_ROOT_HALF) >> 52
    mantissa = from_bits(bits - (exponent << 52))
    s = (mantissa - 1) / (mantissa + 1)
    z = s * s
    tail = 1 / 11 + z * (1 / 13 + z * (1 / 15 + z * (1 / 17 + z * (1 / 19))))
    series = 2 * s * (1 + z * (1 / 3 + z * (1 / 5 + z * (1 / 7 + z * (1 / 9 + z * tail)))))
    return float(np.int32(exponent)) * _LOG_2 + series


@strict
def fast_log_gamma(x: float) -> float:
    """log Gamma(x) for x from 1e-300 to 1e35, within 1e-12 or rounding: Stirling's series at x + 8."""
    y = x + 8
    z = 1 / (y * y)
    series = (1 / 12 - z * (1 / 360 - z * (1 / 1260 - z * (1 / 1680 - z * (1 / 1188))))) / y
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
