"""Columns of any type, brought to the two forms that kernels take: float64, or categories of strings."""

import re
from collections.abc import Sequence
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from clic.errors import ClicError
from clic.tables.cells import sorted_levels, spell, trim
from clic.tables.doubts import Doubt, doubts_of
from clic.tables.texts import text_as_numbers

_USABLE = (str, bytes, Real, Decimal, np.bool_)
_WHOLE = re.compile(r"(-?\d+)\.0+")


def normalise(view: str, frame: pd.DataFrame, places: Sequence[int], as_text: Sequence[bool]) -> pd.DataFrame:
    """A copy of the columns of `frame` at `places`, labelled by those places."""
    dtypes, doubts = frame.dtypes.tolist(), doubts_of(frame)
    numeric, others = [], {}
    for place, text in zip(places, as_text, strict=True):
        if dtypes[place].kind in "iuf" and not text:
            numeric.append(place)
        else:
            column = frame.iloc[:, place]
            others[place] = _convert(view, column, text, doubts.get(column.name))
    # All numeric columns go in one step: pandas' cost per column would dominate a wide table.
    block = frame.take(numeric, axis=1).to_numpy(dtype=float, na_value=np.nan, copy=True)
    if (infinite := np.isinf(block)).any():
        at = int(infinite.any(axis=0).argmax())
        _refuse_infinity(view, frame.iloc[:, numeric[at]], block[:, at])
    if not numeric:
        return pd.DataFrame(others)
    result = pd.DataFrame(block, columns=numeric, copy=False)
    return pd.concat([result, pd.DataFrame(others)], axis=1) if others else result


def _convert(view: str, column: pd.Series, as_text: bool, doubt: Doubt | None) -> Any:
    if column.isna().all():
        return np.full(len(column), np.nan)
    if isinstance(column.dtype, pd.CategoricalDtype):
        names = [spell(level) for level in column.cat.categories]
        names = _without_zero_fractions(names) if as_text else names
        return _categories(column.cat.codes.to_numpy(), names, list(dict.fromkeys(names)), column.cat.ordered)
    kind = infer_dtype(column, skipna=True)
    if kind == "boolean":
        codes = column.astype("boolean").to_numpy(dtype=np.int8, na_value=-1)
        return pd.Categorical.from_codes(codes, ["False", "True"])
    if kind in ("floating", "integer", "mixed-integer-float", "decimal"):
        numbers = column.to_numpy(dtype=float, na_value=np.nan)
        _refuse_infinity(view, column, numbers)
        if not as_text:
            return numbers
    elif kind != "string":
        _refuse_unusable(view, column)

    codes, distinct = pd.factorize(column)
    cells = [trim(spell(value)) for value in distinct.tolist()]
    if not any(cells):
        return np.full(len(column), np.nan)
    if as_text:
        cells = _without_zero_fractions(cells)
    elif (values := text_as_numbers(cells, codes, doubt, lambda row: _at(view, column, row))) is not None:
        _refuse_infinity(view, column, values)
        return values
    return _categories(codes, cells, sorted_levels(cells), False)


def _without_zero_fractions(cells: list[str]) -> list[str]:
    """A code is the same category whether a file has it as "1.0" or a frame as 1."""
    return [whole[1] if (whole := _WHOLE.fullmatch(cell)) else cell for cell in cells]


def _categories(codes: np.ndarray, names: list[str], levels: list[str], ordered: bool) -> pd.Categorical:
    """Recode from `names`, which may repeat or be no level, to `levels`."""
    known = {level: code for code, level in enumerate(levels)}
    recode = np.array([*(known.get(name, -1) for name in names), -1])
    return pd.Categorical.from_codes(recode[codes], levels, ordered=ordered)


def _at(view: str, column: pd.Series, row: int) -> str:
    (entity,) = column.index[row : row + 1].tolist()
    shown = repr(entity) if isinstance(entity, str) else entity
    return f"View {view!r}: column {column.name!r}, row {shown}"


def _refuse_infinity(view: str, column: pd.Series, numbers: np.ndarray) -> None:
    if (rows := np.flatnonzero(np.isinf(numbers))).size:
        raise ClicError(
            f"{_at(view, column, rows[0])} is infinite ({numbers[rows[0]]}). "
            "Replace it with a finite number, or mark it as missing."
        )


def _refuse_unusable(view: str, column: pd.Series) -> None:
    for row, (value, absent) in enumerate(zip(column, column.isna(), strict=True)):
        if not absent and (not isinstance(value, _USABLE) or isinstance(value, np.timedelta64)):
            raise ClicError(
                f"{_at(view, column, row)} holds {str(value)[:60]}, of type {type(value).__name__}, which no "
                "kernel can model. Convert the column to real numbers (dates to days, say), or to pandas categories."
            )
