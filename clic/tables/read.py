"""`read_table`: a file of any supported kind, as a data frame."""

import gzip
import os
import zlib
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from clic.errors import ClicError, describe_os_error
from clic.tables.decode import to_utf8
from clic.tables.delimited import read_delimited, require_room
from clic.tables.finish import finish
from clic.tables.options import Options, check_options
from clic.tables.parquet import read_parquet
from clic.tables.workbook import read_workbook

_HEAD_BYTES = 1 << 20
_WORKBOOKS = {b"PK\x03\x04": "openpyxl", b"\xd0\xcf\x11\xe0": "xlrd"}
_FOREIGN = {
    b"\x89HDF": "an HDF5 or NetCDF file",
    b"CDF\x01": "a NetCDF file",
    b"CDF\x02": "a NetCDF file",
    b"%PDF": "a PDF document",
    b"\xfd7zXZ": "an xz archive",
    b"BZh9": "a bzip2 archive",
    b"ARROW1": "an Arrow file",
}


def read_table(
    path: str | os.PathLike[str],
    *,
    id: str | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    thousands: str | None = None,
    encoding: str | None = None,
    header_row: int | None = None,
    sheet: str | int | None = None,
    missing: str | float | Iterable[str | float] | None = None,
    categorical: str | Iterable[str] | None = None,
) -> pd.DataFrame:
    """Read delimited text (also gzipped), an Excel workbook or a Parquet file. What is not given is detected.

    A column with a typo or ambiguous numbers comes back as text, and is an error only if a view uses it.

    Args:
        path: the file.
        id: the column of entity ids, which becomes the index. By default, the row names if there are any.
        sep: the character between cells, or "tab" or "space".
        decimal: the decimal mark, "." or ",".
        thousands: the mark that groups digits.
        encoding: the text encoding, such as "cp1250".
        header_row: the line or row of the column names, counted from 1; 0 if there are no names.
        sheet: a workbook's sheet, by name or by number counted from 1.
        missing: the values that mean missing, in place of the usual ones; an empty cell always does.
        categorical: names or patterns of columns to keep as categories, spelled as written.
    """
    options = check_options(
        id=id,
        sep=sep,
        decimal=decimal,
        thousands=thousands,
        encoding=encoding,
        header_row=header_row,
        sheet=sheet,
        missing=missing,
        categorical=categorical,
    )
    if not isinstance(path, str | os.PathLike):
        raise ClicError(f"path must be the path of a file, not {type(path).__name__}.")
    return read_file(path, options)


def read_file(path: str | os.PathLike[str], options: Options) -> pd.DataFrame:
    """Read a file as the kind that its first bytes show, whatever its name."""
    file = Path(os.path.expanduser(path))
    try:
        with file.open("rb") as stream:
            head = stream.read(_HEAD_BYTES)
            if engine := _WORKBOOKS.get(head[:4]):
                return finish(read_workbook(file, engine, options), options)
            if options.sheet is not None:
                raise ClicError(f"{file} is not an Excel workbook, so it has no sheets. Leave out sheet=.")
            if head.startswith(b"PAR1\x15"):
                return read_parquet(file, options)
            if head.startswith(b"\x1f\x8b"):
                content = _unzip(file)
            else:
                _refuse_foreign(file, head)
                require_room(file, head, file.stat().st_size)
                content = head + stream.read()
    except (OSError, EOFError, zlib.error) as error:
        raise describe_os_error("read", file, error) from None
    content = to_utf8(content, options.encoding, file)
    return finish(read_delimited(content, file, options), options)


def _refuse_foreign(file: Path, head: bytes) -> None:
    for magic, kind in _FOREIGN.items():
        if head.startswith(magic):
            raise ClicError(f"{file} is {kind}, not a table. Save the table as CSV, Excel or Parquet.")


def _unzip(file: Path) -> bytes:
    with file.open("rb") as packed, gzip.open(packed) as stream:
        pieces = [stream.read(_HEAD_BYTES)]
        size = len(pieces[0])
        # The size that gzip records wraps at 4 GB, so the compression so far gives the estimate.
        while piece := stream.read(8 * _HEAD_BYTES):
            pieces.append(piece)
            size += len(piece)
            require_room(file, pieces[0], size * file.stat().st_size / packed.tell())
    return b"".join(pieces)
