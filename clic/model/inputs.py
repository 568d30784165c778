"""The user's data as one `Table` for each of a model's views."""

from typing import Any

from clic import tables
from clic.model.config import Model
from clic.plugin.table import Table


def select_tables(model: Model, data: Any, *, id: str | None = None) -> dict[str, Table]:
    """Each view's columns, from anything that `clic.sample` takes as data."""
    selection = tables.select(
        data,
        {name: view.columns for name, view in model.views.items()},
        {name: tuple(view.kernel.covariates()) for name, view in model.views.items()},
        id=id,
        as_text={name: view.kernel.text_columns(view.columns) for name, view in model.views.items()},
        adjust={name: view.adjust for name, view in model.views.items()},
    )
    return {
        name: Table(
            name,
            frame[list(selection.columns[name])],
            frame[list(selection.extra[name])],
            adjust=frame[list(selection.adjust[name])],
        )
        for name, frame in selection.tables.items()
    }
