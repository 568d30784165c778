"""Whether two clusters are two groups, or slices of one: is there a valley between them?

Their members are put on the line that best tells them apart. There, two bell curves compete with one hump, which may
be skewed, flat or heavy-tailed. In the manner of Hennig (2010), but by likelihood rather than by a test for modes.
"""

import numpy as np
from scipy.special import gammaln

_SHAPES = np.array([0.7, 1, 1.4, 2, 3, 5, 10, 40])[:, None, None]  # 1 is exponential, 2 normal, and 40 flat
_PEAKS = np.linspace(0, 1, 21)  # the quantiles at which the hump may peak
_TAILS = np.array([5.0, 100.0])[:, None, None]  # the bells' degrees of freedom
_SHARED_SPREAD = 10  # rows' worth of pull between the bells' variances
_ROUNDS = 15
_LEAST_GAP = 2.3


def positions(points: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Each point's place on Fisher's discriminant, as found without that point. `second` says whose it is."""
    (n, size), side = points.shape, second.astype(int)
    means, others = np.array([points[~second].mean(axis=0), points[second].mean(axis=0)]), np.bincount(side)[side] - 1
    residuals = points - means[side]
    scatter = residuals.T @ residuals
    precision = np.linalg.inv(scatter + np.diag(np.diag(scatter) * size / (2 * n) + 1e-9))
    pulls, weights = residuals / np.maximum(others, 1)[:, None], 1 + 1 / np.maximum(others, 1)
    gaps, solved = means[1] - means[0] - (2 * side - 1)[:, None] * pulls, residuals @ precision
    # Sherman and Morrison's formula takes each point out of the scatter.
    undone = weights * (solved * gaps).sum(axis=1) / np.maximum(1 - weights * (solved * residuals).sum(axis=1), 1e-3)
    directions = gaps @ precision + solved * undone[:, None]
    lengths = np.sqrt(np.maximum((directions * gaps).sum(axis=1), 1e-12))
    return (directions * (points - means.mean(axis=0) + pulls / 2)).sum(axis=1) / lengths


def one_hump(values: np.ndarray) -> float:
    """The log likelihood of the best density exp(-|distance from a peak / scale|^shape), with a scale for each side."""
    n, gaps = len(values), values - np.quantile(values, _PEAKS)[:, None]
    powers, shape = np.exp(_SHAPES * np.log(np.abs(gaps) + 1e-7)), _SHAPES[..., 0]
    reach = sum((powers * side).sum(axis=2) ** (1 / (shape + 1)) for side in (gaps < 0, gaps >= 0))
    return float(
        -n * ((1 + 1 / shape) * np.log(reach) + (1 + np.log(shape / n)) / shape + gammaln(1 + 1 / shape)).min()
    )


def two_bells(values: np.ndarray, second: np.ndarray) -> tuple[float, float]:
    """The log likelihood of a mixture of two t distributions, by EM, and how many standard deviations part them."""
    n, df = len(values), _TAILS
    shares = trust = np.broadcast_to([~second, second], (len(df), 2, n)).astype(float)
    constant = gammaln((df + 1) / 2) - gammaln(df / 2) - np.log(df * np.pi) / 2
    for _ in range(_ROUNDS):
        sizes = shares.sum(axis=2, keepdims=True) + 1e-9
        means = (trust * values).sum(axis=2, keepdims=True) / (trust.sum(axis=2, keepdims=True) + 1e-9)
        sums = (trust * (squares := np.square(values - means))).sum(axis=2, keepdims=True)
        variances = (sums + _SHARED_SPREAD * sums.sum(axis=1, keepdims=True) / n) / (sizes + _SHARED_SPREAD) + 1e-6
        stretch = 1 + squares / (variances * df)
        logs = np.log(sizes / n) - np.log(variances) / 2 + constant - (df + 1) / 2 * np.log(stretch)
        total = np.logaddexp(logs[:, :1], logs[:, 1:])
        shares = np.exp(logs - total)
        trust = shares * (1 + 1 / df) / stretch
    best = total.sum(axis=(1, 2)).argmax()
    return float(total[best].sum()), float(np.ptp(means[best]) / np.sqrt(variances[best].mean()))


def evidence(values: np.ndarray, second: np.ndarray) -> float:
    """The log likelihood ratio for two groups. It is at most 0 if the bells themselves have no valley between them."""
    if not (spread := values.std()) > 0:
        return 0.0
    values = (values - values.mean()) / spread
    fit, gap = two_bells(values, second)
    return min(fit - one_hump(values), np.inf if gap > _LEAST_GAP else 0.0)
