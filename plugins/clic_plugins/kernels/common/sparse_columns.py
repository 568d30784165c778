"""Screening and standardizing for a sparse view, with the dense view's result and without its memory."""

from collections.abc import Callable, Iterator

import attrs
import numpy as np

from clic.plugin import Table
from clic_plugins.kernels.common.scaling import wild_values
from clic_plugins.kernels.common.screening import informative, varying

_CELLS_AT_ONCE = 500_000


def _block_width(table: Table) -> int:
    return max(1, _CELLS_AT_ONCE // max(table.shape[0], table.fitted.shape[0]))


def blocks(table: Table) -> Iterator[Table]:
    """The table in runs of columns that are small enough to make dense."""
    names, width = table.columns, _block_width(table)
    for first in range(0, len(names), width):
        block = table.select(own := names[first : first + width])
        yield attrs.evolve(block, fitted=None if table.fitted is table else table.fitted.select(own))


def without_uninformative(table: Table) -> Table:
    """As `screening.informative`. Only columns that agree in a random projection are made dense."""
    matrix, names = table.sparse[table.observed()], np.array(table.columns, dtype=object)
    ends = np.full((2, len(names)), np.nan)
    for row, end in enumerate((matrix.min, matrix.max)[: matrix.shape[0]]):
        ends[row] = end(axis=0).toarray().ravel()
    kept = varying(table, table.columns, ends)
    places = np.flatnonzero(kept & (np.bincount(matrix.indices, minlength=len(names)) >= 3))
    probes = np.random.default_rng(0).normal(size=(matrix.shape[0], 2))
    first, second = (matrix.T @ (probes - probes.sum(axis=0) / max(len(probes), 1)))[places].T
    angles = np.arctan2(np.abs(first), np.abs(second))
    order = np.argsort(angles)
    close = np.flatnonzero(np.diff(angles[order]) < 1e-7)
    if (alike := places[np.union1d(order[close], order[close + 1])]).size:
        kept[alike] = np.isin(names[alike], informative(table.select(names[alike])).columns)
    return table if kept.all() else table.select(names[kept])


def most_suspect(table: Table, read: Callable[[Table], np.ndarray], standardize: bool) -> Table:
    """One block's worth of the columns that `scaling.review` could have something to say about."""
    scores = np.concatenate(
        [
            wild_values(values).any(axis=0) if standardize else np.fmax.reduce(np.abs(values), axis=0)
            for values in map(read, blocks(table))
        ]
    )
    places = np.sort(np.argsort(-1.0 * scores, kind="stable")[: _block_width(table)])
    return table.select(np.array(table.columns, dtype=object)[places])
