"""Delimited text: its separator is found, its lines are cut down to the table, and pandas parses them."""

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

from clic.errors import ClicError
from clic.tables.cells import is_number, trim
from clic.tables.doubts import note
from clic.tables.formats.grid import Grid, detect_marks, id_place, label_place, no_rows, numbered_names
from clic.tables.formats.layout import SAMPLE_ROWS, Row, count_footer, read_heading
from clic.tables.formats.options import Options, matching
from clic.tables.formats.text import SEPARATORS
from clic.tables.ids import check_size

# From 3.1 on, pandas parses floats exactly unasked, and deprecates the option.
_EXACT = {"float_precision": "round_trip"} if pd.__version__.startswith(("2.", "3.0.")) else {}
_DECLARED = re.compile(rb'"?sep=([^\w\n"\x80-\xff])"?[,;\t ]*\n', re.IGNORECASE)

# Stands for the separator of a file with one column.
_NO_SEPARATOR = "\x1f"
_SAMPLE_CELLS = 20_000

_BEGIN, _END = b"!series_matrix_table_begin", b"\n!series_matrix_table_end"


def read_delimited(content: bytes, file: Path, options: Options) -> Grid:
    """The cells of UTF-8 `content`. Clean numeric columns are parsed already, and the others are text."""
    sep = options.sep
    if declared := _DECLARED.match(content):
        sep, content = sep or declared[1].decode(), content[declared.end() - 1 :]
    sep = sep or detect_separator(content, file, options)
    rows = first_rows(content, sep, file, options)
    names, groups, start = read_heading(rows, options, str(file))
    if not (body := [cells for _, cells in rows[start:]]):
        raise no_rows(str(file))
    width = max(map(len, body))
    names = names or numbered_names(width)
    if _has_row_names(names, body, commas=sep == "," and not options.sep and b'\n"' not in content[:100_000]):
        names = ["", *names]
    width = max(width, len(names))
    check_size((0, width), str(file))

    above = rows[start - 1]
    first = above[0] + 1 + sum(cell.count("\n") for cell in above[1]) if start else rows[0][0]
    ids = label_place(names, options) if options.transpose else id_place(names, options, str(file))
    content, lines, blank_row = _data_lines(content, first, sep, one_column=width == 1)
    if b'"' not in content:
        check_size((len(lines), width), str(file))
    if blank_row and ids is None:
        note(
            f"Line {blank_row} of {file} has only empty cells. Such lines are skipped, so the rows after it "
            "get lower numbers. Write NA in one cell to keep the row, or name the entities with id=."
        )
    marks = detect_marks((cell for cells in body for cell in cells), sep, options)
    categorical = set() if options.transpose else matching(names, options.categorical)
    parse = partial(_parse, content, lines, file, sep, range(width))
    frame = parse(
        decimal=marks.decimal,
        dtype={place: object for place, name in enumerate(names) if name in categorical or place == ids},
        na_values=options.missing_cells,
    )
    if ids is not None and frame[ids].hasnans:  # An id such as "NA" is an id.
        frame[ids] = parse(usecols=[ids], dtype=object, na_filter=False)[ids]
    if len(frame) != len(lines):  # Some cells hold line breaks.
        lines = lines[[number - 1 for number, _ in records(content, sep, file)]]
    elif len(names) > 1:
        _note_short_rows(content, lines, frame[len(names) - 1], count_footer(frame, lines), sep, file)
    if width > len(names):
        beyond = frame.iloc[:, len(names) :].map(lambda cell: pd.notna(cell) and trim(str(cell)) != "")
        if (long := beyond.any(axis=1).to_numpy()).any():
            raise _too_long(file, lines[long.argmax()])
        frame = frame.iloc[:, : len(names)]
    return Grid(frame, names, lines, marks, str(file), "line", groups)


def _has_row_names(names: list[str], body: list[list[str]], commas: bool) -> bool:
    """R writes no name above its row names. With bare `commas`, a surplus cell may be half of a number."""
    if any(len(cells) != len(names) + 1 for cells in body) or not any(cells[-1] for cells in body):
        return False
    firsts = [cells[0] for cells in body]
    if commas and all(map(is_number, firsts)):
        return firsts == [str(number) for number in range(1, len(body) + 1)]
    return len(set(firsts)) == len(firsts)


