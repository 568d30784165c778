"""Rows between the column names and the first entity: units, comments, or a second level of names."""

from collections.abc import Sequence
from typing import NamedTuple

from clic.errors import ClicError
from clic.tables.cells import is_missing, is_number
from clic.tables.doubts import note
from clic.tables.header import Row, find_header
from clic.tables.notation import is_bound, is_unit, split_unit
from clic.tables.options import Options

_DASHES = frozenset({"-", "--", "---", "\N{EN DASH}", "\N{EM DASH}", "[-]", "(-)"})
_UNITS_HEADINGS = frozenset({"unit", "units", "unit:", "units:"})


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
