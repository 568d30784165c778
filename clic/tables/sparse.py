"""Matrices with named rows and columns, which stay sparse, or on disk until a view uses them."""

from collections.abc import Callable, Iterable, Sequence
from itertools import count
from typing import Any, NamedTuple

import attrs
import numpy as np
import pandas as pd

from clic import limits
from clic.errors import ClicError

# Kernels that work on dense numbers hold about this many copies of them.
_DENSE_COPIES = 4


class SparseFrame(NamedTuple):
    """What a pandas frame of sparse columns is, without its cost for each column.

    Attributes:
        matrix: a float64 CSR array with sorted indices, and no NaN, stored zero or repeated entry.
        present: for each row, whether the entity has values. The other rows are empty.
    """

    matrix: Any
    present: np.ndarray
    ids: pd.Index
    columns: pd.Index

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.ids), len(self.columns)

    def take_rows(self, rows: np.ndarray, ids: pd.Index) -> "SparseFrame":
        """The rows at these places, called `ids`. The place -1 gives a missing row."""
        present = np.append(self.present, False)[rows]
        kept = self.matrix[rows[present]]
        lengths = np.zeros(len(rows) + 1, kept.indptr.dtype)
        lengths[1:][present] = np.diff(kept.indptr)
        starts = np.cumsum(lengths, dtype=lengths.dtype)
        return SparseFrame(csr(kept.data, kept.indices, starts, len(self.columns)), present, ids, self.columns)

    def take_columns(self, names: Sequence[str]) -> "SparseFrame":
        places = self.columns.get_indexer(names)
        if np.array_equal(places, np.arange(len(self.columns))):
            return self
        matrix = self.matrix[:, places]
        matrix.sort_indices()
        return self._replace(matrix=matrix, columns=self.columns[places])

    def equals(self, other: Any) -> bool:
        return (
            isinstance(other, SparseFrame)
            and self.ids.equals(other.ids)
            and self.columns.equals(other.columns)
            and np.array_equal(self.present, other.present)
            and not (self.matrix != other.matrix).nnz
        )

    def to_dense(self, view: str) -> np.ndarray:
        limits.require_memory(
            8 * _DENSE_COPIES * len(self.ids) * len(self.columns),
            f"Making the sparse view {view!r} dense",
            "Use the default kernel, which keeps it sparse, or fewer columns.",
        )
        values = self.matrix.toarray()
        values[~self.present] = np.nan
        return values

    def to_pandas(self, view: str) -> pd.DataFrame:
        """pandas' sparse columns, in which every missing cell takes room."""
        absent = np.flatnonzero(~self.present)
        cells = self.matrix.nnz + len(absent) * len(self.columns)
        limits.require_memory(40 * cells, f"The data of view {view!r} as a frame", "Use the matrix that was fitted.")
        lengths = np.where(self.present, 0, len(self.columns))
        places = np.tile(np.arange(len(self.columns)), len(absent))
        missing = csr(np.full(len(places), np.nan), places, np.append(0, np.cumsum(lengths)), len(self.columns))
        return sparse_columns(self.matrix + missing if len(absent) else self.matrix, self.ids, self.columns)


def csr(values: np.ndarray, places: np.ndarray, starts: np.ndarray, width: int) -> Any:
    from scipy.sparse import csr_array

    return csr_array((values, places, starts), shape=(len(starts) - 1, width))


def sparse_columns(matrix: Any, index: pd.Index, columns: Sequence[str]) -> pd.DataFrame:
    """A SciPy matrix as a pandas frame whose unstored cells are zeros, in every version of pandas."""
    frame = pd.DataFrame.sparse.from_spmatrix(matrix, index, columns)
    return frame if not frame.shape[1] or frame.dtypes.iloc[0].fill_value == 0 else _filled_with_zero(frame)


def _filled_with_zero(frame: pd.DataFrame) -> pd.DataFrame:
    arrays = (column.array for _, column in frame.items())
    filled = [pd.arrays.SparseArray(each.sp_values, sparse_index=each.sp_index, fill_value=0) for each in arrays]
    return pd.DataFrame(dict(enumerate(filled)), frame.index).set_axis(frame.columns, axis=1)


