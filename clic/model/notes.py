"""Warnings about the data that no single kernel can see."""

from collections.abc import Iterator, Mapping
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd

from clic.model.rows import same_values
from clic.plugin.table import Table
from clic.tables.ids import barely

# Views are compared on a sample of their rows and columns, so that many wide ones cost little.
_ROWS, _COLUMNS_IN_ALL, _FEWEST_COLUMNS = 1000, 200, 8
_ALIKE = 1 - 1e-5  # a correlation that leaves room for rounding in a file
_FEWEST_VALUES = 10  # distinct ones, below which two columns can have the same order by chance


class _Sample(NamedTuple):
    """Those of a view's first columns that vary, as standardised values and ranks."""

    names: list[str]
    values: np.ndarray
    ranks: np.ndarray
    distinct: np.ndarray


def listed(names: list[str]) -> str:
    return ", ".join(map(repr, names[:5])) + (f" and {len(names) - 5} more" if len(names) > 5 else "")


def _sample(table: Table, width: int) -> _Sample:
    frame = table.take(slice(0, None, -(-table.shape[0] // _ROWS))).select(table.columns[:width]).values
    text = {name: column.cat.codes.replace(-1, np.nan) for name, column in frame.select_dtypes("category").items()}
    frame = frame.assign(**text).astype(float)
    frame = frame.loc[:, frame.max() > frame.min()]
    values, ranks = ((each - each.mean()) / each.std() for each in (frame / frame.abs().max(), frame.rank()))
    distinct = np.where(frame.columns.isin(text), 0, frame.nunique())
    return _Sample(frame.columns.tolist(), values.to_numpy(float), ranks.to_numpy(float), distinct)


def _correlated(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """For each pair of columns, whether they lie on a line in the rows that both have."""
    (x, has_x), (y, has_y) = ((np.nan_to_num(each).T, np.isfinite(each).T.astype(float)) for each in (one, other))
    n, sum_x, sum_y = has_x @ has_y.T, x @ has_y.T, has_x @ y.T
    spread_x, spread_y = n * (x**2 @ has_y.T) - sum_x**2, n * (has_x @ y.T**2) - sum_y**2
    lined = (n * (x @ y.T) - sum_x * sum_y) ** 2 > _ALIKE**2 * spread_x * spread_y
    most = 2 * n > np.minimum.outer(has_x.sum(axis=1), has_y.sum(axis=1))
    return lined & most & (n >= 4) & (np.minimum(spread_x, spread_y) > 1e-6 * n**2)


def _copy(copy: Table, original: Table, how: str = "") -> str:
    return (
        f"View {copy.view!r} (columns {listed(copy.columns)}) is a copy of view {original.view!r}{how} and carries "
        "no information of its own. Their agreement is no finding, and the fit counts the same evidence twice. "
        "Drop one of them."
    )


def _sharing(first: Table, second: Table, what: str) -> str:
    return (
        f"Views {first.view!r} and {second.view!r} share {what}, which builds dependence in and counts the same "
        "evidence twice. Keep each column in one view."
    )


def _identical(first: Table, second: Table) -> str | None:
    if first.shape == second.shape and first.sparse is None and second.sparse is None:
        one, other = first.values, second.values
        if one.equals(other.set_axis(one.columns, axis=1)) and first.observed().any():
            return _copy(second, first)
    others = set(second.columns)
    if common := [name for name in first.columns if name in others]:
        one, other = (table.select(common[:_COLUMNS_IN_ALL]) for table in (first, second))
        if same_values(one, other) and one.observed().any():
            whole = len(common) == first.shape[1] == second.shape[1]
            return _copy(second, first) if whole else _sharing(first, second, listed(common))
    return None


def _rescaled(first: Table, second: Table, one: _Sample, other: _Sample) -> str | None:
    distinct = np.minimum.outer(one.distinct, other.distinct)
    rich = distinct >= _FEWEST_VALUES
    alike = _correlated(one.values, other.values) | (rich & _correlated(one.ranks, other.ranks))
    if not (alike & (distinct > 2)).any():
        return None
    if alike.any(axis=0).all():
        return _copy(second, first, " on another scale,")
    if alike.any(axis=1).all():
        return _copy(first, second, " on another scale,")
    if len(pairs := np.argwhere(alike & rich)):
        a, b = one.names[pairs[0, 0]], other.names[pairs[0, 1]]
        return _sharing(first, second, f"a column ({b!r} is a copy of {a!r}, perhaps on another scale)")
    return None


def about_data(views: Mapping[str, Table]) -> Iterator[str]:
    """What reading the data had to say, and then the views that repeat each other."""
    for table in views.values():
        yield from table._remarks
    if len(views) == 1:
        return
    width = max(_FEWEST_COLUMNS, _COLUMNS_IN_ALL // len(views))
    samples = [(table, _sample(table, width)) for table in views.values()]
    for (first, one), (second, other) in combinations(samples, 2):
        if note := _identical(first, second) or _rescaled(first, second, one, other):
            yield note


# How many entities each pair of views has in common. Only those say anything of the pair's dependence.

_ENOUGH = 100  # shared entities to measure a dependence, however many others there are
TOO_FEW = "* Too few entities have data in both views: this comes from the prior, not the data."


def overlaps(tables: Mapping[str, Table]) -> pd.DataFrame:
    """For each pair, in the posterior's order: the entities with values in both, and whether they are too few."""
    seen = [table.observed() for table in tables.values()]
    counted = [[int(np.count_nonzero(each)) for each in (a & b, a, b)] for a, b in combinations(seen, 2)]
    too_few = [each[0] < _ENOUGH and barely(*each) for each in counted]
    return pd.DataFrame({"shared": [each[0] for each in counted], "too_few": too_few})


def about_overlaps(tables: Mapping[str, Table]) -> Iterator[str]:
    """One warning for all the pairs that share too few entities."""
    found = zip(combinations(tables, 2), overlaps(tables).itertuples(), strict=True)
    if pairs := [f"{a!r} and {b!r} share {row.shared:,}" for (a, b), row in found if row.too_few]:
        listed = "; ".join(pairs[:6]) + (f"; and {len(pairs) - 6} more pairs" if len(pairs) > 6 else "")
        yield (
            f"Some views overlap in few entities or none ({listed}). Such a pair's dependence comes from the prior "
            "and from the other views, so do not report it. If the entities are the same, spell their ids alike."
        )
