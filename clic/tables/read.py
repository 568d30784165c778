"""`read_table`: a file of any supported kind, as a data frame."""

import lzma
import os
import zipfile
import zlib
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from clic.errors import ClicError, describe_os_error, warn
from clic.tables.containers import container_frame, is_container_file
from clic.tables.doubts import attach, notes_of, taking_notes
from clic.tables.formats.delimited import cut_series_matrix, read_delimited
from clic.tables.formats.grid import Grid, finish
from clic.tables.formats.grid import transpose as transpose_grid
from clic.tables.formats.options import Options, check_options
from clic.tables.formats.tenx import find_matrix, read_hdf5, read_matrix
from clic.tables.formats.text import HEAD_BYTES, to_utf8, unpack
from clic.tables.formats.typed import finish_typed, read_parquet, read_statistical, statistical_format, with_categories
from clic.tables.formats.workbook import read_workbook, workbook_engine
from clic.tables.suspicions import looks_transposed, missing_codes


class TableFile(os.PathLike[str]):
    """A path that carries options of `read_table`, to be read when the model's own are known too."""

    def __init__(self, path: str, **options: Any) -> None:
        self.path, self.options = path, _given(check_options(**options))

    def __fspath__(self) -> str:
        return self.path

    def __str__(self) -> str:
        return self.path


def _given(options: Options) -> dict[str, Any]:
    return {name: value for name, value in options._asdict().items() if value != Options._field_defaults[name]}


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
    transpose: bool = False,
    data_row: int | None = None,
) -> pd.DataFrame:
    """Read a table from a file. What is not given is detected.

    It reads delimited text (also compressed), Excel, Parquet, SPSS, Stata and SAS files, GEO series matrices,
    and the matrix of a 10x folder or an .h5ad file, which gives a sparse table of cells by genes.

    A column with a typo or ambiguous numbers comes back as text, and is an error only if a view uses it.

    Args:
        path: the file, or a 10x folder.
        id: the column of entity ids, which becomes the index. By default, the row names if there are any.
        sep: the character between cells, or "tab" or "space".
        decimal: the decimal mark, "." or ",".
        thousands: the mark that groups digits.
        encoding: the text encoding, such as "cp1250".
        header_row: the line or row of the column names, counted from 1; 0 if there are no names.
        sheet: a workbook's sheet, by name or by number counted from 1.
        missing: the values that mean missing, in place of the usual ones; an empty cell always does.
        categorical: names or patterns of columns to keep as categories, spelled as written.
        transpose: whether the file has a column for each entity. `id` then names the column of feature names,
            by default the first; `categorical` names features.
        data_row: the line or row of the first entity, counted from 1. Rows between it and the names are skipped.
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
        transpose=transpose,
        data_row=data_row,
    )
    if not isinstance(path, str | os.PathLike):
        raise ClicError(f"path must be the path of a file, not {type(path).__name__}.")
    if is_container_file(path):
        if given := _given(options):
            raise ClicError(f"{path} says itself how it is to be read. Leave out the option {next(iter(given))}.")
        return container_frame(path)
    frame = read_file(path, options)
    for doubt in [*notes_of(frame), *missing_codes(frame), *([] if transpose else looks_transposed(frame, str(path)))]:
        warn(doubt)
    return frame


def read_file(path: str | os.PathLike[str], options: Options) -> pd.DataFrame:
    """The file's table, with the notes on its reading attached."""
    file = Path(os.path.expanduser(path))
    own = path.options if isinstance(path, TableFile) else {}
    declared = own.get("categorical", ())
    options = options._replace(**own)._replace(categorical=(*options.categorical, *declared))
    try:
        with taking_notes() as notes:
            frame = _read(find_matrix(file) if file.is_dir() else file, options)
    except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, NotImplementedError) as error:
        raise describe_os_error("read", file, error) from None
    except MemoryError:
        raise ClicError(f"There is not enough memory to read {file}. Keep fewer rows or columns in it.") from None
    frame = with_categories(frame, declared, str(file))
    attach(frame, notes=notes)
    return frame


def _read(file: Path, options: Options) -> pd.DataFrame:
    """Read a file as the kind that its first bytes show, whatever its name."""
    with file.open("rb") as stream:
        head = stream.read(HEAD_BYTES)
        if engine := workbook_engine(file, head):
            return _finish(read_workbook(file, engine, options), options)
        if options.sheet is not None:
            raise ClicError(f"{file} is not an Excel workbook, so it has no sheets. Leave out sheet=.")
        if head.startswith(b"PAR1\x15"):
            return finish_typed(read_parquet(file), options, str(file))
        if format := statistical_format(head):
            return finish_typed(read_statistical(file, format, options), options, str(file))
        if reader := _matrix_reader(file, head):
            if options.missing or (options.categorical and not options.lenient):
                raise ClicError(f"{file} is a matrix of numbers, to which missing= and categorical= do not apply.")
            return reader(file, options)
        content = to_utf8(unpack(file, stream, head), options.encoding, file)
    content, options = cut_series_matrix(content, file, options)
    return _finish(read_delimited(content, file, options), options)


def _matrix_reader(file: Path, head: bytes) -> Callable[[Path, Options], pd.DataFrame] | None:
    if b"%matrixmarket" in head[:17].lower() or file.name.endswith((".mtx.gz", ".mtx.bz2", ".mtx.xz")):
        return read_matrix
    return read_hdf5 if head.startswith(b"\x89HDF") and file.suffix == ".h5" else None


def _finish(grid: Grid, options: Options) -> pd.DataFrame:
    if options.transpose:
        return finish(transpose_grid(grid, options), options._replace(id=None))
    return finish(grid, options)
