"""Whether two clusters are two groups, or slices of one: is there a valley between them?

Their members are put on the line that best tells them apart. There, two bell curves compete with one hump, which may
be skewed, flat or heavy-tailed. In the manner of Hennig (2010), but by likelihood rather than by a test for modes.
"""

import math

import numpy as np

from clic.compiled.jit import compiled
from clic.compiled.maths import fast_exp, fast_log

_SHAPES = (0.7, 1.0, 1.4, 2.0, 3.0, 5.0, 10.0, 40.0)  # of the hump: 1 is exponential, 2 normal, and 40 flat
_PEAKS = 21  # quantiles at which it may peak
_TAILS = (5.0, 100.0)  # the bells' degrees of freedom
_SHARED_SPREAD = 10  # rows' worth of pull between their variances
_ROUNDS = 15
_LEAST_GAP = 2.3  # standard deviations between the bells. Closer ones have no valley, and only patch a hump's shape.


def positions(points: np.ndarray, second: np.ndarray, lent: np.ndarray | float = 0.0) -> np.ndarray:
    """Each point's place on Fisher's discriminant, as found without that point. `second` says whose it is.

    `lent` is a scatter matrix from other clusters, which steadies that of two small ones.
    """
    (n, size), side = points.shape, second.astype(int)
    means, others = np.array([points[~second].mean(axis=0), points[second].mean(axis=0)]), np.bincount(side)[side] - 1
    residuals = points - means[side]
    scatter = residuals.T @ residuals + lent
    precision = np.linalg.inv(scatter + np.diag(np.diag(scatter) * size / (2 * n + 4 * size) + 1e-9))
    pulls, weights = residuals / np.maximum(others, 1)[:, None], 1 + 1 / np.maximum(others, 1)
    gaps, solved = means[1] - means[0] - (2 * side - 1)[:, None] * pulls, residuals @ precision
    # Sherman and Morrison's formula takes each point out of the scatter.
    undone = weights * (solved * gaps).sum(axis=1) / np.maximum(1 - weights * (solved * residuals).sum(axis=1), 1e-3)
    directions = gaps @ precision + solved * undone[:, None]
    lengths = np.sqrt(np.maximum((directions * gaps).sum(axis=1), 1e-12))
    return (directions * (points - means.mean(axis=0) + pulls / 2)).sum(axis=1) / lengths


@compiled
def one_hump(ordered: np.ndarray) -> float:
    """The log likelihood of the best density exp(-|distance from a peak / scale|^shape), with a scale for each side."""
    n, best, logs = len(ordered), -np.inf, np.empty(len(ordered))
    for step in range(_PEAKS):
        peak = step * (n - 1) // (_PEAKS - 1)
        for i in range(n):
            logs[i] = fast_log(abs(ordered[i] - ordered[peak]) + 1e-7)
        for shape in _SHAPES:
            below = above = 0.0
            for i in range(n):
                power = fast_exp(shape * logs[i])
                below, above = below + power * (i < peak), above + power * (i >= peak)
            reach = below ** (1 / (shape + 1)) + above ** (1 / (shape + 1))
            cost = (1 + 1 / shape) * math.log(reach) + (1 + math.log(shape / n)) / shape + math.lgamma(1 + 1 / shape)
            best = max(best, -n * cost)
    return best


@compiled
def two_bells(values: np.ndarray, second: np.ndarray, df: float) -> tuple[float, float]:
    """The log likelihood of a mixture of two t distributions, by EM, and how many standard deviations part them."""
    n, shares, trust = len(values), np.empty((2, len(values))), np.ones((2, len(values)))
    sizes, means, sums, variances, total = np.empty(2), np.empty(2), np.empty(2), np.empty(2), 0.0
    for i in range(n):
        shares[0, i], shares[1, i] = not second[i], second[i]
    for _ in range(_ROUNDS):
        for k in range(2):
            size, weight, first, squares = 1e-9, 1e-9, 0.0, 0.0
            for i in range(n):
                own = shares[k, i] * trust[k, i]
                size, weight = size + shares[k, i], weight + own
                first, squares = first + own * values[i], squares + own * values[i] ** 2
            sizes[k], means[k], sums[k] = size, first / weight, max(squares - first**2 / weight, 0.0)
        for k in range(2):
            variances[k] = (sums[k] + _SHARED_SPREAD * (sums[0] + sums[1]) / n) / (sizes[k] + _SHARED_SPREAD) + 1e-6
            height = math.log(sizes[k] / n) - math.log(variances[k] * df * math.pi) / 2
            for i in range(n):
                stretch = 1 + (values[i] - means[k]) ** 2 / (variances[k] * df)
                shares[k, i], trust[k, i] = fast_exp(height - (df + 1) / 2 * fast_log(stretch)), (1 + 1 / df) / stretch
        total = n * (math.lgamma((df + 1) / 2) - math.lgamma(df / 2))
        for i in range(n):
            both = shares[0, i] + shares[1, i] + 1e-300
            shares[0, i], shares[1, i], total = shares[0, i] / both, shares[1, i] / both, total + fast_log(both)
    return total, abs(means[1] - means[0]) / math.sqrt((variances[0] + variances[1]) / 2)


def evidence(values: np.ndarray, second: np.ndarray) -> float:
    """The log likelihood ratio for two groups. It is at most 0 if the bells themselves have no valley between them."""
    if not (spread := values.std()) > 0:
        return 0.0
    values = (values - values.mean()) / spread
    fit, gap = max(two_bells(values, second, df) for df in _TAILS)
    return min(fit - one_hump(np.sort(values)), np.inf if gap > _LEAST_GAP else 0.0)
