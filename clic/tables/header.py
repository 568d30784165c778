"""Where a table starts among the first rows of a file or sheet."""

from collections.abc import Sequence
from itertools import pairwise

from clic.errors import ClicError
from clic.tables.cells import is_missing, is_number

# How many rows with content are looked at.
SAMPLE_ROWS = 200

Row = tuple[int, list[str]]
"""A line or row number from 1, and the trimmed cells there."""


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