@attrs.frozen(eq=False)
class Matrix:
    """It stands in for a data frame until its columns are chosen."""

    source: Callable[[], Any]
    index: pd.Index
    columns: pd.Index

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.index), len(self.columns)

    def __len__(self) -> int:
        return len(self.index)

    def set_axis(self, index: pd.Index) -> "Matrix":
        return attrs.evolve(self, index=index)

    def load(self, view: str, places: Sequence[int]) -> Any:
        """These columns, as a SciPy matrix or a NumPy array that may be the user's own."""
        values = self.source()
        if values is None:
            raise ClicError(f"View {view!r}: X is empty. Name a layer or an entry of obsm instead.")
        if hasattr(values, "to_memory"):  # A sparse matrix in a backed file.
            _require_room(view, len(values.group["data"]), len(self))
            values = values.to_memory()
        elif is_sparse(getattr(values, "_meta", None)):  # An array of Dask with sparse chunks.
            stored: Any = sum(chunk.nnz for chunk in values.to_delayed().flat)
            _require_room(view, stored.compute(), len(self))
            values = values.compute()
        elif not is_sparse(values) and not isinstance(values, np.ndarray):  # An array in a backed file, or of Dask.
            limits.require_memory(values.dtype.itemsize * values.size, f"Reading view {view!r}", "Use fewer cells.")
            values = values.compute() if hasattr(values, "compute") else np.asarray(values)
        if is_sparse(values):
            _require_room(view, values.nnz, len(self))
            values = sound(values, f"The matrix of view {view!r}")
        return values if np.array_equal(places, np.arange(len(self.columns))) else values[:, np.asarray(places)]


def unique_names(names: Iterable[Any], title: str) -> tuple[pd.Index, tuple[str, ...]]:
    """Genes' names with the repeats numbered as scanpy numbers them, and a warning if there are any."""
    given = pd.Index([str(name) for name in names])
    if given.is_unique:
        return given, ()
    unique, taken, repeats = given.tolist(), set(given), np.flatnonzero(given.duplicated())
    numbers = {name: count(1) for name in given[repeats]}
    for place in repeats:
        while unique[place] in taken:
            unique[place] = f"{given[place]}-{next(numbers[given[place]])}"
        taken.add(unique[place])
    return pd.Index(unique), (
        f"There are duplicate var_names in {title} ({len(repeats):,} in all). Each column is kept, and "
        f"repeats are numbered: the second {given[repeats[0]]!r} is {unique[repeats[0]]!r}.",
    )


def is_sparse(values: Any) -> bool:
    """Whether it is one of SciPy's matrices, told without importing SciPy."""
    return hasattr(values, "tocsr") and hasattr(values, "nnz")


def sound(matrix: Any, title: str) -> Any:
    """A SciPy matrix as CSR or CSC, once its indices are known to be in range. SciPy would crash on them, or worse."""

    def within(indices: np.ndarray, size: int) -> bool:
        return not indices.size or (indices.dtype.kind in "iu" and indices.min() >= 0 and indices.max() < size)

    fine = True
    if matrix.format == "coo":
        fine = all(
            len(i) == len(matrix.data) and within(i, n) for i, n in zip(matrix.coords, matrix.shape, strict=True)
        )
    elif matrix.format in ("csr", "csc", "bsr"):
        shape = np.floor_divide(matrix.shape, getattr(matrix, "blocksize", 1))
        (major, minor), starts = shape[:: -1 if matrix.format == "csc" else 1], matrix.indptr
        fine = len(starts) == major + 1 and starts[0] == 0 and (starts[:-1] <= starts[1:]).all()
        fine = fine and starts[-1] <= len(matrix.indices) == len(matrix.data)
        fine = fine and within(matrix.indices[: starts[-1]], minor)
    if not fine:
        raise ClicError(
            f"{title} is damaged: its indices do not fit its {matrix.shape[0]:,} rows and {matrix.shape[1]:,} "
            "columns. Make or copy it again; indices count from 0."
        )
    return matrix if matrix.format in ("csr", "csc") else sound(matrix.tocsr(), title)


