"""A model meets a table: each view's columns are found, and its kernel is chosen and split into parts."""

from collections.abc import Collection, Mapping
from functools import cached_property
from typing import Any, Literal

import attrs
import numpy as np
import pandas as pd

from clic.limits import MAX_COMPONENTS
from clic.model.config import Model, View, common_settings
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

    @cached_property
    def sampled(self) -> "Plan":
        """What the engine runs: this plan or, if the views have one partition, one view with all their parts."""
        if len(self.parts) == 1 or not self.model.dependence.one_partition:
            return self
        name = max(self.parts, key=lambda each: self.model.views[each].known is not None)
        return self.as_one_view(name, self.model.views[name], self.parts)

    def as_one_view(self, name: str, view: View, views: Collection[str]) -> "Plan":
        """A plan of one view, which has the entities of the view `name` and the parts of all these `views`."""
        parts = [part for each in views for part in self.parts[each]]
        return Plan(Model({name: view}, "independent"), {name: self.tables[name]}, {name: parts}, [])

    def known(self, name: str) -> np.ndarray:
        """Each entity's known class in a view, numbered from 0, or -1."""
        if (column := self.model.views[name].known) is None:
            return np.full(self.n, -1)
        return pd.factorize(self.tables[name].covariates[column], sort=True)[0]

    def with_clusters(self, numbers: Mapping[str, int | Literal["auto"]]) -> "Plan":
        """The same kernels, with a set number of clusters in these views; or with no limit on those to be chosen."""
        if numbers and self.model.dependence.one_partition:
            numbers = dict.fromkeys(self.parts, next(iter(numbers.values())))
        views = {
            name: attrs.evolve(self.model.views[name], clusters=k, components=None if k == "auto" else k)
            for name, k in numbers.items()
        }
        return attrs.evolve(self, model=attrs.evolve(self.model, views={**self.model.views, **views}))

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
    own = table.covariates.drop(columns=[*adjust, *([view.known] if view.known else [])])
    return attrs.evolve(table, covariates=own, notes=notes, power=power, adjust=table.covariates[adjust], fitted=None)


def _require_room(view: View, table: Table) -> None:
    """For the clusters that were asked for, and for the known classes."""
    most, unknown, classes = view.components or MAX_COMPONENTS, table.shape[0], 0
    if view.known is not None:
        if view.known not in table.covariates:
            raise table.error(f"known must name one column, exactly, not {view.known!r}.")
        unknown, classes = table.covariates[view.known].isna().sum(), table.covariates[view.known].nunique()
    if classes > most:
        raise table.error(f"{view.known!r} has {classes:,} classes, but the view can have only {most:,} clusters.")
    if isinstance(view.clusters, int) and view.clusters > classes + unknown:
        beside = f" of unknown class, beside {classes} known classes" if classes else ""
        raise table.error(f"clusters is {view.clusters}, but there are only {unknown:,} entities{beside}.")


def make_plan(model: Model, given: Mapping[str, Table]) -> Plan:
    """A power that is still "auto" counts as 1, and such clusters as open-ended."""
    notes: list[str] = []
    views, parts = {}, {}
    common = common_settings(model.views) if model.dependence.one_partition else {}
    for name, view in model.views.items():
        view = attrs.evolve(view, **common) if common else view
        if isinstance(view.clusters, int):
            view = attrs.evolve(view, components=view.clusters)
        _require_room(view, given[name])
        table = _for_kernel(view, given[name], notes)
        kernel, adjust = view.kernel.choose(table), tuple(table.adjust.columns)
        clusters: Any = (
            str(view.clusters) if isinstance(view.clusters, str) else view.clusters
        )  # It must not lapse now.
        views[name] = attrs.evolve(view, kernel=kernel, power=table.power, adjust=adjust, clusters=clusters)
        parts[name] = [make_part(*part) for part in kernel.parts(table)]
    kept = {name: given[name] for name in model.views}
    notes += about_data(kept)
    return Plan(attrs.evolve(model, views=views), kept, parts, list(dict.fromkeys(notes)))
