"""Draws for steps that make the components' masses explicit, and so the entities independent."""

import numpy as np
from numpy.random import Generator

from clic.plugin import compiled
from clic.plugin.maths import draw_gamma, fast_exp, keyed_uniform


@compiled
def draw_mass(rng: Generator, shape: float) -> float:
    """Gamma(shape, 1). Most shapes here are tiny, and most of their draws are then 0 after one uniform."""
    if shape >= 1:
        return draw_gamma(rng, shape)
    complement = rng.random()
    if complement > 750 * shape:
        return 0.0
    return draw_gamma(rng, shape + 1) * fast_exp(np.log1p(-complement) / shape) if shape > 0 else 0.0


@compiled
def pick_columns(totals: np.ndarray, key: int, rows: np.ndarray) -> np.ndarray:
    """For each column of running totals, draw a row; -1 where every weight is 0."""
    points, picks = np.empty(len(rows)), np.empty(len(rows), np.int32)
    last = totals[len(totals) - 1]
    for i in range(len(rows)):
        points[i] = keyed_uniform(key, rows[i]) * last[i]
        picks[i] = 0 if last[i] > 0 else -len(totals)
    for k in range(len(totals) - 1):
        values = totals[k]
        for i in range(len(rows)):
            picks[i] += values[i] <= points[i]
    return picks
