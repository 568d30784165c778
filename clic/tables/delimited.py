"""Delimited text: its separator and layout are found here, and pandas parses it."""

import csv
import io
import re
import warnings
from collections import Counter
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from clic import limits
from clic.errors import ClicError, warn
from clic.tables.cells import MISSING, is_number, trim
from clic.tables.finish import Grid, id_place, no_rows, numbered_names
from clic.tables.header import SAMPLE_ROWS, Row, find_header
from clic.tables.ids import check_size
from clic.tables.marks import detect_marks
from clic.tables.options import Options, matching

# In order of preference: commas also occur in numbers and text.
_SEPARATORS = "\t;,|"
# Stands for the separator of a file with one column.
_NO_SEPARATOR = "\x1f"
_DECLARED = re.compile(rb'"?sep=([^\w\n"\x80-\xff])"?[,;\t ]*\n', re.IGNORECASE)
_SAMPLE_CELLS = 20_000


def require_room(file: Path, head: bytes, size: float) -> None:
    """Refuse a file of `size` bytes that begins with `head` if it cannot be parsed in memory."""
    breaks = max(head.count(mark.encode()) for mark in _SEPARATORS + " ") + head.count(b"\n")
    cells = size * breaks / max(len(head), 1)
    # The text is held up to three times; the parser keeps two words for each cell, besides its value.
    limits.require_memory(
        3 * size + 24 * cells,
        f"Reading {file}",
        "Keep fewer rows or columns in the file, or save it as Parquet.",
    )


def read_delimited(content: bytes, file: Path, options: Options) -> Grid:
    """The cells of UTF-8 `content`. Clean numeric columns are parsed already, and the others are text."""
    sep = options.sep
    if declared := _DECLARED.match(content):
        sep, content = sep or declared[1].decode(), content[declared.end() - 1 :]
    sep = sep or _detect_separator(content, file, options)
    rows = _sample(content, sep, file, options)
    at = find_header(rows, options.header_row, str(file))
    if not (body := [cells for _, cells in rows[at + 1 :]]):
        raise no_rows(str(file))
    width = max(map(len, body))
    names = rows[at][1] if at >= 0 else numbered_names(width)
    short_header = all(len(cells) == len(names) + 1 for cells in body) and any(cells[-1] for cells in body)
    if short_header and len({cells[0] for cells in body}) == len(body):
        names = ["", *names]  # R writes no name above its row names.
    width = max(width, len(names))
    check_size(0, width, str(file))

    first = rows[at][0] + 1 + sum(name.count("\n") for name in names) if at >= 0 else rows[0][0]
    content, lines = _data_lines(content, first, sep, one_column=width == 1)
    marks = detect_marks((cell for cells in body for cell in cells), sep, options)
    categorical = matching(names, options.categorical)
    ids = id_place(names, options, str(file))
    parse = partial(_parse, content, lines, file, sep, range(width))
    frame = parse(
        decimal=marks.decimal,
        dtype={place: object for place, name in enumerate(names) if name in categorical or place == ids},
        na_values=MISSING if options.missing is None else ["", *options.missing],
    )
    if ids is not None and frame[ids].hasnans:  # An id such as "NA" is an id.
        frame[ids] = parse(usecols=[ids], dtype=object, na_filter=False)[ids]
    if len(frame) != len(lines):  # Some cells hold line breaks.
        lines = lines[[number - 1 for number, _ in _records(content, sep, file)]]
    elif len(names) > 1:
        _warn_of_short_rows(content, lines, frame[len(names) - 1], sep, file)
    if width > len(names):
        beyond = frame.iloc[:, len(names) :].map(lambda cell: pd.notna(cell) and trim(str(cell)) != "")
        if (long := beyond.any(axis=1).to_numpy()).any():
            raise _too_long(file, lines[long.argmax()])
        frame = frame.iloc[:, : len(names)]
    return Grid(frame, names, lines, marks, str(file), "line")


