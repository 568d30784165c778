"""When numbers stand for categories."""

import numpy as np
from numpy.typing import ArrayLike

_REPEATS = 4  # of each value, on average


def are_codes(values: ArrayLike, most: int = 6) -> np.ndarray:
    """For one column, or each of several: whether it repeats two values, or at most `most` whole numbers.

    NaN is missing.
    """
    ordered = np.sort(np.asarray(values, float), axis=0)
    seen, distinct = (~np.isnan(ordered)).sum(axis=0), (ordered[1:] > ordered[:-1]).sum(axis=0) + 1
    whole = ~(ordered > np.floor(ordered)).any(axis=0)
    return (distinct <= np.where(whole, most, 2)) & (seen >= _REPEATS * distinct)
