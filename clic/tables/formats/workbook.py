"""A sheet of an Excel workbook."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pandas as pd

from clic import limits
from clic.errors import ClicError, import_extra
from clic.tables.cells import is_number, parse_numbers, spell, trim
from clic.tables.doubts import note
from clic.tables.formats.grid import Grid, detect_marks, id_place, label_place, no_rows, numbered_names
from clic.tables.formats.layout import SAMPLE_ROWS, read_heading
from clic.tables.formats.options import Options, matching
from clic.tables.formats.text import ZIP
from clic.validation import suggest

Block = tuple[slice, slice]
_MERGED = re.compile(rb"<(?:\w+:)?mergeCell\s+ref=.([A-Z]+\d+:[A-Z]+\d+)")


def workbook_engine(file: Path, head: bytes) -> str | None:
    """The package that reads `file`, if it is a workbook."""
    if not head.startswith(ZIP):
        return "xlrd" if head.startswith(b"\xd0\xcf\x11\xe0") else None
    if not zipfile.is_zipfile(file):
        raise ClicError(f"{file} is a damaged zip archive or Excel workbook. Copy or save it again.")
    with zipfile.ZipFile(file) as archive:
        return "openpyxl" if {"[Content_Types].xml", "mimetype"}.intersection(archive.namelist()) else None


def read_workbook(file: Path, engine: str, options: Options) -> Grid:
    """The cells of one sheet."""
    with _opened(file, engine) as book:
        sheet = _choose_sheet(book, file, options.sheet)
        raw, title = _read_sheet(book, sheet).to_numpy(dtype=object, copy=True), f"{file} (sheet {sheet!r})"
        if engine == "xlrd":
            merged = [np.s_[a:b, c:d] for a, b, c, d in book.book.sheet_by_name(sheet).merged_cells]
        else:
            with book.book[sheet]._get_source() as source:  # Its quick reader shows neither merges nor formulas.
                xml = source.read()
            merged = [_block(found.decode()) for found in _MERGED.findall(xml)]
            _blank_uncalculated(raw, xml, file, title)
    return _to_grid(raw, merged, title, options)


def _block(cells: str) -> Block:
    from openpyxl.utils import range_boundaries

    left, top, right, bottom = range_boundaries(cells)
    return np.s_[top - 1 : bottom, left - 1 : right]


def _blank_uncalculated(raw: np.ndarray, xml: bytes, file: Path, title: str) -> None:
    """Programs that write formulas store no result, or else store 0 and ask Excel to calculate on opening."""
    if not re.search(rb"<(?:\w+:)?f[ >]", xml):
        return
    results = {}
    for _, cell in ElementTree.iterparse(io.BytesIO(xml)):
        if cell.tag.rpartition("}")[2] == "c":
            if cell.find("{*}f") is not None:
                results[cell.get("r", "")] = cell.findtext("{*}v") or cell.get("t") in ("str", "inlineStr")
            cell.clear()
    with zipfile.ZipFile(file) as archive:
        about = b"".join(archive.read(name) for name in archive.namelist() if name.endswith("workbook.xml"))
    stale = set(results.values()) == {"0"} and b'fullCalcOnLoad="1"' in about
    if lacking := [cell for cell, result in results.items() if stale or not result]:
        note(
            f"{title} has formulas that were never calculated ({len(lacking):,} in all, the first in cell "
            f"{lacking[0]}). They count as missing. Open the workbook in a spreadsheet program, and save it again."
        )
    for place in filter(None, lacking):
        raw[_block(place)] = ""


def table_sheets(file: Path) -> list[str]:
    """The sheets that hold tables; none if `file` is no workbook."""
    if not file.is_file():
        return []
    with file.open("rb") as stream:
        engine = workbook_engine(file, stream.read(8))
    if engine is None:
        return []
    with _opened(file, engine) as book:
        return _filled_sheets(book)[0]


@contextmanager
def _opened(file: Path, engine: str) -> Iterator[pd.ExcelFile]:
    import_extra(engine, "excel", f"Reading {file}")
    try:
        _require_room(file, engine)
        with file.open("rb") as stream, warnings.catch_warnings():
            # openpyxl reports styles and extensions that it skips, none of which holds data.
            warnings.filterwarnings("ignore", module="openpyxl")
            more = {"formatting_info": True} if engine == "xlrd" else {}  # It then reads the merges.
            with pd.ExcelFile(stream, engine=engine, engine_kwargs=more) as book:
                yield book
    except (ClicError, MemoryError):
        raise
    except Exception as error:  # The readers raise many types on a damaged file.
        raise ClicError(
            f"Cannot read {file} as an Excel workbook: {str(error).rstrip('.')}. "
            "Save the table again as .xlsx without a password, or as CSV."
        ) from None


def _require_room(file: Path, engine: str) -> None:
    size = 4 * file.stat().st_size
    if engine == "openpyxl":
        with zipfile.ZipFile(file) as archive:
            size = max((member.file_size for member in archive.infolist()), default=0)
    limits.require_memory(4 * size, f"Reading {file}", "Save the sheet as CSV or Parquet.")


def _read_sheet(book: pd.ExcelFile, name: str, rows: int | None = None) -> pd.DataFrame:
    return pd.read_excel(book, name, header=None, dtype=object, na_filter=False, nrows=rows)


def _filled_sheets(book: pd.ExcelFile) -> tuple[list[str], list[str]]:
    """The visible sheets that hold tables, and those that hold anything."""
    names = [str(name) for name in book.sheet_names]
    hidden = {sheet.title for sheet in getattr(book.book, "worksheets", ()) if sheet.sheet_state != "visible"}
    shapes = {name: _read_sheet(book, name, SAMPLE_ROWS).shape for name in names if name not in hidden}
    filled = [name for name, shape in shapes.items() if min(shape) > 0]
    return [name for name in filled if min(shapes[name]) > 1] or filled or names[:1], filled


def _choose_sheet(book: pd.ExcelFile, file: Path, sheet: str | int | None) -> str:
    names = [str(name) for name in book.sheet_names]
    if sheet is None:
        tables, filled = _filled_sheets(book)
        if len(tables) > 1:
            raise ClicError(
                f"{file} has tables on several sheets: {', '.join(map(repr, tables))}. "
                "Choose one with sheet= (an option of clic.read_table)."
            )
        name = tables[0]
        if len(filled) > 1:
            note(f"{file} has several sheets; {name!r} was read. Choose another with sheet=.")
    elif isinstance(sheet, str) and sheet in names:
        name = sheet
    elif str(sheet).isdecimal() and 1 <= int(sheet) <= len(names):
        name = names[int(sheet) - 1]
    else:
        hint = suggest(str(sheet), names, "sheets, counted from 1,")
        raise ClicError(f"{file} has no sheet {sheet!r}. {hint}")
    return name


def _text(cell: Any) -> str:
    if isinstance(cell, datetime.datetime) and cell.time() == datetime.time():
        return cell.date().isoformat()
    return "" if pd.isna(cell) else trim(spell(cell))


def _spread_headings(text: np.ndarray, merged: list[Block]) -> None:
    """A name that is merged over several columns belongs to each, if those below it do not tell them apart."""
    for rows, columns in merged:
        if rows.stop < min(len(text), SAMPLE_ROWS) and np.count_nonzero(text[rows.start]) > 1:
            below = [cell for cell in text[rows.stop] if cell]
            if len(set(below)) < len(below) and not any(map(is_number, text[: rows.stop + 1].flat)):
                text[rows.start, columns] = text[rows.start, columns][:1]


def _spread_values(raw: np.ndarray, text: np.ndarray, merged: list[Block], first: int, title: str) -> None:
    """A value that is merged over several entities is each one's. Over several columns, it has no plain meaning."""
    wide = []
    for rows, columns in merged:
        if rows.start >= first and np.count_nonzero(text[rows, columns][:1, :1]):
            if text[rows, columns].shape[1] > 1 and np.count_nonzero(text[rows.start]) > 1:
                wide.append(rows.start + 1)
            for cells in (raw, text):
                cells[rows, columns.start] = cells[rows.start, columns.start]
    if wide:
        note(
            f"{title} has cells that are merged over several columns ({len(wide):,} in all, the first in row "
            f"{min(wide)}). The value goes to the first column, and the others count as missing."
        )


