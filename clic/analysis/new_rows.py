"""The rows that `Fit.predict` is given, as each view's columns."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from clic import tables
from clic.errors import ClicError, warn
from clic.model.plan import Plan


def _key(name: str) -> str:
    return "".join(filter(str.isalnum, name.casefold()))


def new_frames(plan: Plan, data: Any, id: str | None) -> list[pd.DataFrame]:
    own = {view: table.columns for view, table in plan.tables.items()}
    given = {view: list(table.covariates.columns) for view, table in plan.tables.items()}
    wanted = dict.fromkeys(name for names in [*own.values(), *given.values()] for name in names)
    if isinstance(data, pd.Series) and data.name not in wanted and data.index.isin(wanted).any():
        data = pd.DataFrame([data])  # One row, as from table.iloc[0].
    elif (
        isinstance(data, Mapping)
        and any(name in wanted for name in data)
        and all(map(pd.api.types.is_scalar, data.values()))
    ):
        data = {name: [value] for name, value in data.items()}
    present = [str(name) for name in (data if isinstance(data, Mapping) else getattr(data, "columns", ()))]
    if id is None and (fitted_id := next(iter(plan.tables.values())).values.index.name) in present:
        id = fitted_id
    absent = {_key(name): name for name in wanted.keys() - set(present)}
    for name in present:
        if name not in wanted and _key(name) in absent:
            warn(
                f"The column {name!r} is ignored, and {absent[_key(name)]!r} counts as missing. "
                "Rename it if they are the same."
            )
    text = {
        view: [name for frame in (table.values, table.covariates) for name in frame.select_dtypes("category")]
        for view, table in plan.tables.items()
    }
    selection = tables.select(data, own, given, id=id, as_text=text, partial=True)
    if not any(selection.columns.values()) and not any(selection.extra.values()):
        raise ClicError(
            f"The new data have none of the fit's columns, such as {', '.join(map(repr, list(wanted)[:5]))}."
        )
    return [selection.tables[view] for view in plan.tables]
