"""Delimited text: its lines are cut down to the table, and pandas parses them."""

import io
import re
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from clic.errors import ClicError
from clic.tables.cells import is_number, trim
from clic.tables.doubts import note
from clic.tables.finish import Grid, id_place, label_place, no_rows, numbered_names
from clic.tables.footer import count_footer
from clic.tables.ids import check_size
from clic.tables.marks import detect_marks
from clic.tables.options import Options, matching
from clic.tables.sniff import detect_separator, first_rows, open_quote, records
from clic.tables.subheader import read_heading

# From 3.1 on, pandas parses floats exactly unasked, and deprecates the option.
_EXACT = {"float_precision": "round_trip"} if pd.__version__.startswith(("2.", "3.0.")) else {}
_DECLARED = re.compile(rb'"?sep=([^\w\n"\x80-\xff])"?[,;\t ]*\n', re.IGNORECASE)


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
