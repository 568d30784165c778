"""Columns as numbers: categories as codes, and design matrices to condition on."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any, NamedTuple

import attrs
import numpy as np
import pandas as pd

from clic import ClicError
from clic.plugin import Table, are_codes, compiled
from clic_plugins.kernels.common.scaling import Scaling, outlying_values
from clic_plugins.kernels.common.screening import independent, report

# Categories as codes, whether a column holds them as text or as numbers.


def spelled(number: float | np.floating) -> str:
    """A number as the name of a category."""
    return repr(float(number) + 0.0).removesuffix(".0")


def as_categories(column: pd.Series) -> pd.Categorical:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.array
    return pd.Categorical(column + 0.0).rename_categories(spelled)


def codes_of(table: Table, column: pd.Series, levels: Sequence[str], advice: str) -> np.ndarray:
    """Each value's position among the fit's `levels`, or -1 if it is missing. Any other is an error, with `advice`."""
    found = as_categories(column)
    codes = np.append(pd.Index(levels, dtype=object).get_indexer(found.categories), -1)[found.codes]
    if (unknown := np.flatnonzero((codes < 0) & (found.codes >= 0))).size:
        raise table.error(
            f"{table.place(unknown[0], column.name)} is {found[unknown[0]]!r}, a category that the fit never saw. "
            + advice
        )
    return codes


@compiled
def answered(codes: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Those of `rows` whose code is not missing, and their codes."""
    kept, own, count = np.empty(len(rows) + 1, np.int32), np.empty(len(rows) + 1, np.int64), 0
    for row in rows:
        kept[count], own[count] = row, codes[np.uint32(row)]
        count += own[count] >= 0
    return kept[:count], own[:count]


# Design matrices: columns to condition on, as numbers.

MAX_TERMS = 300  # of `adjust`
_MOST_BATCHES = 12  # More than other codes: a needless effect for each level costs little, and a wrong line much.
_UNSEEN = "Its effect is unknown: leave this view's columns out of the row, or fit again with such rows."


def terms(table: Table, frame: pd.DataFrame, fitted: pd.DataFrame) -> tuple[list[str], np.ndarray]:
    """The names and values of `frame`'s terms. Categories give an indicator of each level of `fitted` but the first."""
    names, columns = [], [np.empty((len(frame), 0))]
    for name, known in fitted.items():
        if isinstance(known.dtype, pd.CategoricalDtype):
            levels = list(known.cat.categories)
            codes, shown = codes_of(table, frame[name], levels, _UNSEEN)[:, None], range(len(levels) > 1, len(levels))
            names += [f"{name}={levels[code]}" for code in shown]
            columns.append(np.where(codes < 0, np.nan, codes == np.array(shown, int)))
        else:
            names.append(name)
            columns.append(attrs.evolve(table, covariates=frame[[name]]).covariate_numbers())
    return names, np.hstack(columns)


