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
from clic.tables.cells import first_typo, is_number, parse_numbers, sorted_levels, spell, trim
from clic.tables.doubts import Doubt, doubts_of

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
    elif (values := _text_as_numbers(view, column, cells, codes, doubt)) is not None:
        return values
    return _categories(codes, cells, sorted_levels(cells), False)


def _text_as_numbers(
    view: str, column: pd.Series, cells: list[str], codes: np.ndarray, doubt: Doubt | None
) -> np.ndarray | None:
    """The column's numbers, or None if it holds words. What lies between the two is an error."""
    if doubt and doubt.value in cells:
        row = int((codes == cells.index(doubt.value)).argmax())
        if doubt.advice:
            raise ClicError(f"{_at(view, column, row)} ({doubt.place}) holds {doubt.value!r}. {doubt.advice}")
        raise _typo(view, column, row, f" ({doubt.place})")
    values, words = parse_numbers(cells)
    numbers = np.append(values, np.nan)[codes]
    if not words.any():
        _refuse_infinity(view, column, numbers)
        return numbers
    commas = np.array([*("," in cell and is_number(cell) for cell in cells), False])[codes]
    others = np.append(words, False)[codes] & ~commas
    if (typo := first_typo(np.where(commas, 0.0, numbers), others)) is not None:
        raise _typo(view, column, typo, "")
    if commas.any() and not others.any():
        row = int(commas.argmax())
        raise ClicError(
            f"{_at(view, column, row)} holds the text {column.iloc[row]!r}, a number with a comma. "
            "Write it with a decimal point only, or read the file with clic.read_table; "
            "if the column holds categories, declare it categorical."
        )
    return None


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


def _typo(view: str, column: pd.Series, row: int, place: str) -> ClicError:
    return ClicError(
        f"{_at(view, column, row)}{place} holds the text {column.iloc[row]!r} among numbers. Correct the "
        "value or leave it empty; if the column holds categories, declare it categorical."
    )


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
                "kernel can model. Convert the column to real numbers (dates to days, say) or to text."
            )
