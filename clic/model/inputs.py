"""The user's data as one `Table` for each of a model's views."""

from typing import Any

import attrs

from clic import tables
from clic.errors import ClicError, warn
from clic.model.artefacts import about_artefacts
from clic.model.config import Model
from clic.plugin.table import Table


def select_tables(model: Model, data: Any, *, id: str | None = None) -> dict[str, Table]:
    """Each view's columns, from anything that `clic.sample` takes as data. Warnings travel with the tables."""
    remarks: list[str] = []
    known = {name: [view.known] if view.known else [] for name, view in model.views.items()}
    try:
        selection = tables.select(
            data,
            {name: view.columns for name, view in model.views.items()},
            {name: (*view.kernel.covariates(), *known[name]) for name, view in model.views.items()},
            id=id,
            as_text={
                name: (*view.kernel.text_columns(view.columns), *known[name]) for name, view in model.views.items()
            },
            adjust={name: view.adjust for name, view in model.views.items()},
            long=long_views(model),
            report=remarks.append,
        )
    except ClicError:
        for remark in remarks:  # One may be the error's cause.
            warn(remark)
        raise
    found = as_tables(selection)
    remarks += about_artefacts(found)
    return {name: attrs.evolve(table, remarks=tuple(remarks)) for name, table in found.items()}


def long_views(model: Model) -> list[str]:
    return [name for name, view in model.views.items() if view.kernel.long()]


def as_tables(selection: tables.Selection) -> dict[str, Table]:
    return {
        name: Table(
            name,
            selection.sparse[name] if name in selection.sparse else frame[list(selection.columns[name])],
            frame[list(selection.extra[name])],
            adjust=frame[list(selection.adjust[name])],
            repeats=selection.repeats.get(name),
            origin=selection.origins[name],
        )
        for name, frame in selection.tables.items()
    }
