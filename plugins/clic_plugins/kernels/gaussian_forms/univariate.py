"""Sums over one column, which skip missing values."""

import math

import numpy as np

from clic.plugin import compiled
from clic.plugin.maths import HALF_LOG_2_PI


@compiled
def add_log_density(values: np.ndarray, mean: float, sd: float, out: np.ndarray) -> None:
    constant, factor = -math.log(sd) - HALF_LOG_2_PI, -0.5 / (sd * sd)
    for i in range(len(values)):
        gap = values[i] - mean
        out[i] += constant + factor * gap * gap if gap == gap else 0.0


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
