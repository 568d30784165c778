"""From the cells of a text file or sheet to a frame with names, ids and typed columns."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from clic.errors import ClicError, warn
from clic.tables.cells import MISSING, parse_numbers, sorted_levels, spell, trim
from clic.tables.doubts import Doubt, attach_doubts
from clic.tables.footer import count_footer
from clic.tables.ids import check_ids, check_size, find_id
from clic.tables.marks import Marks, are_integers, read_numbers
from clic.tables.options import Options, matching
from clic.validation import suggest

_BOOLEANS = {"true": True, "false": False}


class Grid(NamedTuple):
    """Cells in columns numbered from 0, each column's name, and each row's `unit` (line or row) number."""

    cells: pd.DataFrame
    names: list[str]
    lines: np.ndarray
    marks: Marks
    title: str
    unit: str


def no_rows(title: str) -> ClicError:
    return ClicError(f"{title} is empty: it has no rows below the column names. Give it one row per entity.")


def numbered_names(width: int) -> list[str]:
    return [f"column_{number}" for number in range(1, width + 1)]


def id_place(names: list[str], options: Options, title: str) -> int | None:
    """The column of ids: the one named, or else a first column without a name."""
    row_names = len(names) > 1 and names[0] == ""
    if options.id is None or (options.lenient and row_names and options.id not in names):
        return 0 if row_names else None
    return find_id(names, options.id, title)


def categorical_names(names: list[str], options: Options, title: str) -> set[str]:
    for pattern in () if options.lenient else options.categorical:
        if not matching(names, [pattern]):
            hint = suggest(pattern, names, "columns")
            raise ClicError(f"categorical: no column of {title} matches {pattern!r}. {hint}")
    return matching(names, options.categorical)


def finish(grid: Grid, options: Options) -> pd.DataFrame:
    """The frame that `read_table` returns."""
    if footer := count_footer(grid.cells, grid.lines):
        warn(
            f"{grid.title} ends in a total or note, {grid.cells.iloc[-footer, 0][:40]!r} at {grid.unit} "
            f"{grid.lines[-footer]}, which is left out. If it is an entity, rename it or move it up."
        )
        grid = grid._replace(cells=grid.cells.iloc[:-footer], lines=grid.lines[:-footer])
    frame, names = grid.cells, grid.names
    check_size(frame.shape, grid.title)
    categorical = categorical_names(names, options, grid.title)
    ids = id_place(names, options, grid.title)
    missing = MISSING if options.missing is None else frozenset({"", *options.missing})
    codes = parse_numbers(list(options.missing or ()), grid.marks.decimal)[0]
    changed, doubts, index = {}, {}, None
    if ids is not None:
        index = _read_ids(grid, ids, optional=options.id is None)
    for place, dtype in enumerate(frame.dtypes.tolist()):
        if place == ids and index is not None:
            continue
        if names[place] in categorical:
            changed[place] = _read_categories(frame[place], missing)
        elif dtype.kind not in "iufb":
            changed[place], doubt = _read_text(grid, place, missing, codes)
            if doubt:
                doubts[names[place]] = doubt
    kept = [
        place
        for place, name in enumerate(names)
        if (place != ids or index is None) and (name or not pd.isna(changed.get(place, frame[place])).all())
    ]
    if len(changed) == len(names):
        frame = pd.DataFrame(changed)
    elif changed:
        frame = pd.concat([frame.drop(columns=list(changed)), pd.DataFrame(changed)], axis=1)
    if kept != frame.columns.tolist():
        frame = frame[kept]
    frame.columns = [names[place] or f"column_{place + 1}" for place in kept]
    if index is not None:
        frame.index = index
    attach_doubts(frame, doubts)
    return frame


def _read_ids(grid: Grid, place: int, optional: bool) -> pd.Index | None:
    """Row names that nobody asked for stay an ordinary column if they cannot be ids."""
    index = pd.Index([trim(cell) for cell in grid.cells[place].tolist()], name=grid.names[place] or None)
    if optional and (index == "").any():
        return None
    remedy = "Give each entity one row and its own id."
    if optional:
        remedy = "They are the first column, which has no name. Make them differ, or give that column a name."
    return check_ids(index, grid.title, remedy, lambda row: f"{grid.unit} {grid.lines[row]}")


def _distinct(column: pd.Series, missing: frozenset[str]) -> tuple[list[str], np.ndarray]:
    """The different trimmed cells, and each row's place among them or -1 if it is missing."""
    codes, values = pd.factorize(column)
    cells = [trim(value if isinstance(value, str) else spell(value)) for value in values.tolist()]
    present = np.array([cell not in missing for cell in cells], dtype=bool)
    recode = np.append(np.where(present, present.cumsum() - 1, -1), -1)
    return [cell for cell in cells if cell not in missing], recode[codes]


def _read_categories(column: pd.Series, missing: frozenset[str]) -> pd.Categorical:
    cells, codes = _distinct(column, missing)
    return pd.Categorical(np.array([*cells, None], dtype=object)[codes], categories=sorted_levels(cells))


def _read_text(grid: Grid, place: int, missing: frozenset[str], missing_numbers: np.ndarray) -> tuple[Any, Any]:
    """The column as numbers, booleans or text, and a `Doubt` if it is text that looks like numbers."""
    column = grid.cells[place]
    if column.dtype.kind in "mM":
        return column, None
    cells, codes = _distinct(column, missing)
    numbers, row, advice = read_numbers(cells, codes, grid.marks)
    if numbers is not None:
        numbers[np.isin(numbers, missing_numbers)] = np.nan
        whole = not np.isnan(numbers).any() and are_integers(cells)
        return numbers.astype(np.int64) if whole else numbers, None
    if all(cell.lower() in _BOOLEANS for cell in cells):
        flags = np.array([*(_BOOLEANS[cell.lower()] for cell in cells), np.nan], dtype=object)[codes]
        return flags.astype(bool) if (codes >= 0).all() else flags, None
    text = np.array([*cells, np.nan], dtype=object)[codes]
    if row is None:
        return text, None
    return text, Doubt(text[row], f"{grid.unit} {grid.lines[row]} of {grid.title}", advice)
