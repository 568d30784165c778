"""From the cells of a text file or sheet, upright or on their side, to a frame with names, ids and typed columns."""

import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from clic.errors import ClicError
from clic.tables.cells import first_typo, is_missing, is_number, parse_numbers, sorted_levels, spell, trim
from clic.tables.columns import objection, without_unit
from clic.tables.doubts import Doubt, attach, note
from clic.tables.formats.layout import count_footer
from clic.tables.formats.options import Options, matching
from clic.tables.ids import ONE_ROW_EACH, check_ids, check_size, find_id
from clic.validation import suggest

_OTHER = {".": ",", ",": "."}

_BOOLEANS = {"true": True, "false": False}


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
        # One typo such as 3,4 among 1.234 and 2.345 must not turn the others into thousands.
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


class Grid(NamedTuple):
    """Cells in columns numbered from 0, each column's name, each row's `unit` number, and groups of names."""

    cells: pd.DataFrame
    names: list[str]
    lines: np.ndarray
    marks: Marks
    title: str
    unit: str
    groups: dict[str, list[str]]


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


def label_place(names: list[str], options: Options) -> int:
    """The column that names the rows of a table to be transposed."""
    return names.index(options.id) if options.id in names else 0


def categorical_names(names: list[str], options: Options, title: str) -> set[str]:
    for pattern in () if options.lenient else options.categorical:
        if not matching(names, [pattern]):
            hint = suggest(pattern, names, "columns")
            raise ClicError(f"categorical: no column of {title} matches {pattern!r}. {hint}")
    return matching(names, options.categorical)


def without_footer(grid: Grid) -> Grid:
    if footer := count_footer(grid.cells, grid.lines):
        note(
            f"{grid.title} ends in a total or note, {grid.cells.iloc[-footer, 0][:40]!r} at {grid.unit} "
            f"{grid.lines[-footer]}, which is left out. If it is an entity, rename it or move it up."
        )
        grid = grid._replace(cells=grid.cells.iloc[:-footer], lines=grid.lines[:-footer])
    return grid


def _without_repeated_names(grid: Grid) -> Grid:
    """Files that were joined end to end have their column names more than once."""
    cells, names = grid.cells, grid.names
    if len(names) < 2 or any(dtype.kind in "iufb" for dtype, name in zip(cells.dtypes, names, strict=True) if name):
        return grid
    rows = np.flatnonzero(cells[len(names) - 1] == names[-1]).tolist()
    if not (rows := [row for row in rows if cells.iloc[row].fillna("").tolist() == names]):
        return grid
    note(f"{grid.title} repeats its column names at {grid.unit} {grid.lines[rows[0]]}. Such rows are left out.")
    return grid._replace(cells=cells.drop(index=rows).reset_index(drop=True), lines=np.delete(grid.lines, rows))


def finish(grid: Grid, options: Options) -> pd.DataFrame:
    """The frame that `read_table` returns."""
    grid = _without_repeated_names(without_footer(grid))
    frame, names = grid.cells, grid.names
    check_size(frame.shape, grid.title)
    categorical = categorical_names(names, options, grid.title)
    ids = id_place(names, options, grid.title)
    missing = options.missing_cells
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
    attach(frame, doubts=doubts, groups=grid.groups)
    return frame


def _read_ids(grid: Grid, place: int, optional: bool) -> pd.Index | None:
    """Row names that nobody asked for stay an ordinary column if they cannot be ids."""
    index = pd.Index([trim(cell) for cell in grid.cells[place].tolist()], name=grid.names[place] or None)
    if optional and (index == "").any():
        return None
    remedy = ONE_ROW_EACH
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
    bare = without_unit(cells, codes)
    numbers, row, advice = read_numbers(bare, codes, grid.marks)
    if numbers is not None:
        numbers[np.isin(numbers, missing_numbers)] = np.nan
        whole = not np.isnan(numbers).any() and are_integers(bare)
        return numbers.astype(np.int64) if whole else numbers, None
    if all(cell.lower() in _BOOLEANS for cell in cells):
        flags = np.array([*(_BOOLEANS[cell.lower()] for cell in cells), np.nan], dtype=object)[codes]
        return flags.astype(bool) if (codes >= 0).all() else flags, None
    text = np.array([*cells, np.nan], dtype=object)[codes]
    if not advice:
        row, advice = objection(cells, codes) or (row, advice)
    if row is None:
        return text, None
    return text, Doubt(text[row], f"{grid.unit} {grid.lines[row]} of {grid.title}", advice)


