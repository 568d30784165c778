"""Matrix Market files, and the folders and HDF5 files of 10x Genomics, as sparse tables."""

import re
import warnings
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from clic import limits
from clic.errors import ClicError
from clic.tables.doubts import attach, note
from clic.tables.formats.grid import numbered_names
from clic.tables.formats.options import Options
from clic.tables.formats.text import decompressor
from clic.tables.ids import check_ids, check_size
from clic.tables.sparse import sound, sparse_columns, unique_names

_BANNER = re.compile(
    r"%%?matrixmarket\s+matrix\s+(coordinate|array)\s+(real|double|integer|pattern)\s+(general|(?:skew-)?symmetric)"
)
_ENDING = re.compile(r"\.(mtx|tsv|txt)(?:\.(?:gz|bz2|xz))?$")


def _files(folder: Path, *kinds: str) -> list[Path]:
    """Those with these endings, compressed or not. macOS leaves a hidden twin of each file in archives."""
    endings = {path: _ENDING.search(path.name) for path in sorted(folder.iterdir()) if not path.name.startswith(".")}
    return [path for path, ending in endings.items() if ending and ending[1] in kinds]


def _words(path: Path) -> Counter[str]:
    return Counter(re.findall(r"[^\W_]+", _ENDING.sub("", path.name).lower()))


def find_matrix(folder: Path) -> Path:
    found = _files(folder, "mtx")
    found = [path for path in found if "matrix.mtx" in path.name] or found
    if len({_ENDING.sub("", path.name) for path in found}) == 1:
        return found[0]
    if found:
        raise ClicError(f"{folder} holds several matrices, such as {found[0].name} and {found[-1].name}. Name one.")
    deeper = next(folder.glob("*/matrix.mtx*"), None)
    hint = f"Did you mean {deeper.parent}?" if deeper else "Name a table's file, or a folder of 10x Genomics."
    raise ClicError(f"{folder} is a directory without a matrix.mtx. {hint}")


def read_matrix(file: Path, options: Options) -> pd.DataFrame:
    """Cells by genes if the barcodes and features lie beside the matrix; otherwise the matrix as it is."""
    barcodes, features = _beside(file, "barcodes"), _beside(file, "features", "genes")
    matrix, some = _load(file), barcodes is not None or features is not None
    if barcodes is None or features is None:
        absent = "barcodes.tsv" if barcodes is None else "features.tsv"
        problem = f"There is no {absent} or {absent}.gz beside {file}. Keep the three files in one folder."
    elif (lengths := (len(features), len(barcodes))) in (matrix.shape, matrix.shape[::-1]):
        matrix = matrix if matrix.shape == lengths else matrix.T  # kallisto writes a row for each cell.
        return _cells_by_genes(matrix, barcodes[0].tolist(), features, file, options)
    else:
        problem = (
            f"{file} has {matrix.shape[0]:,} rows and {matrix.shape[1]:,} columns, but beside it are "
            f"{len(features):,} features and {len(barcodes):,} barcodes. Take all three files from one run."
        )
    if file.name.startswith("matrix.mtx") or (some and "matrix.mtx" in file.name):
        raise ClicError(problem)
    if some:
        note(f"{problem} Without barcodes and features, the matrix is read as it is, with numbered rows.")
    matrix = matrix.T if options.transpose else matrix
    check_size(matrix.shape, str(file))
    return sparse_columns(matrix, pd.RangeIndex(matrix.shape[0]), numbered_names(matrix.shape[1]))


