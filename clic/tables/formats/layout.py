"""Which rows of a file or sheet are entities, and which are titles, names, units, totals or notes."""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from clic.errors import ClicError
from clic.tables.cells import is_bound, is_missing, is_number, is_unit, split_unit, trim
from clic.tables.doubts import note
from clic.tables.formats.options import Options

# How many rows with content are looked at.
SAMPLE_ROWS = 200

Row = tuple[int, list[str]]
"""A line or row number from 1, and the trimmed cells there."""

_DASHES = frozenset({"-", "--", "---", "\N{EN DASH}", "\N{EM DASH}", "[-]", "(-)"})
_UNITS_HEADINGS = frozenset({"unit", "units", "unit:", "units:"})

_SUMMARY = re.compile(r"(?:grand )?(?:totals?|sum|mean|average):?", re.IGNORECASE)
_MOST_ROWS = 20


def find_header(rows: Sequence[Row], header_row: int | None, title: str) -> int:
    """The place of the column names among `rows`, which are not empty; -1 if the user says there are none."""
    if not rows:
        raise ClicError(f"{title} is empty. Give it a row of column names and one row per entity.")
    if header_row == 0:
        return -1
    if header_row is not None:
        if header_row not in (numbers := [number for number, _ in rows]):
            raise ClicError(f"Row {header_row} of {title} is empty. header_row counts the rows from 1.")
        return numbers.index(header_row)
    place = _count_comments(rows)
    while place < len(rows) - 1 and _is_title(rows[place], rows[place + 1 :]):
        place += 1
    number, names = rows[place]
    if _is_data(names):
        raise ClicError(
            f"Row {number} of {title} holds numbers such as {next(filter(None, names))} where column names "
            f"are expected. Give header_row={number} if they are names, or header_row=0 if the table has "
            "none."
        )
    return place


def _count_comments(rows: Sequence[Row]) -> int:
    """How many rows that begin with # stand above the names. The names may begin with one themselves."""
    count = next((place for place, (_, cells) in enumerate(rows) if not cells[0].startswith("#")), 0)
    if not count or count == len(rows) - 1:
        return 0
    names, below = rows[count][1], [cells for _, cells in rows[count + 1 :]]
    if _has_numbers(names) or any(name and is_missing(name) for name in names):
        return 0
    several = count > 2 and _filled(rows[count - 1][1]) >= _filled(names)
    return count if several or (2 * sum(map(_has_numbers, below)) > len(below) and "" not in names[1:]) else 0


def _filled(cells: Sequence[str]) -> int:
    return len(cells) - cells.count("")


def _has_numbers(cells: Sequence[str]) -> bool:
    return any(map(is_number, cells))


def _is_title(row: Row, below: Sequence[Row]) -> bool:
    (number, cells), (next_number, next_cells) = row, below[0]
    filled, width = _filled(cells), max(_filled(other) for _, other in below)
    if cells[0].startswith(("# ", "##")) and (next_cells[0].startswith("#") or not _has_numbers(next_cells)):
        return True
    if 2 * filled < width or (2 * filled == width > 2):
        return True
    # A fuller row without numbers, or one after a gap, is the header if numbers follow it.
    fuller = _filled(next_cells) > filled + (cells[0] == "" and len(cells) > 1)
    apart = next_number > number + 1 and _filled(next_cells) >= filled
    if _has_numbers(next_cells) or "NA" in next_cells:
        return False
    if filled == 1 and cells[0] and width > 1 and _filled(next_cells) == 1:
        return True
    if fuller and filled == 1 and len(cells) > 1:
        return True
    return (fuller or apart) and any(_has_numbers(other) for _, other in below[1:4])


def _is_data(cells: Sequence[str]) -> bool:
    """Whether a row is all numbers, other than those of columns numbered in order."""
    names = [cell for cell in cells if cell]
    if cells[0] == "" or not all(map(is_number, names)):
        return False
    if not all(name.isdecimal() and len(name) < 10 for name in names):
        return True
    return names[0] not in ("0", "1") or any(int(b) != int(a) + 1 for a, b in pairwise(names))


class Heading(NamedTuple):
    """The column names (none if the file has none), names for groups of them, and the first entity's place."""

    names: list[str]
    groups: dict[str, list[str]]
    body: int


