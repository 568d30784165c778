"""The default kernel, chosen from the view as a whole. The rule is in docs/defaults.md."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import attrs
import numpy as np
import pandas as pd

from clic.plugin import Kernel, Table, are_codes, hookimpl
from clic_plugins.kernels.default.logarithms import WIDEST_SCALE
from clic_plugins.kernels.default.measurements import Measurements
from clic_plugins.kernels.default.projected import Projected
from clic_plugins.kernels.default.typical_cluster import some_rows
from clic_plugins.kernels.discrete.categorical import Categorical
from clic_plugins.kernels.discrete.counts import LARGEST_COUNT, Counts
from clic_plugins.kernels.discrete.ordinal import Ordinal
from clic_plugins.kernels.mixed import Mixed

_NARROW = 10  # columns that are modelled as they are; more are projected
_MOST_ITEMS = 30  # of categories or ratings that are modelled one by one
_MOST_FLAGS = 1_000  # of those with two or three values, whose components would show a lattice
_FEWEST_PEAKS = 100  # yes/no columns. In fewer, as in a list of symptoms, the total is what matters most.
_SMALL_COUNT = 10  # Larger counts are as good as continuous.
_VALUES = 2_000_000  # that the rule looks at, as a dense array
_CATEGORIES = Categorical(centred=True)


class _Columns(NamedTuple):
    """What the rule knows of each numeric column that varies."""

    names: np.ndarray
    whole: np.ndarray
    low: np.ndarray
    median: np.ndarray
    high: np.ndarray
    distinct: np.ndarray
    seen: np.ndarray
    codes: np.ndarray

    @classmethod
    def of(cls, table: Table) -> "_Columns":
        ordered = np.sort(_some_values(table), axis=0)
        if not ordered.size:
            ordered = np.full((1, table.shape[1]), np.nan)
        seen, each = (~np.isnan(ordered)).sum(axis=0), np.arange(ordered.shape[1])
        whole = (np.isnan(ordered) | ((ordered == np.round(ordered)) & (np.abs(ordered) <= LARGEST_COUNT))).all(axis=0)
        low, median, high = (ordered[(np.maximum(seen - 1, 0) * share).astype(int), each] for share in (0, 0.5, 1))
        rises = ordered[1:] / 2 - ordered[:-1] / 2 > 1e-15 * np.abs(ordered[1:])  # by more than rounding
        distinct = rises.sum(axis=0) + 1
        found = np.array(table.columns, dtype=object), whole, low, median, high, distinct, seen, are_codes(ordered)
        return cls(*(column[distinct > 1] for column in found))

    def are_ratings(self) -> bool:
        """Whole numbers with a common top, which counts lack. Shifting them all changes nothing here."""
        if not (len(self.names) and self.whole.all() and np.median(self.seen / self.distinct) >= 4):
            return False
        at_the_top = np.mean(self.high == self.high.max())
        if self.high.max() - self.low.min() <= WIDEST_SCALE:
            return bool(at_the_top >= 1 / 3)
        return bool(len(self.names) > _NARROW and at_the_top >= 1 / 2)

    def are_counts(self) -> bool:
        """Whole numbers from 0 up, most of whose columns come near 0."""
        if not (len(self.names) and self.whole.all() and self.low.min() >= 0):
            return False
        if len(self.names) <= _MOST_ITEMS and np.mean(self.codes) > 1 / 2 and self.are_unalike():
            return False
        return bool(np.mean(self.low <= self.median / 4) > 1 / 2)

    def are_unalike(self) -> bool:
        """A table of flags and codes, or one with a column such as age."""
        if np.mean(self.distinct == 2) > 1 / 2 or self.high.max() > 10 * np.median(self.high):
            return True
        # The most abundant of many counts may never be 0 either, but its least value is a small part of its greatest.
        return bool((self.low > (0 if len(self.names) <= _NARROW else self.high / 4)).any())


def _some_values(table: Table) -> np.ndarray:
    return table.take(some_rows(table.observed(), max(200, _VALUES // max(table.shape[1], 1)))).numbers()


def _has_depth(table: Table) -> bool:
    """Whether 0/1 columns are mostly 0, and rows' totals vary far more than by chance, as peaks' and words' do.

    Totals that fall into two groups, as with hypermutated tumours, are a finding and no depth.
    """
    values = _some_values(table)
    totals, share = np.nanmean(values, axis=1) * values.shape[1], np.nanmean(values)
    if share > 1 / 3 or np.median(totals) < _SMALL_COUNT or totals.var() < 3 * totals.mean() * (1 - share):
        return False
    logs = np.sort(np.log1p(totals))
    sizes = np.arange(1, len(logs))
    between = np.cumsum(logs - logs.mean())[:-1] ** 2 / (sizes * sizes[::-1])
    return bool(between.max() < 0.8 * logs.var())  # The best cut of a normal explains 0.64, and of a uniform 0.75.


def _for_numbers(table: Table) -> list[tuple[Sequence[str], Kernel]]:
    columns = _Columns.of(table)
    width = len(columns.names)
    if columns.are_ratings():
        if width > _FEWEST_PEAKS and columns.low.min() == 0 and columns.high.max() == 1 and _has_depth(table):
            return [(table.columns, Projected("counts"))]
        if np.median(columns.distinct) <= 3 and width <= (_MOST_ITEMS if table.adjust.shape[1] else _MOST_FLAGS):
            return [(table.columns, _CATEGORIES)]
        if width > _MOST_ITEMS or columns.high.max() - columns.low.min() > WIDEST_SCALE:
            return [(table.columns, Projected("ratings"))]
        return [(table.columns, Ordinal() if width > 2 else _CATEGORIES)]
    if columns.are_counts():
        if width > _NARROW:
            return [(table.columns, Projected("counts"))]
        return [(table.columns, Counts() if np.median(columns.median) < _SMALL_COUNT else Measurements())]
    codes = columns.names[columns.codes].tolist() if width <= _MOST_ITEMS else []
    others = pd.Index(table.columns).difference(codes, sort=False).tolist()
    width -= len(codes)
    narrow = width <= 3 or (width <= _NARROW and table.observed().sum() >= 5 * width)
    return [
        (others, Measurements() if narrow else Projected("measurements")),
        (codes, _CATEGORIES),
    ]


@attrs.frozen
class Auto(Kernel):
    """Chooses by the rule in docs/defaults.md. The fit records the choice."""

    def choose(self, table: Table) -> Kernel:
        text = [] if table.sparse is not None else list(table.values.select_dtypes("category").columns)
        numbers = table.select(pd.Index(table.columns).difference(text, sort=False)) if text else table
        groups: dict[Kernel, tuple[str, ...]] = {}
        for columns, kernel in [*_for_numbers(numbers), (text, _CATEGORIES)]:
            if columns:
                groups[kernel] = (*groups.get(kernel, ()), *columns)
        pairs = tuple((columns, kernel) for kernel, columns in groups.items())
        return (pairs[0][1] if len(pairs) == 1 else Mixed(pairs)).choose(table)

    def parts(self, table: Table) -> Sequence[tuple[Kernel, Table]]:
        return self.choose(table).parts(table)


@hookimpl
def clic_plugins() -> Mapping[str, type[Kernel]]:
    return {"auto": Auto}
