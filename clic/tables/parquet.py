"""Parquet files, whose columns have their types already."""

from pathlib import Path

import pandas as pd

from clic import limits
from clic.errors import ClicError
from clic.tables.extras import import_extra
from clic.tables.frames import from_table
from clic.tables.ids import check_size


def read_parquet(file: Path) -> pd.DataFrame:
    pyarrow = import_extra("pyarrow", "parquet", file)
    try:
        with import_extra("pyarrow.parquet", "parquet", file).ParquetFile(file) as stored:
            rows, columns = stored.metadata.num_rows, stored.metadata.num_columns
            check_size((rows, columns), str(file))
            limits.require_memory(16 * rows * columns, f"Reading {file}", "Keep fewer rows or columns in it.")
            return from_table(stored.read().to_pandas(), None, None).frame
    except MemoryError:
        raise
    except pyarrow.ArrowException as error:
        raise ClicError(f"Cannot read {file} as Parquet: {str(error).rstrip('.')}. Write it again.") from None
