"""The report's contingency tables and profiles, cut to a size that can be read."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from clic.analysis.fit import Fit
from clic.errors import ClicError
from clic.plot import palette, text
from clic.plot.alluvial import cross_count

_MOST_COLUMNS, _MOST_CLUSTERS = 12, 10  # in a table of profiles


class Counts(NamedTuple):
    """The first view's clusters are rows."""

    views: tuple[str, str]
    cells: list[list[int]]
    notes: list[str]


class Profiles(NamedTuple):
    """Each row is a column, a parameter, and each cluster's (mean, lower, upper) as text."""

    sizes: list[int]
    rows: list[tuple[str, str, list[list[str]]]]
    notes: list[str]


def counts(fit: Fit, a: str, b: str) -> Counts:
    partitions = fit.partition(a), fit.partition(b)
    return Counts((a, b), cross_count(*map(palette.pooled, partitions)).tolist(), palette.pooling_note(*partitions))


def profiles(fit: Fit, view: str) -> Profiles:
    try:
        table = fit.profiles(view)
    except ClicError as error:
        return Profiles([], [], [f"Profiles are not available. {error}"])
    if table.empty:
        return Profiles([], [], ["This view's kernel reports no parameters by cluster."])
    sizes, notes = np.bincount(fit.partition(view)), []
    # Every cluster has the same rows in the same order: (cluster, row, mean or lower or upper).
    values = table[["mean", "lower", "upper"]].to_numpy().reshape(len(sizes), -1, 3)[:_MOST_CLUSTERS]
    parameters, columns = (table.index.get_level_values(key)[: values.shape[1]] for key in ("parameter", "column"))
    if len(sizes) > _MOST_CLUSTERS:
        notes.append(f"The {_MOST_CLUSTERS} largest of {len(sizes):,} clusters are shown.")
        sizes = sizes[:_MOST_CLUSTERS]
    shown = columns.unique()
    if len(shown) > _MOST_COLUMNS:
        which = "that differ most between clusters" if len(sizes) > 1 else "that come first"
        notes.append(f"The {_MOST_COLUMNS} of {len(shown):,} columns or levels {which} are shown.")
        by_column = pd.Series(_differences(values, sizes)).groupby(columns, sort=False).max()
        shown = by_column.nlargest(_MOST_COLUMNS).index
    rows = [
        (column, parameters[row], [text.figures(cell) for cell in values[:, row]])
        for column in shown
        for row in np.flatnonzero(columns == column)
    ]
    return Profiles(sizes.tolist(), rows, notes + ["fit.profiles(view) has them all."] * bool(notes))


def _differences(values: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """How far the clusters' means lie apart, in widths of their intervals, so that units do not matter."""
    weights, (means, lower, upper) = sizes / sizes.sum(), np.moveaxis(values, -1, 0)
    with np.errstate(all="ignore"):
        return np.nan_to_num(weights @ np.abs(means - weights @ means) / (weights @ (upper - lower)))
