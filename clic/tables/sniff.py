"""The first rows of delimited text, and the separator that they show."""

import csv
import io
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from clic.errors import ClicError
from clic.tables.cells import is_number, trim
from clic.tables.header import SAMPLE_ROWS, Row
from clic.tables.options import Options

# In order of preference: commas also occur in numbers and text.
SEPARATORS = "\t;,|"
# Stands for the separator of a file with one column.
_NO_SEPARATOR = "\x1f"
_SAMPLE_CELLS = 20_000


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
