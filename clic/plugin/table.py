"""`Table`: one view's columns, as a kernel receives them."""

from collections.abc import Iterable
from fnmatch import fnmatchcase
from typing import Any

import attrs
import numpy as np
import pandas as pd

from clic.errors import ClicError
from clic.validation import suggest


@attrs.frozen(eq=False)
class Table:
    """Each column is float64 with NaN for missing, or a pandas Categorical of strings.

    Attributes:
        view: the view's name.
        values: the columns that the kernel models, one row an entity.
        covariates: the columns that it conditions on, as asked for by `Kernel.covariates`.
        is_new: whether these are rows to predict for, rather than rows of the fit.
        power: the power to which the view's likelihood is raised; see `Prepared.power`.
        adjust: the columns whose effect is the same in every cluster; see `Prepared.adjusted`.
    """

    view: str
    values: pd.DataFrame
    covariates: pd.DataFrame
    is_new: bool = False
    _fitted: "Table | None" = None
    _notes: list[str] = attrs.Factory(list)
    power: float = attrs.field(default=1.0, kw_only=True)
    adjust: pd.DataFrame = attrs.field(
        default=attrs.Factory(lambda self: self.covariates.iloc[:, :0], takes_self=True), kw_only=True
    )

    @property
    def fitted(self) -> "Table":
        """The whole table of the fit. Take centres, scales and levels from it, so that new rows match."""
        return self if self._fitted is None else self._fitted

    @property
    def columns(self) -> list[str]:
        return list(self.values.columns)

    @property
    def sparse(self) -> Any:
        """`values` as a SciPy CSR array if the view is sparse, and otherwise None."""
        return None

    def observed(self) -> np.ndarray:
        """For each entity, whether it has any value in the view."""
        return self.values.notna().to_numpy().any(axis=1)

    def numbers(self) -> np.ndarray:
        """`values` as a new (entity, column) array; text is an error that names its place."""
        return self._as_numbers(self.values)

    def covariate_numbers(self) -> np.ndarray:
        """`covariates` as a new (entity, covariate) array."""
        return self._as_numbers(self.covariates)

    def select(self, columns: Iterable[str], covariates: Iterable[str] | None = None) -> "Table":
        """The same rows with fewer columns, given by name or pattern. Covariates stay unless given."""
        kept = self.covariates if covariates is None else self._matching(self.covariates, covariates)
        return attrs.evolve(self, values=self._matching(self.values, columns), covariates=kept)

    def error(self, message: str) -> ClicError:
        """An error to raise, which names the view."""
        return ClicError(f"View {self.view!r}: {message}")

    def warn(self, message: str) -> None:
        """Tell the user now and in the fit's summary. Call it from `Kernel.parts`, which runs once."""
        self._notes.append(f"View {self.view!r}: {message}")

    def place(self, row: int, column: str) -> str:
        """A cell, in words."""
        (entity,) = self.values.index[row : row + 1].tolist()
        return f"column {column!r}, row {entity!r}"

    def _matching(self, frame: pd.DataFrame, patterns: Iterable[str]) -> pd.DataFrame:
        names, found = dict.fromkeys(frame.columns), []
        for pattern in patterns:
            matches = [pattern] if pattern in names else [n for n in names if fnmatchcase(n, pattern)]
            if not matches:
                raise self.error(f"it has no column {pattern!r}. {suggest(pattern, names, 'columns')}")
            found += matches
        return frame[list(dict.fromkeys(found))]

    def _as_numbers(self, frame: pd.DataFrame) -> np.ndarray:
        text = [name for name, kind in frame.dtypes.items() if isinstance(kind, pd.CategoricalDtype)]
        return np.array(frame.assign(**{name: self._decoded(frame[name]) for name in text}), dtype=float, order="C")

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
