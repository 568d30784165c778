"""A model meets a table: each view's columns are found, and its kernel is chosen and split into parts."""

from collections.abc import Collection, Mapping

import attrs
import numpy as np

from clic.model.config import Model, View
from clic.model.notes import about_data
from clic.model.part import Part, make_part
from clic.plugin import Table
from clic.plugin.dependence import Step, steps_of


@attrs.frozen(eq=False)
class Plan:
    """`model` has every kernel chosen, and names each column to adjust for. `notes` are warnings for the user.

    In `tables`, the columns to adjust for are among the covariates; a part's table keeps the two apart.
    """

    model: Model
    tables: dict[str, Table]
    parts: dict[str, list[Part]]
    notes: list[str]

    @property
    def n(self) -> int:
        return next(iter(self.tables.values())).shape[0]

    @property
    def steps(self) -> list[Step]:
        return steps_of(self.model.dependence, tuple(self.model.views))

    def subset(self, rows: np.ndarray) -> "Plan":
        kept = {v: t.take(rows) for v, t in self.tables.items()}
        parts = {v: [part.on_rows(t) for part in self.parts[v]] for v, t in kept.items()}
        return Plan(self.model, kept, parts, [])

    def with_power(self, names: Collection[str], power: float) -> "Plan":
        """The same kernels, with these views' likelihoods raised to `power`."""
        views, parts = dict(self.model.views), dict(self.parts)
        for name in (name for name in names if views[name].power != power):
            views[name] = attrs.evolve(views[name], power=power)
            parts[name] = [make_part(part.kernel, attrs.evolve(part.table, power=power)) for part in parts[name]]
        return attrs.evolve(self, model=attrs.evolve(self.model, views=views), parts=parts)


def _for_kernel(view: View, table: Table, notes: list[str]) -> Table:
    """A table from a file has no `adjust` of its own, but its stored view names the columns."""
    adjust = list(table.adjust.columns) or list(view.adjust)
    power = 1.0 if view.power == "auto" else view.power
    own = table.covariates.drop(columns=adjust)
    return attrs.evolve(table, covariates=own, notes=notes, power=power, adjust=table.covariates[adjust], fitted=None)


def make_plan(model: Model, given: Mapping[str, Table]) -> Plan:
    """A power that is still "auto" counts as 1."""
    notes: list[str] = []
    views, parts = {}, {}
    for name, view in model.views.items():
        table = _for_kernel(view, given[name], notes)
        kernel = view.kernel.choose(table)
        views[name] = attrs.evolve(view, kernel=kernel, power=table.power, adjust=tuple(table.adjust.columns))
        parts[name] = [make_part(*part) for part in kernel.parts(table)]
    kept = {name: given[name] for name in model.views}
    notes += about_data(kept)
    return Plan(attrs.evolve(model, views=views), kept, parts, list(dict.fromkeys(notes)))
