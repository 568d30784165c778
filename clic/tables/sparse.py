"""A view's columns as a sparse matrix: a zero is a zero, and an entity is either there or missing."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from clic import limits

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
