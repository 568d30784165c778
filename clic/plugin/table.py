"""`Table`: one view's columns, as a kernel receives them."""

from collections.abc import Iterable
from fnmatch import fnmatchcase
from functools import cached_property
from typing import Any

import attrs
import numpy as np
import pandas as pd

from clic.errors import ClicError
from clic.tables.selection import Origin, Repeats
from clic.tables.sparse import SparseFrame
from clic.validation import suggest


@attrs.frozen(eq=False)
class Table:
    """Each column is float64 with NaN for missing, or a pandas Categorical of strings.

    Attributes:
        view: the view's name.
        covariates: the columns that the kernel conditions on, as asked for by `Kernel.covariates`.
        is_new: whether these are rows to predict for, rather than rows of the fit.
        power: the power to which the view's likelihood is raised; see `Prepared.power`.
        adjust: the columns whose effect is the same in every cluster; see `Prepared.adjusted`.
    """

    view: str
    _values: pd.DataFrame | SparseFrame
    covariates: pd.DataFrame
    is_new: bool = False
    _fitted: "Table | None" = None
    _notes: list[str] = attrs.Factory(list)
    power: float = attrs.field(default=1.0, kw_only=True)
    adjust: pd.DataFrame = attrs.field(
        default=attrs.Factory(lambda self: self.covariates.iloc[:, :0], takes_self=True), kw_only=True
    )
    _repeats: Repeats | None = attrs.field(default=None, kw_only=True)
    _remarks: tuple[str, ...] = attrs.field(default=(), kw_only=True)  # warnings raised while reading the data
    _origin: Origin = attrs.field(factory=Origin, kw_only=True)

    @cached_property
    def values(self) -> pd.DataFrame:
        """The columns that the kernel models, one row an entity. This makes a sparse view dense."""
        if isinstance(self._values, SparseFrame):
            return pd.DataFrame(self.numbers(), self.index, self._values.columns, copy=False)
        return self._values

    @property
    def fitted(self) -> "Table":
        """The whole table of the fit. Take centres, scales and levels from it, so that new rows match."""
        return self if self._fitted is None else self._fitted

    @property
    def index(self) -> pd.Index:
        """The entities' ids."""
        return self._values.ids if isinstance(self._values, SparseFrame) else self._values.index

    @property
    def columns(self) -> list[str]:
        return self._values.columns.tolist()

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of entities and of columns."""
        return self._values.shape

    @property
    def sparse(self) -> Any:
        """`values` as a float64 SciPy CSR array if the view is sparse, and otherwise None. Do not write to it.

        It holds no NaN: an entity that is not `observed` has an empty row. New rows may be dense where the
        fitted ones are sparse, and the reverse.
        """
        return self._values.matrix if isinstance(self._values, SparseFrame) else None

    @property
    def records(self) -> "Table":
        """For a kernel that takes `long` tables, every row: those of entity i are `offsets[i]` to `offsets[i + 1]`.

        `values` and `covariates` then hold each entity's means, for summaries and plots.
        """
        if self._repeats is None:
            return self
        rows, fitted = self._repeats.rows, None if self._fitted is None else self._fitted.records
        own, given, adjust = (rows.reindex(columns=f.columns) for f in (self._values, self.covariates, self.adjust))
        return attrs.evolve(self, values=own, covariates=given, adjust=adjust, fitted=fitted, repeats=None)

    @property
    def offsets(self) -> np.ndarray:
        """Where each entity's rows begin in `records`, and then their total."""
        return np.arange(self.shape[0] + 1) if self._repeats is None else self._repeats.offsets

    def observed(self) -> np.ndarray:
        """For each entity, whether it has any value in the view. A row of zeros has."""
        if isinstance(self._values, SparseFrame):
            return self._values.present & bool(self.shape[1])
        return self._values.notna().to_numpy(bool).any(axis=1)

    def numbers(self) -> np.ndarray:
        """`values` as a new dense (entity, column) array; text is an error that names its place."""
        if isinstance(self._values, SparseFrame):
            return self._values.to_dense(self.view)
        return self._as_numbers(self._values)

    def covariate_numbers(self) -> np.ndarray:
        """`covariates` as a new (entity, covariate) array."""
        return self._as_numbers(self.covariates)

    def select(self, columns: Iterable[str], covariates: Iterable[str] | None = None) -> "Table":
        """The same rows with fewer columns, given by name or pattern. Covariates stay unless given."""
        kept = self.covariates if covariates is None else self.covariates[self._matching(self.covariates, covariates)]
        names = self._matching(self._values, columns)
        own = self._values.take_columns(names) if isinstance(self._values, SparseFrame) else self._values[names]
        return attrs.evolve(self, values=own, covariates=kept)

    def take(self, rows: np.ndarray | slice) -> "Table":
        """The entities at these places, or where these flags are true. `fitted` is as it was given."""
        at, own = np.arange(self.shape[0])[rows], self._values
        return attrs.evolve(
            self,
            values=own.take_rows(at, self.index[at]) if isinstance(own, SparseFrame) else own.iloc[rows],
            covariates=self.covariates.iloc[rows],
            adjust=self.adjust.iloc[rows],
            repeats=None if self._repeats is None else self._repeats.take(at),
        )

    def error(self, message: str) -> ClicError:
        """An error to raise, which names the view."""
        return ClicError(f"View {self.view!r}: {message}")

    def warn(self, message: str) -> None:
        """Tell the user now and in the fit's summary. Call it from `Kernel.parts`, which runs once."""
        self._notes.append(f"View {self.view!r}: {message}")

    def place(self, row: int, column: str) -> str:
        """A cell, in words."""
        (entity,) = self.index[row : row + 1].tolist()
        return f"column {column!r}, row {entity!r}"

    def _matching(self, frame: pd.DataFrame | SparseFrame, patterns: Iterable[str]) -> list[str]:
        names, found = dict.fromkeys(frame.columns.tolist()), []
        for pattern in patterns:
            matches = [pattern] if pattern in names else [n for n in names if fnmatchcase(n, pattern)]
            if not matches:
                raise self.error(f"it has no column {pattern!r}. {suggest(pattern, names, 'columns')}")
            found += matches
        return list(dict.fromkeys(found))

    def _as_numbers(self, frame: pd.DataFrame) -> np.ndarray:
        text = [name for name, kind in frame.dtypes.items() if isinstance(kind, pd.CategoricalDtype)]
        decoded = frame.assign(**{name: self._decoded(frame[name]) for name in text}) if text else frame
        return np.array(decoded, dtype=float, order="C")

    def _decoded(self, column: pd.Series) -> np.ndarray:
        """Booleans and categories that are numbers, as numbers."""
        levels = pd.Series([{"False": "0", "True": "1"}.get(x, x) for x in column.cat.categories], dtype=object)
        codes = column.cat.codes.to_numpy()
        numbers = np.append(pd.to_numeric(levels, errors="coerce").to_numpy(float), np.nan)[codes]
        if (wrong := np.flatnonzero((codes >= 0) & ~np.isfinite(numbers))).size:
            raise self.error(
                f"{self.place(wrong[0], column.name)} holds the text {column.iloc[wrong[0]]!r} where the kernel "
                "needs a number. Correct the value, or give the column a Categorical kernel."
            )
        return numbers
