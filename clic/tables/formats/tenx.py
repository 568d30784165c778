"""Matrix Market files, and the folders and HDF5 files of 10x Genomics, as sparse tables."""

import gzip
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from clic import limits
from clic.errors import ClicError, import_extra
from clic.tables.doubts import attach
from clic.tables.formats.grid import numbered_names
from clic.tables.formats.options import Options
from clic.tables.ids import check_ids, check_size
from clic.tables.sparse import sparse_columns, unique_names

_MATRIX = "matrix.mtx"


def find_matrix(folder: Path) -> Path:
    found = sorted(path for ending in ("", ".gz") for path in folder.glob(f"*{_MATRIX}{ending}"))
    if len({path.name.removesuffix(".gz") for path in found}) == 1:
        return found[0]
    if found:
        raise ClicError(f"{folder} holds several matrices, such as {found[0].name} and {found[-1].name}. Name one.")
    deeper = next(folder.glob(f"*/{_MATRIX}*"), None)
    hint = f"Did you mean {deeper.parent}?" if deeper else "Name a table's file, or a folder of 10x Genomics."
    raise ClicError(f"{folder} is a directory without a {_MATRIX}. {hint}")


def read_matrix(file: Path, options: Options) -> pd.DataFrame:
    """Cells by genes if the barcodes and features lie beside the matrix; otherwise the matrix as it is."""
    barcodes, features = _beside(file, "barcodes"), _beside(file, "features", "genes")
    if barcodes is None and features is None and not file.name.startswith(_MATRIX):
        matrix = _load(file).T if options.transpose else _load(file)
        check_size(matrix.shape, str(file))
        return sparse_columns(matrix, pd.RangeIndex(matrix.shape[0]), numbered_names(matrix.shape[1]))
    if barcodes is None or features is None:
        absent = "barcodes.tsv" if barcodes is None else "features.tsv"
        raise ClicError(f"There is no {absent} or {absent}.gz beside {file}. Keep the three files in one folder.")
    if (matrix := _load(file)).shape != (len(features), len(barcodes)):
        raise ClicError(
            f"{file} has {matrix.shape[0]:,} rows and {matrix.shape[1]:,} columns, but beside it are "
            f"{len(features):,} features and {len(barcodes):,} barcodes. Take all three files from one run."
        )
    return _cells_by_genes(matrix, barcodes[0].tolist(), features, file, options)


def read_hdf5(file: Path, options: Options) -> pd.DataFrame:
    """The one file in which Cell Ranger also writes the matrix, barcodes and features."""
    from scipy import sparse

    with import_extra("h5py", "omics", f"Reading {file}").File(file) as stored:
        if "matrix/features/name" not in stored:
            raise ClicError(f"{file} is an HDF5 file, but not a matrix of Cell Ranger 3 or later. Save it as .h5ad.")
        group = stored["matrix"]
        genes, cells = group["shape"][:].tolist()
        _require_room(file, genes, cells, len(group["data"]))
        matrix = sparse.csc_array(tuple(group[part][:] for part in ("data", "indices", "indptr")), (genes, cells))
        features = [group["features"][field].asstr()[:] for field in ("id", "name", "feature_type")]
        return _cells_by_genes(matrix, group["barcodes"].asstr()[:], pd.DataFrame(features).T, file, options)


def _cells_by_genes(matrix: Any, barcodes: Any, features: pd.DataFrame, file: Path, options: Options) -> pd.DataFrame:
    cells = check_ids(pd.Index(barcodes), f"the barcodes of {file}", "Give each cell its own.")
    names, _ = unique_names(features[min(1, features.shape[1] - 1)], str(file))  # A gene and its antibody share one.
    if options.transpose:
        return sparse_columns(matrix, names, cells)
    frame = sparse_columns(matrix.T, cells.rename(options.id), names)
    if features.shape[1] > 2:
        attach(frame, groups={kind: names[features[2] == kind].tolist() for kind in features[2].unique()})
    return frame


def _require_room(file: Path, rows: int, columns: int, entries: int | None = None) -> None:
    check_size((max(rows, columns), min(rows, columns)), str(file))
    size = 48 * (rows * columns if entries is None else entries) + 200 * (rows + columns)
    limits.require_memory(size, f"Reading {file}", "Use the filtered matrix, or fewer cells.")


def _load(file: Path) -> Any:
    from scipy import io, sparse

    opener = gzip.open if file.suffix == ".gz" else open
    try:
        with opener(file, "rb") as stream:
            sizes = next(line for line in stream if line.strip() and not line.startswith(b"%"))
        _require_room(file, *map(int, sizes.split()))
        with opener(file, "rb") as stream:
            matrix = sparse.coo_array(io.mmread(stream))
    except (ValueError, TypeError, OverflowError, StopIteration) as error:
        raise ClicError(
            f"Cannot read {file} as a Matrix Market file: {str(error).rstrip('.') or 'it is empty'}."
        ) from None
    return matrix.astype(np.int32) if matrix.dtype.kind == "i" and abs(matrix.data).max(initial=0) < 2**31 else matrix


def _beside(file: Path, *kinds: str) -> pd.DataFrame | None:
    prefix = file.name.rpartition(_MATRIX)[0]
    for path in (file.with_name(f"{prefix}{kind}.tsv{ending}") for kind in kinds for ending in ("", ".gz")):
        if _MATRIX in file.name and path.exists():
            try:
                return pd.read_csv(path, sep="\t", header=None, dtype=str, na_filter=False)
            except ValueError as error:
                raise ClicError(f"Cannot read {path}: {str(error).strip().rstrip('.')}.") from None
    return None
