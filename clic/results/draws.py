"""`Draws`: what a run stored. Reading it needs no plugin and no compiler."""

import os
import sys
from abc import ABCMeta
from collections.abc import Iterable, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import attrs
import numpy as np
import pandas as pd
import xarray as xr

from clic.engine.metropolis import moves_table
from clic.errors import ClicError
from clic.model.rows import as_frame
from clic.plugin import Table
from clic.results import convergence, settings
from clic.results.sample import Sample, require_draws
from clic.store import combined
from clic.store.datasets import dataset
from clic.store.files import as_path, require_writable, sole_writer
from clic.store.header import Source, is_finished
from clic.validation import suggest

if TYPE_CHECKING:
    from clic.model.config import Model
    from clic.model.part import Part
    from clic.model.plan import Plan
    from clic.results.relabel import Relabelling


class Draws:
    """The part of `Fit` that gives the draws, the model and the data as they are."""

    def __init__(self, source: Source, path: Path | None = None) -> None:
        header = source.header
        self._source, self._entities = source, header.layout.coords["entity"]
        self.views: tuple[str, ...] = tuple(header.layout.coords["view"])
        self.kernels: dict[str, str] = dict(header.descriptions["kernels"])
        self.settings: dict[str, int] = attrs.asdict(header.settings)
        self.finished = is_finished(source)
        self.approximate, self.path = header.approximate, path

    @cached_property
    def posterior(self) -> xr.Dataset:
        """What does not depend on how components are numbered."""
        return dataset(self._source, "posterior")

    @cached_property
    def _clusters(self) -> xr.Dataset:
        return dataset(self._source, "clusters")

    @property
    def labels(self) -> xr.DataArray:
        """(chain, draw, view, entity): each entity's component. The numbers mean nothing across draws."""
        return self._clusters["labels"]

    @property
    def parameters(self) -> xr.Dataset:
        """Weights and kernel parameters by component, in the user's units."""
        return self._clusters.drop_dims("entity")

    @cached_property
    def relabelled(self) -> xr.Dataset:
        """Weights and reported parameters of the views with a set number of clusters, numbered as in `partition`.

        `<view>_share` is the share of the entities in each cluster.
        """
        from clic.results.relabel import relabelled

        numbers = settings.numbers(self._source.header)
        return relabelled(self._source, {self._stored(view): self._relabelling(view) for view in numbers})

    def _relabelling(self, view: str) -> "Relabelling":
        from clic.results.relabel import relabel

        if view not in self._relabellings:
            self._relabellings[view] = relabel(self._source, self._stored(view), self._table(view).observed())
        return self._relabellings[view]

    @cached_property
    def _relabellings(self) -> "dict[str, Relabelling]":
        return {}

    @cached_property
    def sample_stats(self) -> xr.Dataset:
        """`lp`: the log density of the data and labels, given the parameters, weights and rho."""
        return dataset(self._source, "sample_stats")

    @cached_property
    def log_likelihood(self) -> xr.Dataset:
        """`data` (chain, draw, entity): each entity's log density, with its labels integrated out and no power.

        It is computed on first use; for a large fit, from evenly spaced draws.
        """
        from clic.results.likelihood import as_dataset

        return as_dataset(Sample(self._source), self._plan)

    def to_arviz(self) -> Any:
        """`posterior` with `relabelled`, `sample_stats` and `log_likelihood` as ArviZ's own container."""
        from clic.results.likelihood import for_arviz

        return for_arviz(self.posterior.merge(self.relabelled), self.sample_stats, self.log_likelihood)

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        """`arviz.loo` takes only an InferenceData, whose groups a fit has. So a fit registers as one, once ArviZ has
        been imported. `isinstance` asks for `__class__` first, which spares importing ArviZ ahead of time."""
        if isinstance(kind := vars(sys.modules.get("arviz", sys)).get("InferenceData"), ABCMeta):
            kind.register(type(self))
        return type(self)

    @property
    def model(self) -> "Model":
        """The model as it was given. Its plugins must be installed."""
        from clic.model.serialize import decode

        return decode(self._source.header.model)

    def data(self, view: str) -> pd.DataFrame:
        """The view's columns, then its predictors or exposure."""
        return as_frame(self._table(view))

    def observed(self) -> pd.DataFrame:
        """(entity, view): whether the entity has any data there. If not, its cluster is a guess from other views."""
        return pd.DataFrame({view: self._table(view).observed() for view in self.views}, self._entities)

    def select(self, *, chains: int | Sequence[int] | slice | None = None, draws: slice | None = None) -> Self:
        """A fit of some chains, and of a slice of the draws. Nothing is loaded."""
        return type(self)(combined.select(self._source, chains, draws))

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the fit to a NetCDF file, which `clic.open` and ArviZ read and `clic.resume` extends."""
        from clic.store import disk

        require_writable(target := as_path(path), overwrite)
        with sole_writer(target):
            disk.save(target, self._source)

    def diagnostics(self) -> pd.DataFrame:
        """Each scalar's mean, sd, 95% interval, rank-normalised R-hat and bulk ESS, in `posterior` and `relabelled`."""
        require_draws(self._source)
        return convergence.diagnose(
            convergence.quantities(self.posterior.merge(self.relabelled), self.sample_stats["lp"])
        )

    @property
    def converged(self) -> bool:
        """Whether the chains agree, by the rule in docs/running.md. If not, the summary says where they differ."""
        return self._verdict.converged

    def moves(self) -> pd.DataFrame:
        """Attempts, acceptances and their rate for each Metropolis move, over all chains and with the warm-up."""
        return moves_table(self._source.state(chain) for chain in range(len(self._source.counts)))

    @cached_property
    def _verdict(self) -> convergence.Verdict:
        return convergence.assess(self._source)

    def _stored(self, view: str) -> int:
        """The position of a view that has data and a kernel of its own."""
        if not isinstance(view, str) or view not in self.views:
            why = "The consensus has clusters, but no kernel or columns of its own. " * (str(view) == "consensus")
            raise ClicError(f"The fit has no view {view!r}. {why}{suggest(view, self.views, 'views')}")
        return self.views.index(view)

    def _named(self, views: str | Iterable[str] | None) -> dict[str, int]:
        """The positions of one view, of several, or by default of all."""
        views = self.views if views is None else views
        names = list(views) if isinstance(views, Iterable) and not isinstance(views, str) else [views]
        if not names:
            raise ClicError("views is empty. Name at least one view, or leave it out for all.")
        return {self.views[position]: position for position in sorted(map(self._stored, names))}

    def _rows(self, entities: Any) -> np.ndarray:
        """The positions of one id, or of several."""
        ids = [entities] if np.ndim(entities) == 0 and not isinstance(entities, range) else list(entities)
        if not ids:
            raise ClicError("The fit was given no entity. entities takes ids from the table's index.")
        if (rows := self._entities.get_indexer(ids)).min() < 0:
            raise ClicError(f"The fit has no entity {ids[rows.argmin()]!r}. entities takes ids from the table's index.")
        return rows

    def _table(self, view: str) -> Table:
        return self._source.header.tables[self.views[self._stored(view)]]

    def _parts(self) -> "dict[str, list[Part]] | None":
        """Each view's kernels at work, for an analysis that can do without them if they are not installed."""
        try:
            return self._plan.parts
        except ClicError:
            return None

    @cached_property
    def _plan(self) -> "Plan":
        from clic.model.plan import make_plan
        from clic.model.serialize import decode

        return make_plan(decode(self._source.header.chosen_model), self._source.header.tables)