def read_hdf5(file: Path, options: Options) -> pd.DataFrame:
    """The one file in which Cell Ranger also writes the matrix, barcodes and features."""
    import h5py
    from scipy import sparse

    with h5py.File(file) as stored:
        if "matrix/features/name" not in stored:
            raise ClicError(f"{file} is an HDF5 file, but not a matrix of Cell Ranger 3 or later. Save it as .h5ad.")
        group = stored["matrix"]
        try:
            genes, cells = group["shape"][:].tolist()
            _require_room(file, genes, cells, len(group["data"]))
            matrix = sparse.csc_array(tuple(group[part][:] for part in ("data", "indices", "indptr")), (genes, cells))
            features = [group["features"][field].asstr()[:] for field in ("id", "name", "feature_type")]
            barcodes = group["barcodes"].asstr()[:]
            if len(barcodes) != cells or set(map(len, features)) != {genes}:
                raise ValueError("its barcodes or features do not fit its matrix")
        except (KeyError, TypeError, ValueError) as error:
            raise ClicError(f"{file} is damaged ({error}). Make or copy it again.") from None
    return _cells_by_genes(sound(matrix, str(file)), barcodes, pd.DataFrame(features).T, file, options)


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
    """SciPy's own reader cuts a value short at what it does not expect, and some files crash it."""
    with file.open("rb") as raw:
        opener = decompressor(raw.read(10)) or open
    try:
        with opener(file, "rt", encoding="utf-8-sig", errors="replace") as lines:
            if not (banner := _BANNER.match(next(lines, "").lower())):
                raise ValueError("its first line is not that of a matrix of real numbers")
            sizes = [int(size) for size in next((x for x in lines if x.strip() and x[0] != "%"), "").split()]
            if len(sizes) != (2 if banner[1] == "array" else 3) or min(sizes) < 0:
                raise ValueError("it does not give its size")
            _require_room(file, *sizes)
            with warnings.catch_warnings(action="ignore", category=UserWarning):  # There may be no entries.
                entries = np.loadtxt(lines, comments="%", ndmin=2)
        return _assemble(entries, sizes, file, *banner.groups())
    except ValueError as error:
        reason = str(error).partition("; use `usecols`")[0].rstrip(".")
        raise ClicError(f"Cannot read {file} as a Matrix Market file: {reason}.") from None


def _assemble(entries: np.ndarray, sizes: list[int], file: Path, layout: str, field: str, symmetry: str) -> Any:
    from scipy import sparse

    shape, skew, width = (sizes[0], sizes[1]), symmetry.startswith("skew"), 3 - (field == "pattern")
    if layout == "array":  # Column by column, and of a symmetric matrix only the lower triangle.
        across, down = (
            np.indices(shape[::-1]).reshape(2, -1) if symmetry == "general" else np.triu_indices(shape[0], skew)
        )
        sizes, width = [*sizes, len(down)], 1
    if len(entries) != sizes[2] or (len(entries) and entries.shape[1] != width):
        raise ValueError(
            f"it should have {sizes[2]:,} lines of {width} numbers, not {len(entries):,} of {entries.shape[1]}"
        )
    entries = entries.reshape(-1, width)
    if layout == "coordinate":
        places = entries[:, :2]
        if (bad := ~((places >= 1) & (places <= shape) & (places == places.round())).all(axis=1)).any():
            raise ValueError(f"entry {bad.argmax() + 1:,} is in no row or column of its {shape[0]:,} by {shape[1]:,}")
        down, across = places.T.astype(np.int32) - 1
    values = np.ones(len(entries)) if field == "pattern" else entries[:, -1]
    if field == "integer" and (values == values.round()).all() and (most := abs(values).max(initial=0)) < 2**53:
        values = values.astype(np.int32 if most < 2**31 else np.int64)
    if symmetry != "general":
        off = down != across
        down, across = np.append(down, across[off]), np.append(across, down[off])
        values = np.append(values, -values[off] if skew else values[off])
    if repeats := len(values) - (matrix := sparse.csc_array((values, (down, across)), shape)).nnz:
        note(f"{file} gives some cells more than once ({repeats:,} repeats in all). Their values are added up.")
    matrix.eliminate_zeros()
    return matrix


def _beside(file: Path, *kinds: str) -> pd.DataFrame | None:
    """The list whose name, apart from its kind, has the most words of the matrix's name and no others."""
    own = _words(file)
    lists = [p for kind in kinds for p in _files(file.parent, "tsv", "txt") if _words(p) - own == Counter([kind])]
    if not lists:
        return None
    path = max(lists, key=lambda path: _words(path).total())
    try:
        return pd.read_csv(path, sep="\t", header=None, dtype=str, na_filter=False)
    except ValueError as error:
        raise ClicError(f"Cannot read {path}: {str(error).strip().rstrip('.')}.") from None
