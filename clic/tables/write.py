"""Tables that are safe to open in a spreadsheet."""

import re
from typing import Any

import pandas as pd

_FORMULA = re.compile(r"[\t\r\n]|\s*[=+\-@\uff1d\uff0b\uff0d\uff20]")
# Where the locale's separator is not the file's, a spreadsheet ignores the quotes and begins a cell after any of these.
_INNER_FORMULA = re.compile(r'(?<=[;\t\r\n])(?=[\s"]*[=+\-@\uff1d\uff0b\uff0d\uff20])')
_NUMBER = re.compile(r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")


def spreadsheet_safe(frame: pd.DataFrame) -> pd.DataFrame:
    """A copy with an apostrophe before each cell, id and header that a spreadsheet would run as a formula."""
    safe = frame.copy()
    for place, dtype in enumerate(frame.dtypes):
        if dtype.kind in "OU":
            safe.isetitem(place, pd.Series([_guard(x) for x in frame.iloc[:, place]], dtype=object).array)
    safe.index, safe.columns = _guard_labels(frame.index), _guard_labels(frame.columns)
    return safe


def _guard(value: Any) -> Any:
    if not isinstance(value, str) or _NUMBER.fullmatch(value):
        return value
    return "'" * bool(_FORMULA.match(value)) + _INNER_FORMULA.sub("'", value)


def _guard_labels(labels: pd.Index) -> pd.Index:
    if isinstance(labels, pd.MultiIndex):
        levels = [_guard_labels(labels.get_level_values(level)) for level in range(labels.nlevels)]
        return pd.MultiIndex.from_arrays(levels)
    if labels.dtype.kind in "OU":
        labels = pd.Index([_guard(label) for label in labels.tolist()], name=labels.name, tupleize_cols=False)
    return labels.rename(_guard(labels.name))
