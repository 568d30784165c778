"""What the text of a cell means: a number, a missing value or a word."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any

import numpy as np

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
