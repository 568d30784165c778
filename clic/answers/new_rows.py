"""The rows that `Fit.predict` is given, as each view's table."""

from collections.abc import Collection, Mapping
from typing import Any

import attrs
import numpy as np
import pandas as pd

from clic.answers.new_columns import match_columns
from clic.errors import ClicError, warn
from clic.model.inputs import as_tables, long_views
from clic.model.plan import Plan
from clic.plugin.table import Table
from clic.tables.cells import parse_numbers
from clic.tables.containers import is_container
from clic.tables.finder import Finder
from clic.tables.selection import Request, take
from clic.tables.sources import gather

_TRUTH = {"false": "0", "true": "1"}


def new_tables(plan: Plan, data: Any, id: str | None) -> list[Table]:
    """A table for each view, with those of its columns that `data` has."""
    fitted, long = plan.tables, long_views(plan.model)
    wanted = {name for table in fitted.values() for name in (*table.columns, *table.covariates)}
    data = _as_rows(data, wanted)
    if id is None and (fitted_id := next(iter(fitted.values())).index.name) in _names_in(data):
        id = fitted_id
    levels = {view: _levels(table) for view, table in fitted.items()}
    finder = Finder(gather(data, id, levels, wanted, bool(long)), partial=True)
    requests = {}
    for view, (own, given) in match_columns(plan, finder).items():
        text = {column for column, name in (own | given).items() if name in levels[view]}
        requests[view] = Request(own, given, (), text, view in long)
    return [_conformed(table, levels[view]) for view, table in as_tables(take(finder, requests, warn)).items()]


def _as_rows(data: Any, wanted: Collection[str]) -> Any:
    """One row may be a Series, as from `table.iloc[0]`, or a dict of values."""
    if isinstance(data, pd.Series):
        names_columns, is_column = data.index.astype(str).isin(wanted), str(data.name) in wanted
        if is_column and names_columns.all() and len(data) > 1:
            raise ClicError(f"The Series {data.name!r} could be one row or one column. Pass a DataFrame.")
        return pd.DataFrame([data]) if names_columns.any() and not is_column else data
    is_row = isinstance(data, Mapping) and all(map(pd.api.types.is_scalar, data.values()))
    if is_row and any(str(name) in wanted for name in data):
        return {name: [value] for name, value in data.items()}
    return data


def _names_in(data: Any) -> list[str]:
    if isinstance(data, Mapping):
        return [*map(str, data), *(name for value in data.values() for name in _names_in(value))]
    table = data.obs if is_container(data) else data
    return [str(name) for name in getattr(table, "columns", ())]


def _levels(table: Table) -> dict[str, list[str]]:
    """The categories of each column that has them."""
    frames = [table.covariates] if table.sparse is not None else [table.values, table.covariates]
    return {name: list(frame[name].cat.categories) for frame in frames for name in frame.select_dtypes("category")}


def _as_numbers(levels: list[str]) -> np.ndarray:
    """NaN for a word."""
    return parse_numbers([_TRUTH.get(level.casefold(), level) for level in levels])[0]


def _conformed(table: Table, levels: Mapping[str, list[str]]) -> Table:
    """The same values in the fitted types: 1, 1.0, "1" and True are one value, as a number or as a category."""

    def conform(frame: pd.DataFrame) -> pd.DataFrame:
        text = frame.select_dtypes("category")
        return frame.assign(**{name: _like_fitted(column.array, levels.get(name)) for name, column in text.items()})

    repeats = table._repeats and table._repeats._replace(rows=conform(table._repeats.rows))
    table = attrs.evolve(table, covariates=conform(table.covariates), repeats=repeats)
    return table if table.sparse is not None else attrs.evolve(table, values=conform(table.values))


def _like_fitted(column: pd.Categorical, levels: list[str] | None) -> Any:
    """What cannot be converted stays as it is, for the kernel to name in its error."""
    names = list(column.categories)
    numbers = _as_numbers(names)
    if levels is None:
        return np.append(numbers, np.nan)[column.codes] if np.isfinite(numbers).all() else column
    known = pd.Series(levels, _as_numbers(levels), dtype=object)
    known = known[known.index.notna() & ~known.index.duplicated(keep=False)]
    names = [name if name in levels else known.get(number, name) for name, number in zip(names, numbers, strict=True)]
    order = pd.Index(list(dict.fromkeys([*levels, *names])))
    return pd.Categorical.from_codes(np.append(order.get_indexer(names), -1)[column.codes], order, column.ordered)
