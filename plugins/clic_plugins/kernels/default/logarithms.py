"""Logarithms for skewed columns: asinh(value / cofactor), which is a logarithm well above the cofactor.

Unlike the logarithm itself it keeps 0 at 0, so that sparse data stay sparse, and it takes any new value.
A cofactor of 0 stands for a column that is left as it is.
"""

import numpy as np

from clic_plugins.kernels.common.scaling import Scaling

# What a logarithm must gain, in log likelihood a value. It keeps the user's own scale where the two barely differ.
_LEAST_GAIN = 0.02
WIDEST_SCALE = 10  # Whole numbers that span no more are ratings, whose origin is arbitrary.


def logged(values: np.ndarray, cofactors: np.ndarray | float) -> np.ndarray:
    with np.errstate(over="ignore"):
        ratios = np.clip(values / np.where(cofactors, cofactors, 1.0), -1e300, 1e300)
    return np.where(cofactors, np.arcsinh(ratios), values)


def unlogged(values: np.ndarray, cofactors: np.ndarray) -> np.ndarray:
    return np.where(cofactors, cofactors * np.sinh(np.clip(values, -700, 700)), values)


def log_slopes(values: np.ndarray, cofactors: np.ndarray) -> np.ndarray:
    """The log derivative of `logged` at each value; 0 where it is missing."""
    return -np.log(np.where((cofactors > 0) & ~np.isnan(values), np.hypot(values, cofactors), 1.0))


def choose_cofactors(values: np.ndarray, *, jointly: bool, wanted: np.ndarray | None = None) -> np.ndarray:
    """Log the columns that this makes more nearly normal: all that can be or none, and then one by one if `jointly`.

    Judged jointly, columns in proportion to one overall size are logged together, which makes that size a direction.
    If the user has said which are `wanted`, there is nothing to judge.
    """
    columns = [column[~np.isnan(column)] for column in values.T]
    if wanted is not None:
        return wanted * np.array([_cofactor(np.abs(column)) for column in columns])
    possible = np.array([_cofactor(column) if _may_be_logged(column) else 0.0 for column in columns])

    def best(*options: np.ndarray) -> np.ndarray:
        return max(options, key=lambda cofactors: _normal_fit(values, cofactors, jointly))

    chosen = best(np.zeros(len(possible)), possible)
    for j in np.flatnonzero(possible) if jointly else ():
        chosen = best(chosen, np.where(np.arange(len(possible)) == j, possible - chosen, chosen))
    return chosen


def _may_be_logged(column: np.ndarray) -> bool:
    if not len(column) or column.min() < 0:
        return False
    return bool(np.ptp(column) > WIDEST_SCALE or (column != np.round(column)).any())


def _cofactor(column: np.ndarray) -> float:
    if not len(positive := column[column > 0]):
        return 0.0
    return float(positive.min() / 2 if len(positive) == len(column) else 2 * np.quantile(positive, 0.05))


def _normal_fit(values: np.ndarray, cofactors: np.ndarray, jointly: bool) -> float:
    """The log likelihood of one normal distribution, for each row and up to a constant, less the logarithms' price."""
    scaling = Scaling.of(changed := logged(values, cofactors), standardize=True)
    fit = (log_slopes(values, cofactors).sum(axis=1) + scaling.log_jacobian(changed)).mean()
    if jointly:
        z = np.nan_to_num(np.clip(scaling.apply(changed), -8, 8))
        fit -= np.linalg.slogdet(z.T @ z / len(z) + 1e-4 * np.eye(z.shape[1])).logabsdet / 2
    return float(fit - _LEAST_GAIN * np.count_nonzero(cofactors))
