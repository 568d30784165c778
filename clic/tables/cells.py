"""What the text of a cell means: a number, a missing value, a quantity with its unit, a limit, a date or a word."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

MISSING = frozenset(
    {"", "NA", "N/A", "n/a", "NaN", "nan", "NAN", "NULL", "null", "#N/A", "#NA", "<NA>", "\\N", "?", "."}
    | {"[Not Available]", "[Not Applicable]"}
)
# In lower case. "None" or "-" can be a category, so these are missing only among numbers.
_NO_NUMBER = frozenset(
    {word.lower() for word in MISSING}
    | {
        "none",
        "nil",
        "missing",
        "n.a.",
        "n.a",
        "-nan",
        "#nv",
        "#null!",
        "[unknown]",
        "[not evaluated]",
        "..",
        "-",
        "--",
        "---",
    }
    | {"\N{EN DASH}", "\N{EM DASH}", "\N{MINUS SIGN}"}
)
_DASHES = "\N{MINUS SIGN}\N{EN DASH}\N{HYPHEN}\N{NON-BREAKING HYPHEN}\N{FULLWIDTH HYPHEN-MINUS}"
_SIGNS = str.maketrans(_DASHES + "\N{FULLWIDTH FULL STOP}", "-" * len(_DASHES) + ".")
# Marks that group digits and can mean nothing else.
GROUP_MARKS = " '\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}\N{RIGHT SINGLE QUOTATION MARK}"
_PADDING = (
    " \t\r\n\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}\N{IDEOGRAPHIC SPACE}"
    "\N{ZERO WIDTH SPACE}\N{ZERO WIDTH NO-BREAK SPACE}\N{LEFT-TO-RIGHT MARK}\N{RIGHT-TO-LEFT MARK}"
)

_CURRENCY = r"[A-Z]{0,2}[$¢£¤¥\u20a0-\u20c0]|USD|EUR|GBP|CHF|JPY|CNY|INR|CAD|AUD|SEK|NOK|DKK|PLN|kr\.?|Rs\.?"
_AMOUNT = re.compile(
    rf"(?P<sign>[+\-\u2212]?)(?P<before>{_CURRENCY})?\s*(?P<number>[+\-\u2212]?[.,]?\d(?:[\d.,'\s]*\d)?(?:[eE][+-]?\d+)?)"
    rf"\s*(?P<after>{_CURRENCY}|(?:[%‰°℃℉\"'/]|[^\W\d_])(?:[^\W\d_]|[%°/·.]|\^?-?\d(?![\d-])| (?=[^\W\d_]))*)?"
)
_SIMPLE_UNIT = (
    r"[fpnuµμmcdkMG]?(?:g|m|[lL]|s|mol|M|Hz|Pa|J|W|V|cal|Eq|I?U|bp|B|Da|Gy)|mmHg|°\s?[CF]?|[%‰℃℉]|pp[mb]|[br]pm|lbs?|oz|"
    r"ft|in|mi|mph|ha|h|hrs?|hours?|mins?|minutes?|secs?|seconds?|d|days?|wks?|weeks?|mo|months?|y|yrs?|years?|cells|"
    r"percent|counts?|points?|units?"
)
_UNIT = re.compile(rf"{_CURRENCY}|(?:{_SIMPLE_UNIT})?(?:(?:^|[/·])(?:{_SIMPLE_UNIT})|\^?[23²³])*")
_BOUND = re.compile(
    r"(?:[<>]=?|[≤≥])\s*(?:[+-]?[.,]?\d[\d.,eE+-]*\s*\S*|l?lo[dq]|[mu]?dl|uloq|min|max)|"
    r"n\.?d\.?|bdl|bl[dq]|l?lo[dq]|not detected|undetect(?:ed|able)|undetermined|below (?:lo[dq]|detection.*)",
    re.IGNORECASE,
)
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DAY = r"(?:0?[1-9]|[12]\d|3[01])"
_TIME = r"\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?\s?(?:[ap]m|z|utc|[+-]\d\d:?\d\d)?"
_DATE = re.compile(
    rf"(?:(?:[a-z]{{3,9}},? )?(?:[12]\d{{3}}[-/.](?:0?[1-9]|1[0-2]|{_MONTH})[-/.]{_DAY}"
    rf"|{_DAY}[-/.] ?{_DAY}[-/.] ?[12]\d{{3}}|{_DAY}/{_DAY}/\d\d|[0-3]\d[-.][0-3]\d[-.]\d\d"
    rf"|{_DAY}(?:st|nd|rd|th|\.)?[- /]?{_MONTH}[- /,]*(?:\d\d){{1,2}}|{_MONTH} {_DAY}(?:st|nd|rd|th)?,? \d{{4}}"
    rf"|\d{{4}}年\d\d?月\d\d?日)(?:[T, ]+{_TIME})?)|\d\d?:[0-5]\d:[0-5]\d(?:\.\d+)?",
    re.IGNORECASE,
)
# Longer cells are prose, on which the patterns would only spend time.
_LONGEST = 48


def trim(text: str) -> str:
    """`text` without spaces around it, and with one spelling for accents and spaces that look the same."""
    text = text.strip(_PADDING)
    return text if text.isascii() else unicodedata.normalize("NFC", text).replace("\N{NO-BREAK SPACE}", " ")


def spell(value: Any) -> str:
    """A value as text that loses nothing, with 1.0 written "1"."""
    if isinstance(value, float | np.floating) and abs(float(value)) < 1e16 and value == int(value):
        return str(int(value))
    return value.decode(errors="backslashreplace") if isinstance(value, bytes) else str(value)


def parse_numbers(cells: Sequence[str], decimal: str = ".", thousands: str = "") -> tuple[np.ndarray, np.ndarray]:
    """The value of each trimmed cell (NaN if it has none), and whether it is a word instead."""
    plain, grouped = _patterns(decimal, thousands)
    ungroup = str.maketrans("", "", GROUP_MARKS + thousands)
    values, words = np.full(len(cells), np.nan), np.zeros(len(cells), dtype=bool)
    for place, cell in enumerate(cells):
        text = cell if cell.isascii() else cell.translate(_SIGNS)
        if plain.fullmatch(text):
            values[place] = float(text.replace(decimal, "."))
        elif grouped.fullmatch(text):
            values[place] = float(text.translate(ungroup).replace(decimal, "."))
        else:
            words[place] = cell.lower() not in _NO_NUMBER
    return values, words


def is_number(cell: str) -> bool:
    """Whether a cell is a number with either decimal mark."""
    text = cell.translate(_SIGNS)
    return any(pattern.fullmatch(text) for marks in (".,", ",.") for pattern in _patterns(*marks))


def is_missing(cell: str) -> bool:
    """Whether a cell would count as missing among numbers."""
    return cell.lower() in _NO_NUMBER


def first_typo(values: np.ndarray, words: np.ndarray) -> int | None:
    """The place of the first word, if there is one and at least half of the observed cells are numbers."""
    return int(words.argmax()) if 0 < words.sum() <= (~np.isnan(values)).sum() else None


def sorted_levels(cells: Iterable[str]) -> list[str]:
    """The different cells that are not empty: by value if all are numbers, else in the order of text."""
    levels = sorted(set(cells) - {""})
    values, words = parse_numbers(levels)
    return levels if words.any() else [levels[place] for place in np.argsort(values, kind="stable")]


@cache
def _patterns(decimal: str, thousands: str) -> tuple[re.Pattern[str], re.Pattern[str]]:
    point, group = re.escape(decimal), f"[{re.escape(GROUP_MARKS + thousands)}]"
    return (
        re.compile(rf"[+-]?(?:(?:\d+(?:{point}\d*)?|{point}\d+)(?:[eE][+-]?\d+)?|(?ai:inf(?:inity)?))"),
        re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:(?:{group}\d{{3}})*|(?:{group}\d\d)+){group}\d{{3}}(?:{point}\d*)?"),
    )


class Amount(NamedTuple):
    """`-$1,200` has the number "-1,200" and the unit "$"."""

    number: str
    unit: str


def split_unit(cell: str) -> Amount | None:
    """The parts of a number that is written with a unit or symbol."""
    owed = cell.startswith("(") and cell.endswith(")")  # As accountants write a negative sum.
    if len(cell) > _LONGEST or not (found := _AMOUNT.fullmatch(cell[1:-1] if owed else cell)):
        return None
    number = "-" * owed + found["sign"] + found["number"]
    unit = (found["before"] or "") + (found["after"] or "")
    if owed and not re.fullmatch(_CURRENCY, unit):
        return None
    return Amount(number, unit) if unit and is_number(number) and not is_date(cell) else None


def is_unit(text: str) -> bool:
    """Whether `text` is a currency or a common unit of measurement."""
    return 0 < len(text) <= _LONGEST and bool(_UNIT.fullmatch(text))


def is_bound(cell: str) -> bool:
    """Whether a cell says that the value is beyond what could be measured."""
    return len(cell) <= _LONGEST and bool(_BOUND.fullmatch(cell))


def is_date(cell: str) -> bool:
    return len(cell) <= _LONGEST and bool(_DATE.fullmatch(cell))


# When numbers stand for categories.

_REPEATS = 4  # of each value, on average


def are_codes(values: ArrayLike, most: int = 6) -> np.ndarray:
    """For one column, or each of several: whether it repeats two values, or at most `most` whole numbers.

    NaN is missing.
    """
    ordered = np.sort(np.asarray(values, float), axis=0)
    seen, distinct = (~np.isnan(ordered)).sum(axis=0), (ordered[1:] > ordered[:-1]).sum(axis=0) + 1
    whole = ~(ordered > np.floor(ordered)).any(axis=0)
    return (distinct <= np.where(whole, most, 2)) & (seen >= _REPEATS * distinct)