def _data_lines(content: bytes, first: int, sep: str, one_column: bool) -> tuple[bytes, np.ndarray, int]:
    """The table's lines from number `first` on, their numbers, and that of a skipped row of empty cells."""
    start = 0
    for _ in range(first - 1):
        start = content.index(b"\n", start) + 1
    content = content[start:]
    if one_column:
        # An empty line is how one column's missing value is written, unless the file ends there.
        content = content.rstrip() + b"\n"
        return content, first + np.arange(content.count(b"\n")), 0
    lines = first + np.arange(content.count(b"\n"))
    empty = rb'(?:[ \t%s]|""|\xc2\xa0)*+(?=\n)' % re.escape(sep.encode())
    starts = [match.start() + 1 for match in re.finditer(rb"\n" + empty, content)]
    pieces, dropped, done, line, blank_row = [], [], 0, 0, 0
    for start in [0, *starts] if re.match(empty, content) else starts:
        pieces.append(content[done:start])
        line += pieces[-1].count(b"\n")
        dropped.append(line)
        done = content.index(b"\n", start) + 1
        if not blank_row and sep != " " and sep.encode() in content[start:done]:
            blank_row = first + line
        line += 1
    lines = np.delete(lines, dropped)
    return b"".join([*pieces, content[done:]]), lines, blank_row if (lines > blank_row).any() else 0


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
        low_memory=False,
        **_EXACT,
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pd.errors.ParserWarning)
        try:
            return parse(io.BytesIO(content), **more)
        except pd.errors.ParserError as error:
            if "out of memory" in str(error):
                raise MemoryError from None
            number = 1
            for number, cells in records(content, sep, file):
                if any(map(trim, cells[len(names) :])):
                    raise _too_long(file, lines[number - 1]) from None
            if "EOF inside string" in str(error):
                raise open_quote(file, lines[number - 1]) from None
        # What is left is rows of uneven length. A first row of full width lets pandas pad or cut them.
        padding = sep.encode().join([b'""'] * len(names)) + b"\n"
        try:
            frame = parse(io.BytesIO(padding + content), **{"usecols": names, **more})
        except ValueError as error:
            raise ClicError(f"Cannot read {file} as a table: {str(error).strip()}") from None
        return frame.iloc[1:].reset_index(drop=True)


def _note_short_rows(content: bytes, lines: np.ndarray, last: pd.Series, footer: int, sep: str, file: Path) -> None:
    """A row that ends early may have lost a cell anywhere, or be the end of a cut file."""
    if not (suspects := np.flatnonzero(last.isna())).size:
        return
    texts, mark = content.split(b"\n"), sep.encode()
    rows = suspects[suspects < len(lines) - footer].tolist()
    if short := [lines[row] for row in rows if texts[row].count(mark) < last.name]:
        note(
            f"Line {short[0]} of {file} has fewer cells than there are column names ({len(short):,} such "
            "lines in all). Its last columns are taken as missing: "
            "check that no cell was left out before them."
        )


def _too_long(file: Path, line: int) -> ClicError:
    return ClicError(
        f"Line {line} of {file} has more cells than there are column names. Put quotes around cells that "
        "hold the separator, or give sep= or header_row=."
    )


def records(content: bytes, sep: str, file: Path) -> Iterator[Row]:
    reader = csv.reader(map(bytes.decode, io.BytesIO(content)), delimiter=sep, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            yield number, cells
            number = reader.line_num + 1
    except csv.Error:
        raise open_quote(file, number) from None


def first_rows(content: bytes, sep: str, file: Path, options: Options) -> list[Row]:
    """The first rows that have content."""
    rows, seen = [], 0
    for number, cells in records(content, sep, file):
        if any(trimmed := [trim(cell) for cell in cells]):
            rows.append((number, trimmed[:-1] if sep == " " and not trimmed[-1] else trimmed))
            seen += len(cells)
        enough = len(rows) >= SAMPLE_ROWS or (seen > _SAMPLE_CELLS and len(rows) >= 12)
        if enough and number > max(options.header_row or 0, options.data_row or 0) + 10:
            break
    return rows


def detect_separator(content: bytes, file: Path, options: Options) -> str:
    """The separator that cuts the most rows into the same number of cells."""
    best, best_share, best_rows = _NO_SEPARATOR, 0.0, []
    head = content[: 1 << 22]
    for sep in (mark for mark in SEPARATORS + " " if mark.encode() in head):
        if sep == " " and (best_share or file.suffix.lower() in (".csv", ".tsv")):
            break
        try:
            sample = first_rows(content, sep, file, options)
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


def open_quote(file: Path, line: int) -> ClicError:
    return ClicError(f"A quote near line {line} of {file} is never closed. Close or remove it.")


def cut_series_matrix(content: bytes, file: Path, options: Options) -> tuple[bytes, Options]:
    """The table alone, on its own line numbers, and the options to read it with. Other text is left as it is."""
    if not content.startswith((b"!", b'"!')) or (begin := content.find(_BEGIN)) < 0:
        return content, options
    begin, end = content.index(b"\n", begin), content.find(_END, begin)
    if end < 0:
        raise ClicError(f"{file} is cut short: it has no line {_END.decode().strip()}. Download it again.")
    if content.count(b"\n", begin, end) < 2:
        raise ClicError(
            f"{file} describes its samples but holds no values, as is usual for sequencing series. "
            "Use the table among the series' supplementary files."
        )
    table = b"\n" * content.count(b"\n", 0, begin) + content[begin : end + 1]
    if b"ID_REF" in content[begin : begin + 10] and (options.id is None or options.lenient):
        options = options._replace(id="ID_REF")
    return table, options