class Design(NamedTuple):
    """`table.adjust` for these rows, with the levels, centres and scales of the fit.

    Attributes:
        names: the terms, without those that are constant or follow from earlier ones.
        basis: (entity, term). It spans the centred terms, and over the fitted rows with data its columns are
            uncorrelated, with mean 0 and variance 1. A row with no data in the view may have zeros.
        to_effects: (term, term). It turns coefficients of the basis into effects of the terms, in their units.
        dropped: the terms that are not among `names`.
    """

    names: list[str]
    basis: np.ndarray
    to_effects: np.ndarray
    dropped: list[str]

    @classmethod
    def of(cls, table: Table) -> "Design":
        if not table.adjust.shape[1]:
            return cls([], np.empty((len(table.adjust), 0)), np.empty((0, 0)), [])
        _require_complete(table)
        table = _codes_as_categories(table)
        known = _with_data(table.fitted)
        names, fitted = terms(table, known, known)
        scaling = Scaling.of(fitted, standardize=True)
        fitted = scaling.apply(fitted)
        centre = fitted.mean(axis=0)
        covariance = (fitted - centre).T @ (fitted - centre) / len(fitted)
        kept = independent(covariance)
        if kept.any() and kept.sum() + 1 >= len(fitted):
            raise table.error(
                f"adjust has {kept.sum()} terms for {len(fitted)} rows with data, which leaves nothing to cluster. "
                "Adjust for fewer columns, or merge levels."
            )
        whitening = np.linalg.inv(np.linalg.cholesky(covariance[kept][:, kept])).T
        given = table.adjust.where(pd.Series(table.observed(), table.adjust.index) | _known(table, known), axis=0)
        basis = np.nan_to_num(scaling.apply(terms(table, given, known)[1]) - centre)[:, kept] @ whitening
        labels = np.array(names, dtype=object)
        return cls(labels[kept].tolist(), basis, whitening / scaling.scale[kept, None], labels[~kept].tolist())

    def fit(self, values: np.ndarray) -> np.ndarray:
        """(term, column) least-squares coefficients of (entity, column) `values`, but for missing and outlying ones."""
        values = np.where(outlying_values(values), np.nan, values)
        seen, x = ~np.isnan(values), np.column_stack([np.ones(len(values)), self.basis])
        x[~seen.any(axis=1)] = 0.0
        # The ridge is a trace of one row. It settles terms that a column's observed rows leave open.
        level = np.nansum(values, axis=0) / np.maximum(seen.sum(axis=0), 1)
        gram, cross = x.T @ x + 1e-6 * np.eye(x.shape[1]), x.T @ np.where(seen, values - level, 0.0)
        found, lacking = np.linalg.solve(gram, cross), ~seen & (x[:, :1] > 0)
        for j in np.flatnonzero(lacking.any(axis=0)):
            found[:, j] = np.linalg.solve(gram - x[lacking[:, j]].T @ x[lacking[:, j]], cross[:, j])
        return found[1:]

    def residuals(self, values: np.ndarray) -> np.ndarray:
        """`values` with the terms regressed out. Each column keeps its level."""
        return values - self.basis @ self.fit(values) if self.names else values


def review_design(table: Table) -> None:
    """Tell the user of terms that get no effect. Call it from `Kernel.parts`."""
    report(table, Design.of(table).dropped, "constant, or implied by the other terms of adjust", "no effect is fitted")


def _codes_as_categories(table: Table) -> Table:
    """Batches are often numbered, and a straight line through their numbers would leave most of their effect."""
    fitted = table.fitted
    numbers = fitted.adjust.select_dtypes("number")
    codes = numbers.columns[are_codes(numbers, _MOST_BATCHES) & (numbers.nunique() > 2)].tolist()

    def converted(each: Table) -> pd.DataFrame:
        return each.adjust.assign(**{name: as_categories(each.adjust[name]) for name in codes})

    if not codes:
        return table
    return attrs.evolve(table, adjust=converted(table), fitted=attrs.evolve(fitted, adjust=converted(fitted)))


def _require_complete(table: Table) -> None:
    if (lacking := np.argwhere(table.adjust.isna().to_numpy() & table.observed()[:, None])).size:
        row, column = lacking[0]
        raise table.error(
            f"{table.place(row, table.adjust.columns[column])} is missing, and the view is adjusted for that column, "
            "which has no model. Fill it in, drop the row, or set the row's values in this view to missing."
        )


def _with_data(fitted: Table) -> pd.DataFrame:
    """The rows of `fitted.adjust` that have data in the view, with only the levels that they have."""
    known = fitted.adjust[fitted.observed()]
    levels = {name: column.cat.remove_unused_categories() for name, column in known.select_dtypes("category").items()}
    sizes = {name: len(levels[name].cat.categories) - 1 if name in levels else 1 for name in known}
    if sum(sizes.values()) > MAX_TERMS:
        widest = max(sizes, key=sizes.__getitem__)
        cause = f" The column {widest!r} has {sizes[widest] + 1:,} levels." if sizes[widest] > 1 else ""
        raise fitted.error(
            f"adjust is limited to {MAX_TERMS} terms, and there are {sum(sizes.values()):,}.{cause} "
            "Merge levels, or adjust for a few summaries such as principal components."
        )
    return pd.DataFrame({name: levels.get(name, column) for name, column in known.items()})


def _known(table: Table, known: pd.DataFrame) -> pd.Series:
    """Whether each row's levels all have an effect. If the row has no data, it does not need one."""
    found = pd.Series(True, table.adjust.index)
    for name, column in known.select_dtypes("category").items():
        found &= table.adjust[name].isin(column.cat.categories)
    return found


# A check of arguments that several kernels share.


def as_name(value: Any, name: str) -> str:
    """One column's name."""
    if not isinstance(value, str | Integral):
        raise ClicError(f"{name} must be a column's name, not {value!r}.")
    return str(value)
