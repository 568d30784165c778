"""Files whose columns have their types already: Parquet, and those of SPSS, Stata and SAS."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from clic import limits
from clic.errors import ClicError, import_extra
from clic.tables.cells import parse_numbers, sorted_levels, spell
from clic.tables.doubts import note
from clic.tables.formats.grid import Grid, Marks, categorical_names, finish, no_rows, transpose
from clic.tables.formats.options import Options
from clic.tables.frames import from_table
from clic.tables.ids import ONE_ROW_EACH, check_ids, check_size, has_ids, index_by

_BEGINNINGS = {
    "sav": re.compile(rb"\$FL[23]@\(#\)"),
    "dta": re.compile(rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01\0"),
    "sas7bdat": re.compile(rb"\0{12}\xc2\xea\x81\x60"),
    "xport": re.compile(rb"HEADER RECORD\*{7}LIB"),
    "por": re.compile(rb".{0,60}SPSS PORT FILE", re.DOTALL),
}
_PROGRAMS = {"sav": "SPSS", "por": "SPSS", "dta": "Stata", "sas7bdat": "SAS", "xport": "SAS"}
_NO_ANSWER = re.compile(
    r"\b(?:refus(?:ed|al)|(?:do ?n.?t|not) known?|unknown|no (?:answer|response)"
    r"|not (?:applicable|asked|answered|stated))\b"
    r"|\b(?:missing(?: values?| data)?|refuse|n/?a|dk)\W*$",
    re.IGNORECASE,
)


def finish_typed(frame: pd.DataFrame, options: Options, title: str) -> pd.DataFrame:
    """Of the options, `id`, `missing`, `categorical` and `transpose` apply."""
    if not len(frame):
        raise no_rows(title)
    frame = without_missing(frame, options)
    if options.transpose:
        if has_ids(frame):
            frame = frame.rename_axis(frame.index.name or "").reset_index(allow_duplicates=True)
        cells = frame.set_axis(range(frame.shape[1]), axis=1)
        grid = Grid(cells, frame.columns.tolist(), np.arange(len(frame)) + 1, Marks(".", True, True), title, "row", {})
        return finish(transpose(grid, options), options._replace(id=None))
    if options.id is not None and (options.id in frame.columns or not (options.lenient and has_ids(frame))):
        frame = index_by(frame, options.id, title)
        frame.index = check_ids(frame.index, title, ONE_ROW_EACH)
    return frame if options.lenient else with_categories(frame, options.categorical, title)


def with_categories(frame: pd.DataFrame, patterns: tuple[str, ...], title: str) -> pd.DataFrame:
    """`frame` with the columns that match as categories. Each pattern must match one."""
    for name in categorical_names(frame.columns.tolist(), Options(categorical=patterns), title):
        if isinstance(column := frame[name], pd.Series) and not isinstance(column.dtype, pd.CategoricalDtype):
            text = column.map(spell, na_action="ignore")
            frame[name] = pd.Categorical(text, categories=sorted_levels(text.dropna()))
    return frame


def without_missing(frame: pd.DataFrame, options: Options) -> pd.DataFrame:
    if not options.missing:
        return frame
    return frame.mask(frame.isin([*options.missing, *parse_numbers(options.missing)[0]]))


def read_parquet(file: Path) -> pd.DataFrame:
    pyarrow = import_extra("pyarrow", "parquet", f"Reading {file}")
    try:
        with import_extra("pyarrow.parquet", "parquet", f"Reading {file}").ParquetFile(file) as stored:
            rows, columns = stored.metadata.num_rows, stored.metadata.num_columns
            check_size((rows, columns), str(file))
            limits.require_memory(16 * rows * columns, f"Reading {file}", "Keep fewer rows or columns in it.")
            return from_table(stored.read().to_pandas(), None, None).frame
    except MemoryError:
        raise
    except pyarrow.ArrowException as error:
        raise ClicError(f"Cannot read {file} as Parquet: {str(error).rstrip('.')}. Write it again.") from None


def statistical_format(head: bytes) -> str | None:
    """pyreadstat's name for the format of a file that begins so."""
    return next((name for name, beginning in _BEGINNINGS.items() if beginning.match(head)), None)


def read_statistical(file: Path, format: str, options: Options) -> pd.DataFrame:
    """What the file declares missing is missing, and a column whose values all have labels holds categories."""
    pyreadstat = import_extra("pyreadstat", "stats", f"Reading {file}")
    read, given = getattr(pyreadstat, f"read_{format}"), {"encoding": options.encoding} if format != "por" else {}
    try:
        described = read(str(file), metadataonly=True, **given | ({"user_missing": True} if format == "sav" else {}))[1]
        declared = described.missing_ranges
        shape = (described.number_rows or 0, described.number_columns)
        check_size(shape, str(file))
        size = max(32 * shape[0] * shape[1], 4 * file.stat().st_size)
        limits.require_memory(size, f"Reading {file}", "Keep fewer rows or columns in it.")
        frame, described = read(str(file), **given)
        labels = described.variable_value_labels
        if format == "sas7bdat" and (catalog := _catalog_of(file)):
            formats = pyreadstat.read_sas7bcat(str(catalog), **given)[1].value_labels
            labels = {name: formats[used] for name, used in described.variable_to_label.items() if used in formats}
    except (ClicError, MemoryError):
        raise
    except Exception as error:  # Its types of error differ by version.
        raise ClicError(
            f"Cannot read {file} as a file of {_PROGRAMS[format]}: {str(error).rstrip('.')}. "
            "Save it again, or give encoding= if its text is at fault."
        ) from None
    frame = without_missing(frame.mask(frame.isin([""])), options)
    for name in frame.columns:
        if name == options.id:
            frame[name] = frame[name].map(spell, na_action="ignore")
        elif name in labels:
            ranges = declared.get(name, ())
            own = {c: label for c, label in labels[name].items() if not any(r["lo"] <= c <= r["hi"] for r in ranges)}
            frame[name] = _labelled(frame[name], own, described.variable_measure.get(name), file, options)
    return frame


def _catalog_of(file: Path) -> Path | None:
    """SAS keeps value labels in a file of their own."""
    return next(
        (path for path in (file.with_suffix(".sas7bcat"), file.with_name("formats.sas7bcat")) if path.exists()), None
    )


def _labelled(column: pd.Series, labels: dict[Any, str], measure: str | None, file: Path, options: Options) -> Any:
    column = column.mask(column.isin([code for code, label in labels.items() if label in (options.missing or ())]))
    codes = sorted(column.dropna().unique().tolist())
    for code in codes:
        if _NO_ANSWER.search(labels.get(code, "")):
            note(
                f"In {file}, column {column.name!r} has the value {spell(code)}, labelled {labels[code]!r}, which the "
                f"file does not declare missing. If it is, give missing={labels[code]!r}."
            )
    if not all(code in labels for code in codes):
        return column
    # An answer that nobody gave is a level too. Stata and SAS write their codes for missing as letters.
    missing = options.missing or ()
    offered = [
        code
        for code, label in labels.items()
        if isinstance(code, str) == (isinstance(codes[0], str) if codes else False)
        and not (_NO_ANSWER.search(label) or label in missing or spell(code) in (*missing, "", "nan"))
    ]
    codes = sorted({*codes, *offered})
    names = [labels[code] for code in codes]
    if len(set(names)) < len(names):
        names = [f"{name} ({spell(code)})" for name, code in zip(names, codes, strict=True)]
    places = pd.Index(codes).get_indexer(column) if codes else np.full(len(column), -1)
    return pd.Categorical.from_codes(places, names, ordered=measure == "ordinal")
