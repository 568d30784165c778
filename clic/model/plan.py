"""A model meets a table: each view's columns are found, and its kernel is chosen and split into parts."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from clic import tables
from clic.model.config import Model
from clic.model.notes import shared_columns
from clic.model.part import Part, make_part
from clic.plugin import Table


@attrs.frozen(eq=False)
class Plan:
    """`model` has every kernel chosen. `notes` are warnings for the user."""

    model: Model
    tables: dict[str, Table]
    parts: dict[str, list[Part]]
    notes: list[str]

    @property
    def n(self) -> int:
        return len(next(iter(self.tables.values())).values)

    def subset(self, rows: np.ndarray) -> "Plan":
        kept = {v: Table(v, t.values.iloc[rows], t.covariates.iloc[rows]) for v, t in self.tables.items()}
        parts = {v: [part.on(t.values, t.covariates) for part in self.parts[v]] for v, t in kept.items()}
        return Plan(self.model, kept, parts, [])


def select_tables(model: Model, data: Any, *, id: str | None = None) -> dict[str, Table]:
    """Each view's columns, from anything that `clic.sample` takes as data."""
    selection = tables.select(
        data,
        {name: view.columns for name, view in model.views.items()},
        {name: tuple(view.kernel.covariates()) for name, view in model.views.items()},
        id=id,
        as_text={name: view.kernel.text_columns(view.columns) for name, view in model.views.items()},
    )
    return {
        name: Table(name, frame[list(selection.columns[name])], frame[list(selection.extra[name])])
        for name, frame in selection.tables.items()
    }


def make_plan(model: Model, given: Mapping[str, Table]) -> Plan:
    notes: list[str] = []
    fresh = {name: Table(name, given[name].values, given[name].covariates, notes=notes) for name in model.views}
    views = {name: attrs.evolve(view, kernel=view.kernel.choose(fresh[name])) for name, view in model.views.items()}
    parts = {name: [make_part(*part) for part in view.kernel.parts(fresh[name])] for name, view in views.items()}
    notes += shared_columns(fresh)
    return Plan(attrs.evolve(model, views=views), fresh, parts, list(dict.fromkeys(notes)))
