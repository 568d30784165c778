"""A component's rows as points with gaps, and what a normal distribution says of the gaps.

With precision matrix P, the missing part m of a point has precision P[m, m] given the rest. At its conditional
mean, the whole point's squared Mahalanobis distance is that of its observed part alone. So incomplete points need
only a small Cholesky factor each, and then go through the same vectorised loops as complete ones.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from clic.plugin import Fields, compiled
from clic.plugin.maths import cholesky, draw_normal, solve_lower, solve_upper
from clic_plugins.kernels.common.effects import add_shifts
from clic_plugins.kernels.common.linalg import precision_of

_AT_ONCE = 256  # points, so that their rows stay in the processor's cache


class Points(NamedTuple):
    """Those of some rows that have any value, less the effects of `adjust`."""

    rows: np.ndarray
    columns: np.ndarray  # (dimension, point); the functions below write into the gaps
    observed: np.ndarray  # how many values each point has
    incomplete: np.ndarray  # the points with gaps
    absent: np.ndarray  # (incomplete point, any) their missing dimensions, in rising order


@compiled
def gather_points(data: Fields, params: Fields, rows: np.ndarray) -> Points:
    y, size, sizes = data.y, data.y.shape[1], data.observed
    kept, incomplete, count, holed = np.empty(len(rows) + 1, np.int32), np.empty(len(rows) + 1, np.int32), 0, 0
    for row in rows:
        found = sizes[np.uint32(row)]
        kept[count], incomplete[holed] = row, count
        count += found > 0
        holed += (found > 0) & (found < size)
    columns, observed, absent = np.empty((size, count)), np.empty(count), np.empty((holed, size), np.int32)
    for first in range(0, count, _AT_ONCE):
        some = kept[first : min(first + _AT_ONCE, count)]
        for j in range(size):
            own = columns[j, first:]
            for i in range(len(some)):
                own[i] = y[np.uint32(some[i]), j]
            add_shifts(data, getattr(params, "coefficient", None), j, some, -1.0, own)
    for i in range(count):
        observed[i] = sizes[np.uint32(kept[i])]
    for place in range(holed):
        lacking = 0
        for j in range(size):
            absent[place, lacking] = j
            lacking += math.isnan(y[kept[incomplete[place]], j])
    return Points(kept[:count], columns, observed, incomplete[:holed], absent)


@compiled
def factor_gaps(precision: np.ndarray, points: Points, place: int, out: np.ndarray) -> tuple[np.ndarray, float]:
    """Factor P[m, m] of an incomplete point into `out`; return m, and the factor's log determinant."""
    absent = points.absent[place, : len(precision) - int(points.observed[points.incomplete[place]])]
    for a in range(len(absent)):
        for b in range(a + 1):
            out[a, b] = precision[absent[a], absent[b]]
    return absent, cholesky(out, len(absent))


@compiled
def fill_gaps(points: Points, mean: np.ndarray, factor: np.ndarray) -> np.ndarray:
    """Put the gaps at their conditional means; return log |P[m, m]| / 2 for each incomplete point."""
    log_determinants, size, columns = np.empty(len(points.incomplete)), len(mean), points.columns
    if len(log_determinants) == 0:
        return log_determinants
    precision, small, gap, step = precision_of(factor), np.empty((size, size)), np.empty(size), np.empty(size)
    for place, i in enumerate(points.incomplete):
        absent, log_determinants[place] = factor_gaps(precision, points, place, small)
        for j in range(size):
            gap[j] = columns[j, i] - mean[j]
        for j in absent:
            gap[j] = 0.0
        for a in range(len(absent)):
            value = 0.0
            for j in range(size):
                value += precision[absent[a], j] * gap[j]
            step[a] = value
        solve_lower(small, step, len(absent))
        solve_upper(small, step, len(absent))
        for a in range(len(absent)):
            columns[absent[a], i] = mean[absent[a]] - step[a]
    return log_determinants


@compiled
def perturb_gaps(points: Points, factor: np.ndarray, weights: np.ndarray, rng: Generator) -> None:
    """Add to filled gaps the noise of their conditional distribution, which has precision weight * P[m, m]."""
    if len(points.incomplete) == 0:
        return
    precision, small, noise = precision_of(factor), np.empty(factor.shape), np.empty(len(factor))
    for place, i in enumerate(points.incomplete):
        absent = factor_gaps(precision, points, place, small)[0]
        for a in range(len(absent)):
            noise[a] = draw_normal(rng) / math.sqrt(weights[i])
        solve_upper(small, noise, len(absent))
        for a in range(len(absent)):
            points.columns[absent[a], i] += noise[a]


@compiled
def add_gap_covariances(points: Points, factor: np.ndarray, multiple: float, out: np.ndarray) -> None:
    """Add a multiple of each incomplete point's P[m, m]^-1 to out[m, m]."""
    if len(points.incomplete) == 0:
        return
    precision, small, column = precision_of(factor), np.empty(factor.shape), np.empty(len(factor))
    for place in range(len(points.incomplete)):
        absent = factor_gaps(precision, points, place, small)[0]
        for a in range(len(absent)):
            for b in range(len(absent)):
                column[b] = multiple if a == b else 0.0
            solve_lower(small, column, len(absent))
            solve_upper(small, column, len(absent))
            for b in range(len(absent)):
                out[absent[a], absent[b]] += column[b]