# Columns that describe the features, as featureCounts, GCT, cBioPortal and QIIME files have them.
_ANNOTATION = re.compile(
    r"chr|chrom|chromosome|start|end|strand|length|description|name|symbol|cytoband|locus[ _.]id|taxonomy|"
    r"(?:hugo|entrez|ensembl|gene|transcript|probe)(?:[ _.]?(?:gene|id|ids|name|symbol|type|biotype|length))+",
    re.IGNORECASE,
)


def transpose(grid: Grid, options: Options) -> Grid:
    """A grid whose first column holds the old names. The new names come from `id`, or else the first column."""
    grid = without_footer(grid)
    cells, names = grid.cells, grid.names
    named = options.id is not None and (options.id in names or not options.lenient)
    label = find_id(names, str(options.id), grid.title) if named else 0
    if not named and names[0] and _are_numbers(cells[0]) and not _ANNOTATION.fullmatch(names[0]):
        raise ClicError(
            f"To transpose {grid.title}, a column must name its rows, but the first, {names[0]!r}, holds numbers. "
            "Name that column with id=, or add one."
        )
    if described := [place for place in _describing(grid) if place != label]:
        listed = ", ".join(repr(names[place]) for place in described)
        note(f"In {grid.title}, what describes the features is no entity, and is left out: {listed}.")
    unused = {label, *described}
    kept = [
        place
        for place, name in enumerate(names)
        if place not in unused and (name or not (cells[place].isna() | (cells[place] == "")).all())
    ]
    if not kept:
        raise ClicError(f"{grid.title} has only the column that names its rows, so transposed it is empty.")
    turned = _turn(cells[kept], grid.marks.decimal, options)
    turned.insert(0, 0, [names[place] for place in kept])
    features = ["" if pd.isna(cell) else trim(spell(cell)) for cell in cells[label].tolist()]
    return Grid(turned, ["", *features], np.array(kept) + 1, grid.marks, grid.title, "column", {})


def _describing(grid: Grid) -> list[int]:
    """The columns that are named like annotations, or hold only words beside others that are all numbers."""
    texts = [place for place, dtype in enumerate(grid.cells.dtypes) if dtype.kind not in "iuf"]
    few = 2 * (len(texts) - 1) < len(grid.names)
    words = {place for place in texts if few and not any(map(is_number, map(spell, grid.cells[place].dropna())))}
    return [place for place, name in enumerate(grid.names) if name and (place in words or _ANNOTATION.fullmatch(name))]


def _are_numbers(column: pd.Series) -> bool:
    return not parse_numbers([spell(cell) for cell in column.iloc[:100].tolist()])[1].any()


def _turn(cells: pd.DataFrame, decimal: str, options: Options) -> pd.DataFrame:
    """The rows as columns numbered from 1. Only those that hold a word become text, which is slow."""
    if all(dtype.kind in "iuf" for dtype in cells.dtypes):
        return pd.DataFrame(cells.to_numpy().T, columns=range(1, len(cells) + 1))
    numbers, worded = np.empty(cells.shape[::-1]), np.zeros(len(cells), dtype=bool)
    missing = options.missing_cells
    for entity, (_, column) in enumerate(cells.items()):
        if column.dtype.kind in "iuf":
            numbers[entity] = column.to_numpy(dtype=float, na_value=np.nan)
            continue
        codes, distinct = pd.factorize(column)
        texts = [trim(spell(cell)) for cell in distinct.tolist()]
        values, words = parse_numbers(texts, decimal)
        # "None" or a dash may be a category: its own row will tell.
        words |= np.array([is_missing(text) and text not in missing for text in texts], dtype=bool)
        numbers[entity] = np.append(values, np.nan)[codes]
        worded |= np.append(words, False)[codes]
    numbers[np.isin(numbers, parse_numbers(list(options.missing or ()), decimal)[0])] = np.nan

    def text(cell: object) -> str:
        return "" if pd.isna(cell) else spell(cell).replace(".", decimal if isinstance(cell, float) else ".")

    rows = np.flatnonzero(worded)
    texts_by_row = pd.DataFrame(np.frompyfunc(text, 1, 1)(cells.iloc[rows].to_numpy(dtype=object).T), columns=rows + 1)
    plain = pd.DataFrame(numbers[:, ~worded], columns=np.flatnonzero(~worded) + 1)
    return pd.concat([plain, texts_by_row], axis=1).sort_index(axis=1)
