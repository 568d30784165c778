"""Sums over one column, which skip missing values."""

import numpy as np

from clic.plugin import compiled
from clic.plugin.maths import HALF_LOG_2_PI, fast_log
from clic_plugins.kernels.grouping import gather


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
    count, total, squares = 0.0, 0.0, 0.0
    for i in range(len(rows)):
        gap = column[np.uint32(rows[i])] - origin
        seen = gap == gap
        gap = gap if seen else 0.0
        count += 1.0 if seen else 0.0
        total += gap
        squares += gap * gap
    shift = total / max(count, 1.0)
    return count, origin + shift, max(squares - total * shift, 0.0)