def read_heading(rows: Sequence[Row], options: Options, title: str) -> Heading:
    """Divide the first rows of a file or sheet into its heading and its entities."""
    at = find_header(rows, options.header_row, title)
    heading = Heading(rows[at][1] if at >= 0 else [], {}, at + 1)
    if options.data_row is not None:
        if at >= 0 and options.data_row <= rows[at][0]:
            raise ClicError(f"data_row must come after the column names, which are in row {rows[at][0]} of {title}.")
        return heading._replace(body=sum(number < options.data_row for number, _ in rows))
    if at < 0 or options.transpose:
        return heading
    while heading.body < len(rows) - 1 and (further := _take_row(heading, rows, options, title)):
        heading = further
    return heading


def _take_row(heading: Heading, rows: Sequence[Row], options: Options, title: str) -> Heading | None:
    """The heading with its next row too, if that is no entity."""
    (number, cells), below = rows[heading.body], [cells for _, cells in rows[heading.body + 1 :]]
    longer = heading._replace(body=heading.body + 1)
    if cells[0].startswith("#") and not is_missing(cells[0]) and not any(map(_is_figure, cells)):
        if below[-1][0].startswith("#"):
            return None
        if not any(_holds_figures(below, place) for place in range(len(cells))):  # Nothing shows it to be no entity.
            note(f"Row {number} of {title} begins with #, and is left out. If it is an entity, give data_row={number}.")
        return longer
    if heading.groups and not any(cells[1:]) and not heading.names[0]:  # Where pandas puts the name of the ids.
        return longer._replace(names=[cells[0], *heading.names[1:]])

    numeric = [place for place in range(len(cells)) if _holds_figures(below, place)]
    above = [cells[place] for place in numeric]
    words = [cell for cell in above if not (is_missing(cell) or cell in (options.missing or ()) or _is_figure(cell))]
    if not numeric or sum(map(_is_figure, above)) > len(words) / 2:
        return None
    tops = [name for name in heading.names if name]
    if (
        len(words) == len(above)
        and len(set(tops)) < len(tops)
        and not heading.groups
        and len(cells) == len(heading.names)
    ):
        return _joined(longer, cells)

    others = [cell for place, cell in enumerate(cells) if place not in numeric]
    unlabelled = all(not cell or cell in _DASHES or cell.lower() in _UNITS_HEADINGS for cell in others)
    units = [word for word in words if is_unit(word) or word[0] + word[-1] in ("()", "[]")]
    if unlabelled and (units or (words and others) or (not words and _DASHES.intersection(above))):
        note(
            f"Row {number} of {title} holds units such as {(units or words or ['-'])[0]!r}, and is left out. "
            f"If it is an entity, give data_row={number}."
        )
        return longer
    if len(words) > 1 and (len(words) == len(above) or 2 * len(units) > len(above)):
        raise ClicError(
            f"{title} seems to have two header rows: row {number} holds {words[0]!r} and other text above columns "
            f"of numbers. Give data_row={rows[heading.body + 1][0]} to leave it out, header_row={number} to take "
            f"the names from it, or data_row={number} if it is an entity."
        )
    return None


def _joined(heading: Heading, lower: list[str]) -> Heading:
    """Two levels of names, spelled as those of a frame with a MultiIndex."""
    names = ["_".join(filter(None, pair)) for pair in zip(heading.names, lower, strict=True)]
    groups: dict[str, list[str]] = {}
    for top, name in zip(heading.names, names, strict=True):
        if top and top != name:
            groups.setdefault(top, []).append(name)
    return heading._replace(names=names, groups=groups)


def _is_figure(cell: str) -> bool:
    return is_number(cell) or is_bound(cell) or split_unit(cell) is not None


def _holds_figures(rows: list[list[str]], place: int) -> bool:
    cells = [row[place] for row in rows[:20] if place < len(row) and not is_missing(row[place])]
    return 2 * sum(map(is_number, cells)) > len(cells)


def count_footer(cells: pd.DataFrame, lines: np.ndarray) -> int:
    """How many of the last rows are a footer."""
    if cells.shape[1] < 2 or cells.dtypes.iloc[0].kind in "iufb":
        return 0
    first, start = cells.iloc[:, 0], len(cells)
    for row in range(len(cells) - 1, max(len(cells) - 1 - _MOST_ROWS, 0), -1):
        text = first.iloc[row]
        if not isinstance(text, str) or not (text := trim(text)) or is_number(text):
            break
        if _SUMMARY.fullmatch(text) and (first == first.iloc[row]).sum() == 1:
            start = row
        elif not all(pd.isna(cell) or cell == "" for cell in cells.iloc[row, 1:].tolist()):
            break
        elif text.startswith(("# ", "```")) or (" " in text and lines[row] > lines[row - 1] + 1):
            start = row
    return len(cells) - start