def _require_room(view: str, stored: int, rows: int) -> None:
    limits.require_memory(32 * stored + 24 * rows, f"The sparse view {view!r}", "Use fewer columns or entities.")


def _holds_sparse(sheet: pd.DataFrame | Matrix, places: Sequence[int]) -> bool:
    if isinstance(sheet, Matrix):
        values = sheet.source()
        return is_sparse(values) or hasattr(values, "to_memory") or is_sparse(getattr(values, "_meta", None))
    kinds = sheet.dtypes.to_numpy()[list(places)]
    return all(isinstance(kind, pd.SparseDtype) and kind.kind in "iuf" and kind.fill_value == 0 for kind in kinds)


def _from_pandas(view: str, sheet: pd.DataFrame, places: Sequence[int]) -> Any:
    chosen = sheet if np.array_equal(places, np.arange(sheet.shape[1])) else sheet.take(places, axis=1)
    _require_room(view, int(chosen.sparse.density * chosen.size), len(chosen))
    return chosen.sparse.to_coo()


def take_sparse(view: str, sheet: pd.DataFrame | Matrix, places: Sequence[int]) -> SparseFrame | None:
    """A copy of the columns if they are sparse numbers, and each row has all its values or none."""
    if not _holds_sparse(sheet, places):
        return None
    given = sheet.load(view, places) if isinstance(sheet, Matrix) else _from_pandas(view, sheet, places)
    if not is_sparse(given) or given.dtype.kind not in "iuf":
        return None
    rows, columns = given.tocsr(), sheet.columns[list(places)]
    whole = np.int32 if rows.nnz < 2**31 else np.int64
    matrix = csr(np.array(rows.data, float), np.array(rows.indices, whole), np.array(rows.indptr, whole), len(places))
    matrix.sum_duplicates()
    present = np.ones(len(sheet), bool)
    if matrix.nnz and not np.isfinite([matrix.data.min(), matrix.data.max()]).all():
        odd = np.flatnonzero(~np.isfinite(matrix.data))
        entities = np.searchsorted(matrix.indptr, odd, side="right") - 1
        if np.isinf(matrix.data[odd]).any():
            at = np.isinf(matrix.data[odd]).argmax()
            (entity,) = sheet.index[entities[at] : entities[at] + 1].tolist()
            raise ClicError(
                f"View {view!r}: column {columns[matrix.indices[odd[at]]]!r}, row {entity!r} is infinite "
                f"({matrix.data[odd[at]]}). Replace it with a finite number, or mark it as missing."
            )
        if len(odd) != len(np.unique(entities)) * len(places):
            return None
        present[entities], matrix.data[odd] = False, 0
    matrix.eliminate_zeros()
    return SparseFrame(matrix, present, sheet.index, columns)


def take_dense(view: str, sheet: Matrix, places: Sequence[int]) -> pd.DataFrame:
    values = sheet.load(view, places)
    values = values.toarray() if is_sparse(values) else np.asarray(values)
    return pd.DataFrame(values, sheet.index, sheet.columns[list(places)], copy=False)


def about_blanks(sheet: pd.DataFrame | Matrix, places: Sequence[int]) -> str | None:
    """A warning if pandas' sparse columns leave out what look like zeros, but say that they are missing."""
    if isinstance(sheet, Matrix) or len(places) < 2:
        return None
    if not all(isinstance(k, pd.SparseDtype) and pd.isna(k.fill_value) for k in sheet.dtypes.to_numpy()[list(places)]):
        return None
    if any((sheet.iloc[:, place].array.sp_values == 0).any() for place in places):
        return None
    return (
        "its sparse columns have the fill value NaN and hold no zero, so every cell that is not stored counts as "
        "missing. If those cells are zeros, use frame.fillna(0), or pass the SciPy matrix."
    )
