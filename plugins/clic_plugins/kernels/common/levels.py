"""Categories as codes, whether a column holds them as text or as numbers."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from clic.plugin import Table, compiled


def spelled(number: float | np.floating) -> str:
    """A number as the name of a category."""
    return repr(float(number) + 0.0).removesuffix(".0")


def as_categories(column: pd.Series) -> pd.Categorical:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.array
    return pd.Categorical(column + 0.0).rename_categories(spelled)


def codes_of(table: Table, column: pd.Series, levels: Sequence[str], advice: str) -> np.ndarray:
    """Each value's position among the fit's `levels`, or -1 if it is missing. Any other is an error, with `advice`."""
    found = as_categories(column)
    codes = np.append(pd.Index(levels, dtype=object).get_indexer(found.categories), -1)[found.codes]
    if (unknown := np.flatnonzero((codes < 0) & (found.codes >= 0))).size:
        raise table.error(
            f"{table.place(unknown[0], column.name)} is {found[unknown[0]]!r}, a category that the fit never saw. "
            + advice
        )
    return codes


@compiled
def answered(codes: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Those of `rows` whose code is not missing, and their codes."""
    kept, own, count = np.empty(len(rows) + 1, np.int32), np.empty(len(rows) + 1, np.int64), 0
    for row in rows:
        kept[count], own[count] = row, codes[np.uint32(row)]
        count += own[count] >= 0
    return kept[:count], own[:count]