def _to_grid(raw: np.ndarray, merged: list[Block], title: str, options: Options) -> Grid:
    text = np.frompyfunc(_text, 1, 1)(raw)
    used, filled = (text != "").any(axis=0), np.flatnonzero((text != "").any(axis=1))
    _spread_headings(text, merged)
    seen = SAMPLE_ROWS + max(options.header_row or 0, options.data_row or 0)
    rows = [(int(row) + 1, text[row, used].tolist()) for row in filled[:seen]]
    names, groups, start = read_heading(rows, options, title)
    if not (body := filled[start:]).size:
        raise no_rows(title)
    _spread_values(raw, text, merged, body[0], title)
    names = names or numbered_names(used.sum())
    if len(names) == 1:  # An empty cell of a single column is a missing value.
        body = np.arange(filled[start - 1] + 1 if start else body[0], body[-1] + 1)
    raw, text = raw[np.ix_(body, used)], text[np.ix_(body, used)]
    if (errors := np.argwhere(pd.isna(raw))).size:
        note(
            f"{title} has cells that show an error such as #N/A or #DIV/0! ({len(errors):,} in all, the "
            f"first in row {body[errors[0, 0]] + 1}, column {names[errors[0, 1]]!r}). They count as missing."
        )

    typed = np.frompyfunc(lambda cell: type(cell) in (int, float), 1, 1)(raw).astype(bool)
    marks = detect_marks(text[:SAMPLE_ROWS][~typed[:SAMPLE_ROWS]], None, options)
    as_written = set() if options.transpose else matching(names, options.categorical)
    ids = label_place(names, options) if options.transpose else id_place(names, options, title)
    codes = parse_numbers(list(options.missing or ()))[0]
    columns = {}
    for place, name in enumerate(names):
        cells, numeric, empty = text[:, place], typed[:, place], text[:, place] == ""
        if place == ids or name in as_written:
            columns[place] = cells
        elif (numeric | empty).all():
            numbers = pd.to_numeric(np.where(empty, np.nan, raw[:, place]))
            columns[place] = pd.Series(numbers).mask(np.isin(numbers, codes))
        elif all(isinstance(cell, datetime.datetime) for cell in raw[~empty, place]):
            columns[place] = pd.to_datetime(pd.Series(raw[:, place]).mask(empty), errors="coerce")
        else:
            # Typed numbers get the decimal mark of those stored as text, so that one reading fits both.
            cells[numeric] = [cell.replace(".", marks.decimal) for cell in cells[numeric]]
            columns[place] = cells
    return Grid(pd.DataFrame(columns), names, body + 1, marks, title, "row", groups)
