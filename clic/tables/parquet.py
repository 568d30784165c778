"""Parquet files, whose columns have their types already."""

from pathlib import Path

import pandas as pd

from clic import limits
from clic.errors import ClicError
from clic.tables.cells import parse_numbers, sorted_levels, spell
from clic.tables.finish import categorical_names, no_rows
from clic.tables.frames import from_table
from clic.tables.ids import check_ids, check_size, has_ids, index_by
from clic.tables.options import Options


def read_parquet(file: Path, options: Options) -> pd.DataFrame:
    """The file's table. Of the options, `id`, `missing` and `categorical` apply."""
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        raise ClicError(
            f"Reading {file} needs pyarrow. Install it with: pip install 'clic-multiview[parquet]'"
        ) from None
    title = str(file)
    try:
        with pyarrow.parquet.ParquetFile(file) as stored:
            rows, columns = stored.metadata.num_rows, stored.metadata.num_columns
            check_size((rows, columns), title)
            limits.require_memory(16 * rows * columns, f"Reading {file}", "Keep fewer rows or columns in it.")
            frame = from_table(stored.read().to_pandas(), None, None).frame
    except pyarrow.ArrowException as error:
        raise ClicError(f"Cannot read {file} as Parquet: {str(error).rstrip('.')}. Write it again.") from None
    if not len(frame):
        raise no_rows(title)
    if options.id is not None and (options.id in frame.columns or not (options.lenient and has_ids(frame))):
        frame = index_by(frame, options.id, title)
        frame.index = check_ids(frame.index, title, "Give each entity one row and its own id.")
    if options.missing:
        numbers = parse_numbers(options.missing)[0]
        frame = frame.mask(frame.isin([*options.missing, *numbers]))
    for name in categorical_names(frame.columns.tolist(), options, title):
        if not options.lenient and not isinstance(frame[name].dtype, pd.CategoricalDtype):
            text = frame[name].map(spell, na_action="ignore")
            frame[name] = pd.Categorical(text, categories=sorted_levels(text.dropna()))
    return frame
