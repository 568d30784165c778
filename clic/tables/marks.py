"""Decimal marks and digit groups: which a file uses, and its text columns read with them."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from clic.tables.cells import first_typo, is_number, parse_numbers
from clic.tables.options import Options

_OTHER = {".": ",", ",": "."}


class Marks(NamedTuple):
    """The decimal mark; whether the file shows it beyond doubt; whether the user gave it."""

    decimal: str
    sure: bool = False
    given: bool = False


class Reading(NamedTuple):
    """A column's numbers; or else the row, if any, that keeps it from being numbers, and advice."""

    numbers: np.ndarray | None
    row: int | None = None
    advice: str = ""


def detect_marks(cells: Iterable[str], sep: str | None, options: Options) -> Marks:
    """Go by the cells that can be read in one way only, such as 0,5 or 1,234.5."""
    if options.decimal is not None:
        return Marks(options.decimal, sure=True, given=True)
    marked = [cell for cell in cells if ("," in cell or "." in cell) and is_number(cell)]
    not_point, not_comma = (parse_numbers(marked, mark, other)[1].sum() for mark, other in _OTHER.items())
    if not_point > not_comma:
        return Marks(",", sure=not not_comma and sep != ",")
    if not_comma:
        return Marks(".", sure=not not_point)
    return Marks("," if sep == ";" else ".")


def read_numbers(cells: list[str], codes: np.ndarray, marks: Marks) -> Reading:
    """Read a column whose row i holds `cells[codes[i]]`, or nothing if that code is -1."""

    def by_row(values: np.ndarray, absent: float | bool) -> np.ndarray:
        return np.append(values, absent)[codes]

    mark, other = marks.decimal, _OTHER[marks.decimal]
    values, words = parse_numbers(cells, mark)
    if not words.any():
        return Reading(by_row(values, np.nan))
    if not any(other in cell for cell in cells):
        return Reading(None, first_typo(by_row(values, np.nan), by_row(words, False)))

    grouped, not_grouped = parse_numbers(cells, mark, other)
    swapped, not_swapped = parse_numbers(cells, other)
    if not not_grouped.any():
        # One slip such as 3,4 among 1.234 and 2.345 must not turn the others into thousands.
        plain_to_see = (words & not_swapped).any()
        decimals = by_row(not_swapped, False).sum()
        if marks.given or plain_to_see or decimals >= by_row(words, False).sum() or (marks.sure and not decimals):
            return Reading(by_row(grouped, np.nan))
        advice = (
            f"The {other!r} can mark decimals or thousands. Read the file with decimal={other!r} "
            f"or thousands={other!r} (options of clic.read_table)."
        )
        return Reading(None, int(by_row(words, False).argmax()), advice)
    if not not_swapped.any():
        if not marks.given:
            return Reading(by_row(swapped, np.nan))
        advice = f"That is no number with decimal={mark!r}. Correct the value or the option."
        return Reading(None, int(by_row(not_grouped, False).argmax()), advice)
    if by_row(not_swapped, False).sum() < by_row(not_grouped, False).sum():
        grouped, not_grouped = swapped, not_swapped
    row = first_typo(by_row(grouped, np.nan), by_row(not_grouped, False))
    mixed = row is not None and is_number(cells[codes[row]])
    return Reading(None, row, "The rest of the column has another decimal mark. Correct the value." * mixed)


def are_integers(cells: list[str]) -> bool:
    """Whether cells that are numbers are all written without a fraction, and exact as floats."""
    return all(re.fullmatch(r"[+\-\u2212]?\d{1,15}", cell) for cell in cells)
