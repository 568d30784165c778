"""Which rows of a file or sheet are entities, and which are titles, names, units, totals or notes."""

import re
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from clic.errors import ClicError
from clic.tables.cells import is_bound, is_missing, is_number, is_unit, parse_numbers, split_unit, trim
from clic.tables.doubts import note
from clic.tables.formats.options import Options

# How many rows with content are looked at.
SAMPLE_ROWS = 200

Row = tuple[int, list[str]]
"""A line or row number from 1, and the trimmed cells there."""

_DASHES = frozenset({"-", "--", "---", "\N{EN DASH}", "\N{EM DASH}", "[-]", "(-)"})
_UNITS_HEADINGS = frozenset({"unit", "units", "unit:", "units:"})

_SUMMARY = re.compile(r"(?:grand )?(?:totals?|sum|mean|average):?", re.IGNORECASE)
_MOST_ROWS, _MOST_COLUMNS = 20, 200
_DIGITS, _FRACTION, _NOT_LETTERS = re.compile(r"\d+"), re.compile(r"-?\d*[.,]\d+"), re.compile(r"[\W_]+")
_ASKING = re.compile(r"\w.*[?\uff1f:](?:$| - )|^(?:Open-Ended )?Response$")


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
    below = [cells for _, cells in rows[place + 1 :] if cells != names or len(names) == 1]
    remedy = f"Give header_row={number} if they are names, or header_row=0 if the table has none."
    if (likeness := _likeness(names, below)) == "sure":
        example = next(filter(is_number, names))
        raise ClicError(
            f"Row {number} of {title} holds numbers such as {example} where column names are expected. {remedy}"
        )
    if likeness:
        note(f"Row {number} of {title} gives the column names, but its cells are like those below them. {remedy}")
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


def _column(rows: list[list[str]], place: int) -> list[str]:
    return [row[place] for row in rows if place < len(row) and not is_missing(row[place])]


def _likeness(cells: list[str], below: list[list[str]]) -> Literal["sure", "possible"] | None:
    """Whether the row that should hold the names is an entity like those below."""
    given = {place: cell for place, cell in enumerate(cells[:_MOST_COLUMNS]) if not is_missing(cell)}
    numbers = {place: cell for place, cell in given.items() if is_number(cell)}
    if not given or any(not _is_figure(cell) and _holds_figures(below, place) for place, cell in given.items()):
        return None
    columns = {place: _column(below, place) for place in (0, *given)}
    values = parse_numbers([cell.replace(",", ".") for cell in numbers.values()])[0]
    counted = bool(numbers) and values[0] in (0, 1) and all(map(str.isdecimal, numbers.values()))
    counted = counted and (np.diff(values) == 1).all() and not any(map(is_missing, filter(None, cells)))
    row_names = not cells[0] and len(set(columns[0])) == len(below) and not any(map(_FRACTION.fullmatch, columns[0]))
    words = given.keys() - numbers.keys()
    # An entity's word recurs in its column, or is numbered as the others there are.
    alike = all(_DIGITS.sub("0", cells[p]) in {_DIGITS.sub("0", cell) for cell in columns[p]} for p in words)
    if numbers and alike and (words or not counted) and not row_names:
        return "sure"
    if not numbers or counted:
        return "possible" if alike and all(cell in columns[place] for place, cell in numbers.items()) else None
    # Years, times and wavelengths are in order, and are not of the size of the values below them.
    if len(values) > 3 and abs(np.sign(np.diff(values)).sum()) == len(values) - 1:
        return None
    others = (parse_numbers([cell.replace(",", ".") for cell in columns[place]])[0] for place in numbers)
    near = [_is_near(value, column[~np.isnan(column)]) for value, column in zip(values, others, strict=True)]
    return "possible" if np.mean(near) > 0.8 else None


def _is_near(value: float, others: np.ndarray) -> bool:
    return len(others) > 2 and bool(abs(value - np.median(others)) <= np.ptp(others))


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

    for place, (last, marks) in enumerate(rows[heading.body : heading.body + 2], heading.body + 1):
        if marks[0].startswith('{"ImportId"'):  # Qualtrics
            note(f"{title} has a survey's further header rows, up to row {last}. They are left out.")
            return heading._replace(body=place)

    numeric = [place for place in range(len(cells)) if _holds_figures(below, place)]
    above = [cells[place] for place in numeric]
    words = [cell for cell in above if not (is_missing(cell) or cell in (options.missing or ()) or _is_figure(cell))]
    if sum(map(_is_figure, above)) > len(words) / 2:
        return None
    tops = [name for name in heading.names if name]
    if (
        0 < len(words) == len(above)
        and len(set(tops)) < len(tops)
        and not heading.groups
        and len(cells) == len(heading.names)
    ):
        return _joined(longer, cells)

    others = [cell for place, cell in enumerate(cells) if place not in numeric]
    unlabelled = all(not cell or cell in _DASHES or cell.lower() in _UNITS_HEADINGS for cell in others)
    units = [word for word in words if is_unit(word) or word[0] + word[-1] in ("()", "[]")]
    if numeric and unlabelled and (units or (words and others) or (not words and _DASHES.intersection(above))):
        note(
            f"Row {number} of {title} holds units such as {(units or words or ['-'])[0]!r}, and is left out. "
            f"If it is an entity, give data_row={number}."
        )
        return longer
    described = len(words) > 1 and (len(words) == len(above) or 2 * len(units) > len(above))
    if question := words[0] if described else _question(cells, heading.names, below, words):
        raise ClicError(
            f"{title} seems to have two header rows: row {number} holds {question!r} and other text unlike the values "
            f"below. Give data_row={rows[heading.body + 1][0]} to leave it out, header_row={number} to take "
            f"the names from it, or data_row={number} if it is an entity."
        )
    return None


def _question(cells: list[str], names: list[str], below: list[list[str]], above_numbers: list[str]) -> str | None:
    """A cell of a survey's row of questions. In such a row no cell is one of the few answers that its column has."""
    odd = list(above_numbers)
    for place, cell in enumerate(cells[:_MOST_COLUMNS]):
        answers = _column(below, place)
        if not is_missing(cell) and cell not in odd and 0 < 4 * len(set(answers)) <= len(answers):
            if cell in answers:
                return None
            odd.append(cell)
    plain = {_NOT_LETTERS.sub("", name).lower() for name in names if name}
    telling = any(_ASKING.search(cell) or _NOT_LETTERS.sub("", cell).lower() in plain for cell in cells if cell)
    return odd[0] if odd and telling else None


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
    cells = _column(rows[:20], place)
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
