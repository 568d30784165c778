"""Columns of any type, brought to the two forms that kernels take: float64, or categories of strings.

A column of text comes as its different trimmed `cells`, and `codes`: each row's place among them, or -1 if missing.
"""

import re
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from clic.errors import ClicError
from clic.tables.cells import (
    Amount,
    first_typo,
    is_bound,
    is_date,
    is_missing,
    is_number,
    is_unit,
    parse_numbers,
    sorted_levels,
    spell,
    split_unit,
    trim,
)
from clic.tables.doubts import Doubt, doubts_of

_USABLE = (str, bytes, Real, Decimal, np.bool_)
_WHOLE = re.compile(r"(-?\d+)\.0+")

_OR_CATEGORIES = "if the column holds categories, declare it categorical."
# More different values than this are taken for measurements rather than the levels of a category.
_MOST_LEVELS = 12
_CODE = re.compile(r"\d+(?:[A-Z]+\d*|[a-z])")
_FRACTION = re.compile(r"\d[.,]\d")
# As in 12.3 ± 0.4, 7 (2), 120/80, ~40 and pH 7.2. But 20-29 is a band, and C50.9 a code.
_FIGURES = re.compile(
    r"[+-]?[\d.,]+%?\s*(?:±|\+/-|[/:;(\['])[\d\s.,%±/:;()\[\]\"+-]+$|"
    r"[~≈]\s*\d|(?:\D{0,7}[^\w.])?\d+[.,]\d+(?![.\d]).{0,16}$"
)
# A longer column is judged by this many of its rows, evenly spaced.
_ROWS_SEEN = 5000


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


def _are_codes(cells: list[str], codes: np.ndarray) -> bool:
    """Whether cells such as 101T name something. A letter that can be a unit, as in 12V, is one if values repeat."""
    given = [cell for cell in cells if not is_missing(cell)]
    if not given or not all(map(_CODE.fullmatch, given)):
        return False
    endings = {cell.lstrip("0123456789") for cell in given}
    if any(re.match(r"0\d", cell) for cell in given) or not all(is_unit(e) or e in "CFKkx" for e in endings):
        return True
    return len(cells) == (codes >= 0).sum() and all(len(e) == 1 and e.isupper() for e in endings)


def without_unit(cells: list[str], codes: np.ndarray) -> list[str]:
    """The bare numbers, if all cells are numbers with the same unit or symbol. Otherwise `cells`."""
    if _are_codes(cells, codes):
        return cells
    bare, units = [], set()
    for cell in cells:
        if is_missing(cell):
            bare.append(cell)
        elif amount := split_unit(cell):
            bare.append(amount.number)
            units.add(amount.unit.replace(" ", ""))
        else:
            return cells
    if len(units) != 1:
        return cells
    # Stages such as 1a and 2a are written in the same way.
    spaced = any(" " in cell for cell in cells)
    return bare if spaced or is_unit(units.pop()) or _are_measured(bare) else cells


def objection(cells: list[str], codes: np.ndarray) -> tuple[int, str] | None:
    """For a column that is not all numbers: the row that keeps it from being categories too, and advice."""
    if _are_codes(cells, codes):
        return None
    rows = np.flatnonzero(codes >= 0)
    rows = rows[:: 1 + len(rows) // _ROWS_SEEN]
    seen = [cells[code] for code in codes[rows].tolist()]
    if found := _odd_cells(Counter(cell for cell in seen if not is_missing(cell))):
        odd, advice = found
        return int(next(row for row, cell in zip(rows, seen, strict=True) if cell in odd)), advice
    return None


def _odd_cells(counts: Counter[str]) -> tuple[set[str], str] | None:
    def most(some: Collection[str]) -> bool:
        return 0 < counts.total() <= 2 * sum(counts[cell] for cell in some)

    numbers = [cell for cell in counts if is_number(cell)]
    if not (words := set(counts).difference(numbers)):
        return None
    if most(dates := set(filter(is_date, words))):
        return dates, (
            "That is a date or time, which no kernel can model. Convert the column to real numbers "
            f"(dates to days, say); {_OR_CATEGORIES}"
        )
    bounds = set(filter(is_bound, words))
    measured = most(numbers) or (len(numbers) >= len(words - bounds) and _are_measured(numbers))
    if bounds and (measured or (numbers and bounds == words)):
        return bounds, (
            "That is a limit, not a measurement. Replace such cells with a number (half the detection limit, "
            f"say), or read them as missing with missing= (an option of clic.read_table); {_OR_CATEGORIES}"
        )
    amounts = {cell: amount for cell in counts if cell in words and (amount := split_unit(cell))}
    if amounts and most([*numbers, *amounts]):
        unit = Counter(amount.unit for amount in amounts.values()).most_common(1)[0][0]
        alike = [cell for cell, amount in amounts.items() if amount.unit == unit]
        one_unit = len(alike) == len(amounts) and is_unit(unit) and most(alike)
        if one_unit or _are_quantities(amounts, repeated=2 * len(counts) <= counts.total()):
            usual = numbers if most(numbers) else alike
            return set(counts).difference(usual) or set(usual), (
                f"Other cells are written like {usual[0]!r}. Give all of them as numbers in one unit; {_OR_CATEGORIES}"
            )
    if measured:
        return words, ""
    if most(dressed := set(filter(_FIGURES.match, words))) and len(dressed) > _MOST_LEVELS:
        return dressed, f"That is more than a number. Give each number a column of its own; {_OR_CATEGORIES}"
    return None


def text_as_numbers(
    cells: list[str], codes: np.ndarray, doubt: Doubt | None, at: Callable[[int], str]
) -> np.ndarray | None:
    """The column's numbers, or None if it holds categories. `at` names a row for the error about anything else."""

    def refusal(row: int, advice: str, place: str = "") -> ClicError:
        start = f"{at(row)}{place} holds the text {cells[codes[row]]!r}"
        if advice:
            return ClicError(f"{start}{'. ' if advice[0].isupper() else ', '}{advice}")
        return ClicError(f"{start} among numbers. Correct the value or leave it empty; {_OR_CATEGORIES}")

    if doubt and doubt.value in cells:
        raise refusal(int((codes == cells.index(doubt.value)).argmax()), doubt.advice, f" ({doubt.place})")
    bare = without_unit(cells, codes)
    values, words = parse_numbers(bare)
    if not words.any():
        return np.append(values, np.nan)[codes]
    if all(is_number(cell) for cell, word in zip(bare, words, strict=True) if word):
        raise refusal(
            int(np.append(words, False)[codes].argmax()),
            "a number with a comma. Write it with a decimal point only, or read the file with "
            f"clic.read_table; {_OR_CATEGORIES}",
        )
    if found := objection(cells, codes):
        raise refusal(*found)
    if (typo := first_typo(np.append(values, np.nan)[codes], np.append(words, False)[codes])) is not None:
        raise refusal(typo, "")
    return None


def _are_quantities(amounts: dict[str, Amount], repeated: bool) -> bool:
    """Whether cells in several units are like 3 kg and 500 g, and not like the wells 1A to 12H or a few durations."""
    numbers = list({amount.number for amount in amounts.values()})
    if all(is_unit(amount.unit) for amount in amounts.values()):
        return not repeated or _are_measured(numbers)
    return _are_measured(numbers) and any(" " in cell or _FRACTION.search(cell) for cell in amounts)


def _are_measured(numbers: list[str]) -> bool:
    return len(numbers) > _MOST_LEVELS or sum(bool(_FRACTION.search(number)) for number in numbers) > 2
