"""A model meets a table: each view's columns are found, and its kernel is chosen and split into parts."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np
import pandas as pd

from clic import tables
from clic.errors import ClicError
from clic.model.config import Model
from clic.plugin import Kernel, Prepared, Table
from clic.plugin.kernel import can


class Part(NamedTuple):
    """One kernel on some of a view's columns."""

    kernel: Kernel
    table: Table
    prepared: Prepared

    def shape(self, name: str, components: int) -> tuple[int, ...]:
        sizes = {"component": components, "entity": len(self.table.values)}
        dims = self.prepared.parameters[name].dims
        return tuple(sizes[dim] if dim in sizes else len(self.coords(dim)) for dim in dims)

    def coords(self, dim: str) -> Sequence[Any]:
        if dim in self.prepared.coords:
            return self.prepared.coords[dim]
        if dim != "column":
            raise self.table.error(f"{type(self.kernel).__name__} gives no coords for its dimension {dim!r}.")
        return self.table.columns

    def on(self, values: pd.DataFrame, covariates: pd.DataFrame, *, is_new: bool = False) -> "Part":
        """The same kernel, with the same centres and scales, on other rows."""
        own = values.reindex(columns=self.table.values.columns)
        given = covariates.reindex(columns=self.table.covariates.columns)
        return _prepare(self.kernel, Table(self.table.view, own, given, is_new, self.table.fitted))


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
    parts = {name: [_prepare(*part) for part in view.kernel.parts(fresh[name])] for name, view in views.items()}
    notes += _copies(fresh)
    return Plan(attrs.evolve(model, views=views), fresh, parts, list(dict.fromkeys(notes)))


def _prepare(kernel: Kernel, table: Table) -> Part:
    name = type(kernel).__name__
    for method in ("prepare", "log_density", "update"):
        if not can(kernel, method):
            raise ClicError(f"The kernel {name} has no method {method}; every kernel needs one.")
    prepared = kernel.prepare(table)
    if not isinstance(prepared, Prepared):
        raise ClicError(f"{name}.prepare must return a clic.plugin.Prepared, not {type(prepared).__name__}.")
    for key, parameter in prepared.parameters.items():
        if {"component", "entity"} & set(parameter.dims[1:]) or len(set(parameter.dims)) < len(parameter.dims):
            raise ClicError(
                f"{name}'s parameter {key!r} has the dimensions {parameter.dims}. "
                "Each may appear once, and 'component' or 'entity' only first."
            )
    return Part(kernel, table, prepared)


def _copies(views: Mapping[str, Table]) -> list[str]:
    notes: list[str] = []
    frames = [(name, t.values.set_axis(range(t.values.shape[1]), axis=1)) for name, t in views.items()]
    for index, (name, frame) in enumerate(frames):
        original = next((other for other, earlier in frames[:index] if frame.equals(earlier)), None)
        if original is not None and frame.notna().any(axis=None):
            notes.append(
                f"View {name!r} (columns {', '.join(map(repr, views[name].columns[:5]))}) is a copy of view "
                f"{original!r} and carries no information of its own. Their agreement is no finding, and "
                "the fit counts the same evidence twice. Drop one of them."
            )
    return notes
