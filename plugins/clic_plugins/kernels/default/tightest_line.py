"""A regression's default scale of noise: how closely some of the rows follow one line, whatever the clusters are."""

import numpy as np
from threadpoolctl import threadpool_limits

from clic_plugins.kernels.default.typical_cluster import some_rows

_ROWS, _STARTS, _STEPS = 500, 100, 4
_SHARE = 0.2  # of the rows
_WIDENINGS, _REACH = 4, 3.0  # Each takes in the rows within so many standard deviations.


def tightest_spread(x: np.ndarray, y: np.ndarray) -> float:
    """From least trimmed squares, by Rousseeuw and Van Driessen's concentration steps. It is at most 1.

    `y` is standardized, and `x` has its constant. With too few rows to tell a line from chance, it is 1.
    """
    rows = some_rows(~np.isnan(y) & ~np.isnan(x).any(axis=1), _ROWS)
    x, y, terms = x[rows].clip(-1e6, 1e6), y[rows], x.shape[1]
    kept = max(int(_SHARE * len(y)), 6 * terms + 10)
    if 2 * kept > len(y) or np.ptp(y) == 0:
        return 1.0
    order, count = np.argsort(np.random.default_rng(0).random((_STARTS, len(y)))), terms
    with threadpool_limits(1):  # A seed's draws must not depend on the number of cores.
        for _ in range(_STEPS):
            own, outcome = x[order[:, :count]], y[order[:, :count], None]
            lines = np.linalg.solve(own.mT @ own + 1e-9 * np.eye(terms), own.mT @ outcome)
            squares = (y - (x @ lines)[..., 0]) ** 2
            order, count = np.argsort(squares), kept
    means = np.sort(squares)[:, :kept].mean(axis=1)
    best, spread = squares[means.argmin()], np.sqrt(means.min())
    for _ in range(_WIDENINGS):  # The closest rows are only the core of their cluster.
        spread = np.sqrt(best[best <= (_REACH * spread) ** 2].mean())
    rounding = np.diff(np.unique(y)).min() / np.sqrt(12)  # Repeated values lie on a line of no width.
    return float(f"{np.clip(max(spread, rounding), 1e-6, 1):.2g}")
