"""`Fit`: a run's draws, and the answers that follow from them."""

import os
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np
import pandas as pd
import xarray as xr

from clic import partitions
from clic.analysis import dependence, diagnostics, profiles, summary
from clic.analysis.distances import component_distances
from clic.analysis.sample import MOST_LABELS, Sample
from clic.errors import ClicError
from clic.limits import require_memory
from clic.model.config import Model
from clic.model.plan import Plan, make_plan
from clic.model.serialize import decode
from clic.plugin import Loss, resolve
from clic.store import combined, disk
from clic.store.datasets import dataset
from clic.store.files import as_path, require_other, require_writable, sole_writer
from clic.store.header import Source
from clic.validation import as_integer, as_level, suggest

if TYPE_CHECKING:
    from clic.analysis.predict import Prediction


class Fit:
    """What `clic.sample`, `clic.open`, `clic.resume` and `clic.join` return.

    "Cluster" means one of `partition`'s; "component" means a label in one draw. Where a method takes `loss`,
    it works with that loss's partition. Analyses of labels use evenly spaced draws once a view has more than
    200 million labels.

    Attributes:
        views: the views' names.
        kernels: each view's kernel as it ran, in words.
        settings: draws, warmup, thin, chains and seed.
        finished: whether every chain has all its draws.
        approximate: whether the schedule was one that does not sample the posterior.
        path: the file that the fit is stored in, or None.
    """

    def __init__(self, source: Source, path: Path | None = None) -> None:
        header = source.header
        self._source, self._entities = source, header.layout.coords["entity"]
        self._partitions: dict[tuple[str, str], np.ndarray] = {}
        self.views: tuple[str, ...] = tuple(header.layout.coords["view"])
        self.kernels: dict[str, str] = dict(header.descriptions["kernels"])
        self.settings: dict[str, int] = attrs.asdict(header.settings)
        self.finished = min(source.counts) == header.settings.draws
        self.approximate, self.path = header.approximate, path

    # The draws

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
    def sample_stats(self) -> xr.Dataset:
        """`lp`: the log density of the data and labels, given the parameters, weights and rho."""
        return dataset(self._source, "sample_stats")

    @property
    def model(self) -> Model:
        """The model as it was given. Its plugins must be installed."""
        return decode(self._source.header.model)

    def data(self, view: str) -> pd.DataFrame:
        """The view's columns, then its predictors or exposure."""
        table = self._source.header.tables[self.views[self._position(view)]]
        return pd.concat([table.values, table.covariates], axis=1)

    def select(self, *, chains: int | Sequence[int] | slice | None = None, draws: slice | None = None) -> "Fit":
        """A fit of some chains, and of a slice of the draws. Nothing is loaded."""
        return Fit(combined.select(self._source, chains, draws))

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the fit to a NetCDF file, which `clic.open` and ArviZ read and `clic.resume` extends."""
        require_writable(target := as_path(path), overwrite)
        with sole_writer(target):
            disk.save(target, self._source)

    # The whole picture

    def summary(self) -> summary.Summary:
        """Clusters, dependence, convergence and warnings; print it."""
        return summary.summarize(self, self._source)

    def diagnostics(self) -> pd.DataFrame:
        """Each scalar's mean, sd, 95% interval, rank-normalised R-hat and bulk ESS. It reads no labels."""
        Sample(self._source)
        return diagnostics.diagnose(diagnostics.quantities(self.posterior, self.sample_stats["lp"]))

    def report(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the summary, profiles and plots as one self-contained HTML file."""
        from clic.plot.report import write_report

        require_other(as_path(path), self.path)
        write_report(self, path, overwrite)

    # One view

    def partition(self, view: str, loss: Loss | str = "vi") -> pd.Series:
        """The point estimate: one label per entity, from 0, largest cluster first."""
        position, plugin = self._position(view), resolve(loss, Loss)
        key = view, f"{id(type(plugin))} {plugin!r}"
        if key not in self._partitions:
            sample, distances = Sample(self._source), None
            if plugin.needs_distances:
                sample = sample.thinned(1000)
                distances = component_distances(sample, position, self._plan.parts[view])
            self._partitions[key] = partitions.estimate(sample.labels(position), plugin, distances=distances)
        return pd.Series(self._partitions[key], self._entities, name=view, copy=True)

    def similarity(self, view: str, entities: Sequence[Any] | None = None) -> pd.DataFrame:
        """The probability that two entities share a cluster, for all entities or those with the given ids."""
        position, index = self._position(view), self._entities
        rows = None
        if entities is not None:
            ids = [entities] if np.ndim(entities) == 0 and not isinstance(entities, range) else list(entities)
            if not ids or (rows := index.get_indexer(ids)).min() < 0:
                unknown = f"has no entity {ids[rows.argmin()]!r}" if rows is not None else "was given no entity"
                raise ClicError(f"The fit {unknown}. entities takes ids from the table's index.")
            index = index[rows]
        remedy = "Pass entities= to get it for a subset. Point estimates and memberships do not need it."
        require_memory(8 * len(index) ** 2, f"The similarity matrix of {len(index):,} entities", remedy)
        labels = Sample(self._source, MOST_LABELS / len(index)).labels(position, rows)
        return pd.DataFrame(partitions.similarity(labels), index, index, copy=False)

    def membership(self, view: str, loss: Loss | str = "vi") -> pd.DataFrame:
        """(entity, cluster): the probability that each entity belongs to each estimated cluster."""
        chances = partitions.membership(self._estimate(view, loss), Sample(self._source).labels(self._position(view)))
        return pd.DataFrame(chances, self._entities).rename_axis(columns="cluster")

    def credible_ball(self, view: str, loss: Loss | str = "vi", level: float = 0.95) -> partitions.CredibleBall:
        """Wade and Ghahramani's ball around the estimate. Around FOLD's, distances are measured by VI."""
        metric = "vi" if resolve(loss, Loss).needs_distances else loss
        labels = Sample(self._source).labels(self._position(view))
        return partitions.credible_ball(self._estimate(view, loss), labels, metric, as_level(level))

    def n_clusters(self, *views: str) -> pd.Series:
        """The posterior of the number of clusters: of one view, or jointly of several (by default, all)."""
        Sample(self._source)
        names = [self.views[self._position(view)] for view in dict.fromkeys(views or self.views)]
        return dependence.cluster_counts(self.posterior["n_clusters"], names)

    def profiles(self, view: str, loss: Loss | str = "vi", level: float = 0.95) -> pd.DataFrame:
        """Each cluster's kernel parameters in the user's units: mean, lower and upper."""
        position, level = self._position(view), as_level(level)
        return profiles.profiles(Sample(self._source), position, self._estimate(view, loss), level, lambda: self._plan)

    def indicators(self) -> pd.DataFrame:
        """The probability and Bayes factor of zero slopes (`null`) and of each column's inclusion.

        Where all draws agree, `is_bound` is True and the Bayes factor is only as extreme as they can show.
        """
        return profiles.indicators(Sample(self._source), lambda position: self._estimate(self.views[position]))

    # Between views

    def contingency(self, a: str, b: str, loss: Loss | str = "vi") -> pd.DataFrame:
        """How many entities are in each pair of the two views' estimated clusters."""
        return pd.crosstab(self._estimate(a, loss), self._estimate(b, loss)).rename_axis(index=a, columns=b)

    def contingency_draws(self, a: str, b: str, loss: Loss | str = "vi") -> xr.DataArray:
        """(chain, draw, row, column): the posterior of `contingency`, with a's clusters as rows."""
        sample, views = Sample(self._source), (self._position(a), self._position(b))
        tables = dependence.contingency_draws(sample, views, (self._estimate(a, loss), self._estimate(b, loss)))
        coords = {
            "chain": sample.chains,
            "draw": sample.draws,
            "row": range(tables.shape[1]),
            "column": range(tables.shape[2]),
        }
        shape = [len(each) for each in coords.values()]
        return xr.DataArray(tables.reshape(shape), {k: list(v) for k, v in coords.items()}, list(coords), name="count")

    def expected_rand(self) -> xr.DataArray:
        """(chain, draw, pair): the posterior of the expected Rand index, which rho and the gammas decide."""
        if len(self.views) == 1:
            raise ClicError("The expected Rand index compares two views, and this fit has one.")
        gamma = (self.posterior if "gamma" in self.posterior else self._clusters)["gamma"].values
        values = dependence.expected_rand(self.posterior["rho"].values, gamma, self._source.header.components)
        return self.posterior["rand"].copy(data=values).rename("expected_rand")

    def predict(self, data: Any, loss: Loss | str = "vi", *, id: str | None = None, draws: int = 400) -> "Prediction":
        """Cluster memberships, densities and outcomes of new rows, which may lack columns or whole views.

        `data` and `id` are as in `clic.sample`, or one row as a Series or a dict of values.
        It averages over at most `draws` evenly spaced draws.
        """
        from clic.analysis.predict import predict

        most = min(as_integer(draws, "draws"), MOST_LABELS / len(self._entities) / len(self.views))
        estimates = [self._estimate(view, loss) for view in self.views]
        return predict(Sample(self._source, most), self._plan, estimates, data, id)

    def __repr__(self) -> str:
        lines = [f"  {view}: {kernel}" for view, kernel in self.kernels.items()]
        return "\n".join([summary.heading(self._source), *lines])

    def _repr_html_(self) -> str:
        from clic.plot.report import notebook_html

        return notebook_html(self)

    def _position(self, view: str) -> int:
        if not isinstance(view, str) or view not in self.views:
            raise ClicError(f"The fit has no view {view!r}. {suggest(view, self.views, 'views')}")
        return self.views.index(view)

    def _estimate(self, view: str, loss: Loss | str = "vi") -> np.ndarray:
        return self.partition(view, loss).to_numpy()

    @cached_property
    def _plan(self) -> Plan:
        return make_plan(decode(self._source.header.chosen_model), self._source.header.tables)
