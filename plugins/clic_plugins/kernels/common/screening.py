"""Find the columns that carry no information, so that kernels can leave them out and say so."""

from collections.abc import Callable, Iterator, Sequence

import attrs
import numpy as np

from clic.plugin import Table
from clic_plugins.kernels.common.scaling import Scaling, outlying_values


def report(table: Table, columns: Sequence[str], problem: str, outcome: str = "left out") -> None:
    if len(columns):
        names = ", ".join(map(repr, columns[:50])) + (f" and {len(columns) - 50} more" if len(columns) > 50 else "")
        table.warn(f"no information in {names} ({problem}); {outcome}.")


def varying(table: Table, names: Sequence[str], values: np.ndarray, outcome: str = "left out") -> np.ndarray:
    """Which columns of `values` have at least two different values; the others are reported."""
    observed = (~np.isnan(values)).sum(axis=0)
    low, high = np.fmin.reduce(values, axis=0), np.fmax.reduce(values, axis=0)
    varies = high / 2 - low / 2 > 2 * np.finfo(float).eps * np.maximum(np.abs(low), np.abs(high))
    for problem, found in {
        "no observed value": observed == 0,
        "one observed value": observed == 1,
        "constant": (observed > 1) & ~varies,
    }.items():
        report(table, [names[j] for j in np.flatnonzero(found).tolist()], problem, outcome)
    return varies


def multiples(values: np.ndarray) -> dict[int, int]:
    """Columns that are a multiple of an earlier one, plus a constant, each with that earlier one.

    Columns with fewer than four different values are passed over, since they agree by chance.
    """
    if values.shape[1] < 2:
        return {}
    z = Scaling.of(values, standardize=True).apply(values)
    filled = np.nan_to_num(z)
    # Equal columns have equal projections, so only neighbours in sorted order need comparing.
    keys = np.abs(np.einsum("ij,i->j", filled, np.sin(np.arange(1.0, len(z) + 1) ** 2))) / np.sqrt(len(z))
    order, found = np.argsort(keys), {}
    for run in np.split(order, np.flatnonzero(np.diff(keys[order]) > 1e-5) + 1):
        originals: list[int] = []
        for j in np.sort(run).tolist() if len(run) > 1 else []:
            twin = next((i for i in originals if _same_but_for_sign(z[:, i], z[:, j])), None)
            if twin is None:
                originals.append(j)
            elif len(np.unique(z[~np.isnan(z[:, j]), j])) >= 4:
                found[j] = twin
    return found


def _same_but_for_sign(a: np.ndarray, b: np.ndarray) -> bool:
    return any(np.allclose(a, sign * b, rtol=1e-5, atol=1e-5, equal_nan=True) for sign in (1, -1))


def informative(table: Table) -> Table:
    """`table`, which is numeric, without its uninformative columns."""
    values, names = table.numbers(), table.columns
    kept = np.flatnonzero(varying(table, names, values))
    copies = multiples(values[:, kept])
    if twins := [repr(names[kept[twin]]) for twin in dict.fromkeys(copies[j] for j in sorted(copies))]:
        others = f" or of {len(twins) - 1} more" * (len(twins) > 1)
        report(table, [names[kept[j]] for j in sorted(copies)], f"a multiple of {twins[0]}{others}")
    return table.select([names[column] for j, column in enumerate(kept) if j not in copies])


def independent(covariance: np.ndarray) -> np.ndarray:
    """Which columns, of a scale near 1, are not a constant plus a linear combination of earlier ones."""
    left, kept = covariance.copy(), np.zeros(len(covariance), bool)
    for j in range(len(left)):
        if left[j, j] > 1e-10 * max(covariance[j, j], 1.0):
            kept[j] = True
            left -= np.outer(left[j], left[j] / left[j, j])
    return kept


# Screening and standardizing for a sparse view, with the dense view's result and without its memory.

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
            outlying_values(values).any(axis=0) if standardize else np.fmax.reduce(np.abs(values), axis=0)
            for values in map(read, blocks(table))
        ]
    )
    places = np.sort(np.argsort(-1.0 * scores, kind="stable")[: _block_width(table)])
    return table.select(np.array(table.columns, dtype=object)[places])
