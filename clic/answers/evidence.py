"""Bayes factors for a difference between groups. Each is a log, in favour of the difference.

The size of the difference is unknown, so each averages over a few scales of it, from large to slight.
"""

import numpy as np
from scipy.special import gammaln

_CONCENTRATIONS = np.array([1.0, 2, 4, 8, 16, 32])[:, None]
_VARIANCE_RATIOS = np.array([4, 1, 1 / 4, 1 / 16])[:, None]  # between groups, over within
_GAMMA_SHAPES = np.array([1.0, 4, 16])[:, None]  # of hazard ratios


def log_mean(logs: np.ndarray) -> float:
    return float(np.logaddexp.reduce(logs) - np.log(len(logs)))


def cross_count(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    height, width = int(rows.max()) + 1, int(columns.max()) + 1
    return np.bincount(rows.astype(int) * width + columns, minlength=height * width).reshape(height, width)


def _log_dirichlet(shares: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The log probability of labels with these counts, under Dirichlet(concentration * shares)."""
    total, shapes = _CONCENTRATIONS[:, 0], _CONCENTRATIONS * shares
    return (gammaln(shapes + counts) - gammaln(shapes)).sum(axis=1) - gammaln(total + counts.sum()) + gammaln(total)


def in_table(counts: np.ndarray) -> float:
    """Cells with a Dirichlet prior centred on the product of the margins, against that product (Gunel and Dickey).

    Each margin has the same prior on both sides, so only the dependence is judged, and a cluster of one counts for
    nothing.
    """
    n, (row, column) = counts.sum(), counts.nonzero()
    rows, columns = counts.sum(axis=1), counts.sum(axis=0)
    joint = _log_dirichlet(rows[row] / n * columns[column] / n, counts[row, column])
    return log_mean(joint - sum(_log_dirichlet(each[each > 0] / n, each[each > 0]) for each in (rows, columns)))


def in_means(groups: np.ndarray, values: np.ndarray) -> float:
    """Normal values whose groups' means are normal too, against one mean. The level and scale have flat priors."""
    values, n = values - values.mean(), len(values)
    sizes, sums, squares = np.bincount(groups), np.bincount(groups, values), values @ values
    if not squares:
        return 0.0
    shrink = 1 / (1 + _VARIANCE_RATIOS * sizes)
    weight = shrink @ sizes
    left = squares - (_VARIANCE_RATIOS * shrink) @ sums**2 - (shrink @ sums) ** 2 / weight
    return log_mean((np.log(shrink).sum(axis=1) - np.log(weight / n) - (n - 1) * np.log(left / squares)) / 2)


def in_hazards(groups: np.ndarray, events: np.ndarray, exposures: np.ndarray) -> float:
    """A Gamma-distributed hazard ratio for each group, against one for all. `exposures` are cumulative hazards."""

    def log_marginal(observed: np.ndarray, expected: np.ndarray) -> np.ndarray:
        a = _GAMMA_SHAPES
        return (a * np.log(a) + gammaln(a + observed) - gammaln(a) - (a + observed) * np.log(a + expected)).sum(axis=1)

    apart = np.bincount(groups, events), np.bincount(groups, exposures)
    return log_mean(log_marginal(*apart) - log_marginal(*(each.sum(keepdims=True) for each in apart)))


def chance(value: float) -> str:
    """No finite run shows that a probability is 0 or 1."""
    return "" if np.isnan(value) else "< 0.01" if value < 0.005 else "> 0.99" if value > 0.995 else f"{value:.2f}"
