"""Sums over one column, which skip missing values."""

import numpy as np

from clic.plugin import compiled
from clic.plugin.maths import HALF_LOG_2_PI, dot, fast_log, total
from clic_plugins.kernels.grouping import gather

_AT_ONCE = 2048  # rows


@compiled
def log_densities(y: np.ndarray, rows: np.ndarray, means: np.ndarray, sds: np.ndarray, out: np.ndarray) -> None:
    """Of independent normal columns. `sds` has a row for each component, or one for all."""
    values, constant, factor = np.empty(len(rows)), 0.0, 0.0
    for j in range(len(y)):
        gather(y[j], rows, values)
        for k in range(len(out)):
            if k < len(sds):
                constant, factor = -fast_log(sds[k, j]) - HALF_LOG_2_PI, -0.5 / sds[k, j] ** 2
            mean = means[k, j]
            for i in range(len(rows)):
                gap = values[i] - mean
                term = constant + factor * gap * gap if gap == gap else 0.0
                out[k, i] = out[k, i] + term if j else term


@compiled
def moments(column: np.ndarray, rows: np.ndarray) -> tuple[float, float, float]:
    """The count, mean and sum of squared deviations of `column[rows]`."""
    origin = 0.0
    for row in rows:  # Sums about a member cannot cancel, whatever the column's offset.
        if column[row] == column[row]:
            origin = column[row]
            break
    count, offset, squares = 0, 0.0, 0.0
    for first in range(0, len(rows), _AT_ONCE):
        some = rows[first : first + _AT_ONCE]
        gaps = np.empty(len(some))
        gather(column, some, gaps)
        for i in range(len(gaps)):
            count += gaps[i] == gaps[i]
            gaps[i] = gaps[i] - origin if gaps[i] == gaps[i] else 0.0
        offset += total(gaps)
        squares += dot(gaps, gaps)
    shift = offset / max(count, 1)
    return float(count), origin + shift, max(squares - offset * shift, 0.0)
