"""Misplaced decimal points: values that put their row far from all others, until a power of ten puts it back.

Being far is not enough to discard a value. The row may belong to a rare group.
"""

from itertools import combinations, product

import numpy as np

_FEWEST_ROWS, _MOST_ROWS = 50, 10_000  # In a larger table, errors of one kind are many enough to be a cluster.
_SHARE, _FEWEST, _MOST = 0.012, 3, 30  # of the rows: more that are alike are a group, however odd
_CROWD = 5  # times as many rows reach beyond such a group
_ALONE = 0.25  # of the distance to a crowd: a row at the core of a small group finds its fellows nearer than this
_EDGE = 0.5  # and one at its edge finds the core nearer than this
_POWERS = (-3, -2, -1, 1, 2, 3)
_FAR = 4.0  # times the distance within which three rows in four find a crowd


def find_errors(values: np.ndarray, decades: np.ndarray) -> np.ndarray:
    """The (row, column) places in standardized `values`, in rows that are ordinary but for one value or two.

    `decades` is what a factor of ten adds in each column, or 0 if the column is no logarithm.
    """
    from scipy.spatial import KDTree

    places = np.flatnonzero(~np.isnan(values).any(axis=1))
    rows, size = values[places], values.shape[1]
    if size < 2 or not _FEWEST_ROWS <= len(rows) <= _MOST_ROWS:
        return np.empty((0, 2), int)
    count = int(np.clip(np.ceil(_SHARE * len(rows)), _FEWEST, _MOST))
    to_few, to_crowd = KDTree(rows).query(rows, [count + 1, _CROWD * count + 1])[0].T
    usual = np.quantile(to_crowd, 0.75)
    far = to_crowd > _FAR * usual
    if len(cores := rows[(to_crowd > _FAR / 2 * usual) & (to_few <= _ALONE * to_crowd)]):
        far &= KDTree(cores).query(rows)[0] > _EDGE * to_crowd
    if usual == 0 or not far.any():
        return np.empty((0, 2), int)
    found, left, others = [], np.flatnonzero(far), KDTree(rows[~far])
    telling = np.flatnonzero(decades > _FAR * usual)  # With smaller steps, some power would explain any stray.
    for wrong in range(1, min(3, size, len(telling) + 1)):
        choices = list(product(combinations(telling, wrong), product(_POWERS, repeat=wrong)))
        steps = np.array([np.bincount(columns, powers, size) for columns, powers in choices]) * decades
        mended = others.query(rows[left, None] + steps, [count], distance_upper_bound=usual)[0][..., 0]
        explained = np.isfinite(mended).any(axis=1)
        for row, choice in zip(left[explained], mended.argmin(axis=1)[explained], strict=True):
            found += [(places[row], column) for column in choices[choice][0]]
        left = left[~explained]
    return np.array(sorted(found), int).reshape(-1, 2)