def _records(content: bytes, sep: str, file: Path) -> Iterator[Row]:
    reader = csv.reader(map(bytes.decode, io.BytesIO(content)), delimiter=sep, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            yield number, cells
            number = reader.line_num + 1
    except csv.Error:
        raise _open_quote(file, number) from None


def _sample(content: bytes, sep: str, file: Path, options: Options) -> list[Row]:
    """The first rows that have content."""
    rows, seen = [], 0
    for number, cells in _records(content, sep, file):
        if any(trimmed := [trim(cell) for cell in cells]):
            rows.append((number, trimmed[:-1] if sep == " " and not trimmed[-1] else trimmed))
            seen += len(cells)
        enough = len(rows) >= SAMPLE_ROWS or (seen > _SAMPLE_CELLS and len(rows) >= 12)
        if enough and number > (options.header_row or 0) + 10:
            break
    return rows


def _detect_separator(content: bytes, file: Path, options: Options) -> str:
    """The separator that cuts the most rows into the same number of cells."""
    best, best_share, best_rows = _NO_SEPARATOR, 0.0, []
    head = content[: 1 << 22]
    for sep in (mark for mark in _SEPARATORS + " " if mark.encode() in head):
        if sep == " " and (best_share or file.suffix.lower() in (".csv", ".tsv")):
            break
        try:
            sample = _sample(content, sep, file, options)
        except ClicError:
            continue  # With the wrong separator, a whole line can be too long for a cell.
        rows = [cells for number, cells in sample if number >= (options.header_row or 0)]
        widths = Counter(len(cells) for cells in rows if len(cells) > 1)
        if not widths or (len(rows[-1]) == 1 and len(rows[0]) == 1 and 2 * widths.total() < len(rows)):
            continue
        if sep == " " and not any(is_number(cell) for cell in rows[-1]):
            continue
        if (share := max(widths.values()) / len(rows)) > best_share:
            best, best_share, best_rows = sep, share, rows
    if best in ", " and _is_one_column(content, best_rows, best, file, options):
        return _NO_SEPARATOR
    return best


def _is_one_column(content: bytes, rows: list[list[str]], sep: str, file: Path, options: Options) -> bool:
    """Whether the commas or spaces below a single name are inside numbers, as in 1,5."""
    cut = [cells for cells in rows if len(cells) > 1]
    if (len(rows[0]) > 1 and options.header_row != 0) or not all(is_number(sep.join(cells)) for cells in cut):
        return False
    if options.decimal or options.thousands or options.header_row == 0:
        return sep in (options.decimal, options.thousands)
    if [cells[0] for cells in rows[1:]] != [str(number) for number in range(1, len(rows))]:
        return True
    if sep == " " or content.endswith(b'"\n') or b'\n"1",' in content[:10_000]:
        return False
    raise ClicError(
        f"{file} has one column name above rows such as {sep.join(cut[0])!r}. Give decimal=',' if that is "
        "one number, or sep=',' if it is a row name and a value."
    )


def _data_lines(content: bytes, first: int, sep: str, one_column: bool) -> tuple[bytes, np.ndarray]:
    """The lines from number `first` on that are rows of the table, and their numbers."""
    start = 0
    for _ in range(first - 1):
        start = content.index(b"\n", start) + 1
    content = content[start:]
    if one_column:
        # An empty line is how one column's missing value is written, unless the file ends there.
        content = content.rstrip() + b"\n"
        return content, first + np.arange(content.count(b"\n"))
    lines = first + np.arange(content.count(b"\n"))
    empty = rb'(?:[ \t%s]|""|\xc2\xa0)*+(?=\n)' % re.escape(sep.encode())
    starts = [match.start() + 1 for match in re.finditer(rb"\n" + empty, content)]
    pieces, dropped, done, line = [], [], 0, 0
    for start in [0, *starts] if re.match(empty, content) else starts:
        pieces.append(content[done:start])
        line += pieces[-1].count(b"\n")
        dropped.append(line)
        done, line = content.index(b"\n", start) + 1, line + 1
    return b"".join([*pieces, content[done:]]) if dropped else content, np.delete(lines, dropped)


def _parse(content: bytes, lines: np.ndarray, file: Path, sep: str, names: range, **more: Any) -> Any:
    parse = partial(
        pd.read_csv,
        sep=sep,
        header=None,
        names=names,
        index_col=False,
        keep_default_na=False,
        skipinitialspace=True,
        skip_blank_lines=False,
        float_precision="round_trip",
        low_memory=False,
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pd.errors.ParserWarning)
        try:
            return parse(io.BytesIO(content), **more)
        except pd.errors.ParserError as error:
            number = 1
            for number, cells in _records(content, sep, file):
                if any(map(trim, cells[len(names) :])):
                    raise _too_long(file, lines[number - 1]) from None
            if "EOF inside string" in str(error):
                raise _open_quote(file, lines[number - 1]) from None
        # What is left is rows of uneven length. A first row of full width lets pandas pad or cut them.
        padding = sep.encode().join([b'""'] * len(names)) + b"\n"
        try:
            frame = parse(io.BytesIO(padding + content), **{"usecols": names, **more})
        except ValueError as error:
            raise ClicError(f"Cannot read {file} as a table: {str(error).strip()}") from None
        return frame.iloc[1:].reset_index(drop=True)


def _warn_of_short_rows(content: bytes, lines: np.ndarray, last: pd.Series, sep: str, file: Path) -> None:
    """A row that ends early may have lost a cell anywhere, or be the end of a cut file."""
    if not (suspects := np.flatnonzero(last.isna())).size:
        return
    texts, mark = content.split(b"\n"), sep.encode()
    if short := [lines[row] for row in suspects.tolist() if texts[row].count(mark) < last.name]:
        warn(
            f"Line {short[0]} of {file} has fewer cells than there are column names ({len(short):,} such lines "
            "in all). Its last columns are taken as missing: check that no cell was left out before them."
        )


def _too_long(file: Path, line: int) -> ClicError:
    return ClicError(
        f"Line {line} of {file} has more cells than there are column names. Put quotes around cells that hold "
        "the separator, or give sep= or header_row=."
    )


def _open_quote(file: Path, line: int) -> ClicError:
    return ClicError(f"A quote near line {line} of {file} is never closed. Close or remove it.")
