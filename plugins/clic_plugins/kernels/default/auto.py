"""The default kernel, chosen from the view as a whole. The rule is in docs/defaults.md."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import attrs
import numpy as np
import pandas as pd

from clic.plugin import Kernel, Table, hookimpl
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
_FEW_VALUES = 6  # of a whole number that is a code, among columns of other kinds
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

    @classmethod
    def of(cls, table: Table) -> "_Columns":
        most = max(200, _VALUES // max(table.shape[1], 1))
        ordered = np.sort(table.take(some_rows(table.observed(), most)).numbers(), axis=0)
        if not ordered.size:
            ordered = np.full((1, table.shape[1]), np.nan)
        seen, each = (~np.isnan(ordered)).sum(axis=0), np.arange(ordered.shape[1])
        whole = (np.isnan(ordered) | ((ordered == np.round(ordered)) & (np.abs(ordered) <= LARGEST_COUNT))).all(axis=0)
        low, median, high = (ordered[(np.maximum(seen - 1, 0) * share).astype(int), each] for share in (0, 0.5, 1))
        rises = ordered[1:] / 2 - ordered[:-1] / 2 > 1e-15 * np.abs(ordered[1:])  # by more than rounding
        distinct = rises.sum(axis=0) + 1
        found = np.array(table.columns, dtype=object), whole, low, median, high, distinct, seen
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
        if len(self.names) <= _MOST_ITEMS and np.mean(self.are_codes()) > 1 / 2 and self.are_unalike():
            return False
        return bool(np.mean(self.low <= self.median / 4) > 1 / 2)

    def are_unalike(self) -> bool:
        """A table of flags and codes, or one with a column such as age."""
        return bool(
            np.mean(self.distinct == 2) > 1 / 2 or (self.low > 0).any() or self.high.max() > 10 * np.median(self.high)
        )

    def are_codes(self) -> np.ndarray:
        return (self.distinct <= np.where(self.whole, _FEW_VALUES, 2)) & (self.seen >= 4 * self.distinct)


def _for_numbers(table: Table) -> list[tuple[Sequence[str], Kernel]]:
    columns = _Columns.of(table)
    width = len(columns.names)
    if columns.are_ratings():
        if np.median(columns.distinct) <= 3 and width <= (_MOST_ITEMS if table.adjust.shape[1] else _MOST_FLAGS):
            return [(table.columns, _CATEGORIES)]
        if width > _MOST_ITEMS or columns.high.max() - columns.low.min() > WIDEST_SCALE:
            return [(table.columns, Projected("ratings"))]
        return [(table.columns, Ordinal() if width > 2 else _CATEGORIES)]
    if columns.are_counts():
        if width > _NARROW:
            return [(table.columns, Projected("counts"))]
        return [(table.columns, Counts() if np.median(columns.median) < _SMALL_COUNT else Measurements())]
    codes = columns.names[columns.are_codes()].tolist() if width <= _MOST_ITEMS else []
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
