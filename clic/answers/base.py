"""`Answers`: the part of `Fit` that turns draws into tables. Plots and reports are made from it.

Each method imports its analysis when it is called, so that opening a fit and reading its draws need no compiler.
"""

from collections.abc import Sequence
from functools import cached_property, reduce
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from clic.errors import ClicError, warn
from clic.limits import require_memory
from clic.model.notes import about_overlaps
from clic.plugin import Loss, resolve
from clic.plugin.registry import registered_name
from clic.results import settings
from clic.results.draws import Draws
from clic.results.sample import MOST_LABELS, Sample, affordable, require_draws
from clic.validation import as_integer, as_level

if TYPE_CHECKING:
    from clic.answers.associate import Association
    from clic.answers.consensus import Agreement, Voter
    from clic.answers.dependence import Independence
    from clic.answers.impute import Imputation
    from clic.answers.markers import Figures
    from clic.answers.predict import Prediction
    from clic.answers.two_step import Evidence
    from clic.partitions import CredibleBall


class Answers(Draws):
    """One method for each question. A module of this package does the work of each.

    Where a method is about clusters, "consensus" may stand for a view's name, unless a view has that name.
    """

    _loss: Loss | None = None  # in place of any that a method is given; see `_under`

    # The whole picture

    def check(self, views: str | Sequence[str] | None = None) -> pd.DataFrame:
        """Posterior predictive checks, worst first: by view, column and statistic, the data beside the fit's copies."""
        from clic.answers.checks import check

        return check(Sample(self._source), self._named(views), self._parts())

    def choice(self) -> pd.DataFrame:
        """Where numbers of clusters were chosen: those numbers and their runners-up, a row each. Otherwise empty.

        `valley` is the least evidence that neighbouring
        clusters are two groups, and `log_evidence` the log marginal likelihood beside the chosen one's, which misfit
        raises with every cluster. `ari` is each pair's agreement in a short run with those numbers.
        """
        from clic.answers.choice import candidates

        return candidates(self._source.header)

    def borrowing(self, views: str | Sequence[str] | None = None, loss: Loss | str = "vi") -> pd.DataFrame:
        """How well each view's clusters stand on its data alone, from a short fit of the view with as many `clusters`.

        `ari_alone` compares that fit's clusters with these. Where it is low, the clusters are borrowed, and agreement
        with other views is no replication. `log_evidence` is for that many clusters against one.
        """
        from clic.answers.choice import borrowing

        return borrowing(self._plan, {view: self._estimate(view, loss) for view in self._named(views)})

    # One view

    def partition(self, view: str, loss: Loss | str = "vi") -> pd.Series:
        """The point estimate: one label per entity, from 0, largest cluster first.

        An entity with no data in the view (see `observed`) is put in its likeliest cluster. With a set number of
        clusters and the default loss every entity is, and the estimate has that number.
        """
        from clic.answers.estimate import of_a_view

        plugin = resolve(self._loss or loss, Loss)
        if self._is_consensus(view):
            return self._numbered.consensus()
        position = self._stored(view)
        if self._is_relabelled(view, plugin):
            return pd.Series(self._relabelling(view).partition, self._entities, name=view, copy=True)
        if (key := (view, f"{id(type(plugin))} {plugin!r}")) not in self._partitions:
            parts = self._plan.parts[view] if plugin.needs_distances else []
            self._partitions[key] = of_a_view(self._source, position, self._observed[view], plugin, parts)
        return pd.Series(self._partitions[key], self._entities, name=view, copy=True)

    def similarity(self, view: str, entities: Sequence[Any] | None = None) -> pd.DataFrame:
        """The probability that two entities share a cluster, for all entities or those with the given ids."""
        from clic import partitions

        position, rows = self._position(view), None if entities is None else self._rows(entities)
        index = self._entities if rows is None else self._entities[rows]
        remedy = "Pass entities= to get it for a subset. Point estimates and memberships do not need it."
        require_memory(8 * len(index) ** 2, f"The similarity matrix of {len(index):,} entities", remedy)
        labels = Sample(self._source, MOST_LABELS / len(index)).labels(position, rows)
        return pd.DataFrame(partitions.similarity(labels), index, index, copy=False)

    def membership(self, view: str, loss: Loss | str = "vi") -> pd.DataFrame:
        """(entity, cluster): the probability that each entity belongs to each estimated cluster."""
        from clic import partitions

        if self._is_relabelled(view, resolve(self._loss or loss, Loss)):
            chances = self._relabelling(view).membership.astype(float)
        else:
            labels = Sample(self._source).labels(self._position(view))
            chances = partitions.membership(self._estimate(view, loss), labels)
        return pd.DataFrame(chances, self._entities).rename_axis(columns="cluster")

    def classification(self, view: str, loss: Loss | str = "vi") -> pd.DataFrame:
        """For the entities that the estimate puts in each cluster (rows), the mean probability of each (columns)."""
        chances, seen = self._numbered.membership(view, loss), self._observed[view]
        return chances[seen].groupby(self._estimate(view, loss)[seen]).mean().rename_axis("cluster")

    def credible_ball(self, view: str, loss: Loss | str = "vi", level: float = 0.95) -> "CredibleBall":
        """Wade and Ghahramani's ball around the estimate. Around FOLD's, distances are measured by VI."""
        from clic import partitions

        metric = "vi" if resolve(loss, Loss).needs_distances else loss
        labels = Sample(self._source).labels(self._position(view))
        return partitions.credible_ball(self._estimate(view, loss), labels, metric, as_level(level))

    def n_clusters(self, *views: str) -> pd.Series:
        """The posterior of the number of clusters: of one view, or jointly of several (by default, all)."""
        from clic.answers import dependence

        require_draws(self._source)
        names = [self.views[self._stored(view)] for view in dict.fromkeys(views or self.views)]
        return dependence.cluster_counts(self.posterior["n_clusters"], names)

    def profiles(self, view: str, loss: Loss | str = "vi", level: float = 0.95) -> pd.DataFrame:
        """Each cluster's kernel parameters in the user's units: mean, lower and upper.

        The consensus has no kernel, and gives each cluster's means of all the views' columns.
        """
        from clic.answers import profiles
        from clic.answers.survival import about_follow_up

        if self._is_consensus(view):
            from clic.answers.markers import cluster_means

            return profiles.as_profiles(self._by_column(view, loss, cluster_means, _as_open_level(level)))
        position, level = self._stored(view), as_level(level)
        for sentence in about_follow_up(self._table(view), self._estimate(view, loss)):
            warn(sentence)
        return profiles.profiles(Sample(self._source), position, self._estimate(view, loss), level, lambda: self._plan)

    def prevalence(
        self, view: str, weights: Any = None, *, loss: Loss | str = "vi", level: float = 0.95
    ) -> pd.DataFrame:
        """Each cluster's share of the population: `mean`, `lower` and `upper`.

        Args:
            weights: survey weights, matched by id. The clusters themselves were fitted unweighted.
        """
        from clic.answers import outside, profiles, two_step

        position, level = self._position(view), _as_open_level(level)
        if weights is None:
            return profiles.prevalence(Sample(self._source), position, self._estimate(view, loss), level)
        study = outside.study(self._entities, self._observed[view], None, weights)
        found = two_step.weighted_prevalence(self._evidence(view, loss).likelihoods(study.rows), study, level)
        return found.rename_axis("cluster")

    def indicators(self) -> pd.DataFrame:
        """The probability and Bayes factor of zero slopes (`null`) and of each column's inclusion.

        Where all draws agree, `is_bound` is True and the Bayes factor is only as extreme as they can show.
        """
        from clic.answers import profiles

        return profiles.indicators(Sample(self._source), lambda position: self._estimate(self.views[position]))

    def markers(self, view: str, loss: Loss | str = "vi", level: float = 0.95) -> pd.DataFrame:
        """By cluster and column, strongest first: how far the cluster lies from the others, for any kernel.

        `effect`, from `lower` to `upper`, is in standard deviations. `mean` and `others` are in the user's units.
        """
        from clic.answers.markers import effects, strongest_first

        return strongest_first(self._by_column(view, loss, effects, _as_open_level(level)))

    def associate(
        self,
        view: str,
        values: Any,
        event: Any = None,
        *,
        kind: str | None = None,
        loss: Loss | str = "vi",
        level: float = 0.95,
        adjust: Any = None,
        weights: Any = None,
    ) -> Any:
        """Whether a variable that was not in the fit differs between the view's clusters, and how.

        Args:
            values: a Series indexed by id, or one value for each entity. A censored time is a tuple of two: the
                times, and 1 for an event or 0 for none. A frame holds several variables, unless it has two columns
                whose names tell of a time and an event.
            event: for a censored time in `values`, its events.
            kind: "categorical", "numeric", "survival" or "several", if not what the values look like.
            adjust: covariates to allow for, as in `regress`.
            weights: survey weights. The clusters themselves were fitted unweighted.

        Returns:
            An `Association`; for several variables, a mapping of them, with `probability` and `table` for all.
        """
        from clic.answers import associate, outside

        position, level = self._position(view), _as_open_level(level)
        given, partition = associate.variables(values, self._entities, event, kind), self._estimate(view, loss)

        def one(variable: outside.Outside) -> "Association":
            if not (wanted := self._observed[view] & ~np.isnan(variable.values)).any():
                raise ClicError(f"No entity has both a value of the variable and data in view {view!r}.")
            outside.warn_if_fitted(variable, self._source.header.tables.values())
            if adjust is None and weights is None:
                return associate.associate(
                    Sample(self._source), position, partition, variable, np.flatnonzero(wanted), level
                )
            study = outside.study(self._entities, wanted, adjust, weights, "adjust")
            return associate.associate_given(self._evidence(view, loss), partition, variable, study, level)

        return (
            associate.Associations({name: one(each) for name, each in given.items()})
            if isinstance(given, dict)
            else one(given)
        )

    def regress(
        self,
        view: str,
        covariates: Any,
        weights: Any = None,
        *,
        reference: int | str = 0,
        loss: Loss | str = "vi",
        level: float = 0.95,
    ) -> pd.DataFrame:
        """What predicts membership. By cluster and term: the `log_odds` against one cluster, from `lower` to `upper`.

        It is a multinomial logit, by Bakk and Kuha's two steps, so that uncertain labels do not shrink the effects.

        Args:
            covariates: a frame or a Series, matched by id. A number has a slope. Text and categories have a term for
                each level but the first.
            weights: survey weights. The clusters themselves were fitted unweighted.
            reference: the number or name of the cluster to compare the others with.
        """
        from clic.answers.outside import study
        from clic.answers.two_step import regress

        names, level = self._cluster_names(view, loss), _as_open_level(level)
        if (place := {key: k for k, name in enumerate(names) for key in (str(k), name)}.get(str(reference))) is None:
            raise ClicError(f"reference must be one of the clusters, {', '.join(names)}, not {reference!r}.")
        found = study(self._entities, self._observed[view], covariates, weights)
        return regress(self._evidence(view, loss).likelihoods(found.rows), found, place, level)

    def impute(self, view: str, level: float = 0.95) -> "Imputation":
        """The view's data with its gaps filled: `mean`, `lower` and `upper`, each a frame like `data(view)`."""
        from clic.answers.impute import impute

        self._stored(view)
        level, membership = _as_open_level(level), self.membership(view).to_numpy()
        return impute(Sample(self._source), view, membership, lambda: (self._parts() or {}).get(view, []), level)

    # Between views

    def consensus(self, views: str | Sequence[str] | None = None) -> pd.Series:
        """One partition for these views, by default all: a label per entity, from 0, largest cluster first."""
        from clic.answers.consensus import consensus

        voters = self._voters(views)
        if (key := tuple(voters)) not in self._consensuses:
            self._consensuses[key] = consensus(Sample(self._source), list(voters.values()))
        return pd.Series(self._consensuses[key], self._entities, name="consensus", copy=True)

    def agreement(self, views: str | Sequence[str] | None = None) -> "Agreement":
        """The `consensus` with its memberships, each view's adherence to it, and the entities that views dispute."""
        from clic.answers.consensus import agreement

        return agreement(Sample(self._source), self._voters(views), self.consensus(views))

    def contingency(self, a: str, b: str, loss: Loss | str = "vi") -> pd.DataFrame:
        """How many entities are in each pair of the two views' estimated clusters."""
        return pd.crosstab(self._estimate(a, loss), self._estimate(b, loss)).rename_axis(index=a, columns=b)

    def contingency_draws(self, a: str, b: str, loss: Loss | str = "vi") -> xr.DataArray:
        """(chain, draw, row, column): the posterior of `contingency`, with a's clusters as rows."""
        from clic.answers import dependence

        sample, views = Sample(self._source), (self._position(a), self._position(b))
        return dependence.contingency_draws(sample, views, (self._estimate(a, loss), self._estimate(b, loss)))

    def independence(self, a: str, b: str) -> "Independence":
        """The probability that two views' labels are independent, and the Bayes factor in favour of that."""
        from clic.answers.dependence import independence

        if self._stored(a) == self._stored(b):
            raise ClicError(f"independence takes two different views, not {a!r} twice.")
        if settings.has_one_partition(self._source.header):
            raise ClicError(
                "These views have one partition by assumption. Fit without Shared, and clic.compare the two."
            )
        for sentence in about_overlaps({view: self._table(view) for view in (a, b)}):
            warn(sentence)
        estimates = {self._position(view): self._estimate(view) for view in (a, b)}
        return independence(Sample(self._source), estimates, self._observed[a] & self._observed[b])

    def expected_rand(self) -> xr.DataArray:
        """(chain, draw, pair): the posterior of the expected Rand index, which rho and the gammas decide."""
        from clic.answers import dependence

        if len(self.views) == 1:
            raise ClicError("The expected Rand index compares two views, and this fit has one.")
        if "edge_rho" in self.posterior and len(self._plan.steps) > 1:
            raise ClicError(
                "The expected Rand index has a formula only for the Product prior. fit.posterior['rand'] holds the "
                "Rand index of each draw."
            )
        gamma = (self.posterior if "gamma" in self.posterior else self._clusters)["gamma"].values
        values = dependence.expected_rand(self.posterior["rho"].values, gamma, self._source.header.components)
        return self.posterior["rand"].copy(data=values).rename("expected_rand")

    def predict(self, data: Any, loss: Loss | str = "vi", *, id: str | None = None, draws: int = 400) -> "Prediction":
        """Cluster memberships, densities and outcomes of new rows, which may lack columns or whole views.

        `data` and `id` are as in `clic.sample`, or one row as a Series or a dict of values.
        It averages over at most `draws` evenly spaced draws.
        """
        from clic.answers.predict import predict

        most = min(as_integer(draws, "draws"), MOST_LABELS / len(self._entities) / len(self.views))
        estimates = [self._estimate(view, loss) for view in self.views]
        return predict(
            Sample(self._source, most), self._plan, estimates, self._numbered.consensus().to_numpy(), data, id
        )

    def _is_consensus(self, view: str) -> bool:
        return isinstance(view, str) and view == "consensus" and view not in self.views

    def _shown(self) -> list[str]:
        """The views, and their consensus if there are several."""
        return [*self.views, *["consensus"] * (len(self.views) > 1 and self._is_consensus("consensus"))]

    def _members(self, view: str) -> dict[str, int]:
        """The stored views whose columns and kernels stand behind these clusters, with their positions."""
        return self._named(None if self._is_consensus(view) else [view])

    def _position(self, view: str) -> int:
        """Where `Sample.labels` finds the labels. For a view's parameters, ask `_stored`."""
        from clic.answers.consensus import as_a_view

        if len(members := self._members(view)) == 1:
            return next(iter(members.values()))
        return as_a_view(self._estimate(view), list(self._observed.values()))

    @cached_property
    def _observed(self) -> dict[str, np.ndarray]:
        from clic.answers.consensus import OrConsensus

        seen = OrConsensus({view: self._table(view).observed() for view in self.views})
        return seen.having(np.any(list(seen.values()), axis=0))

    def _by_column(
        self, view: str, loss: Loss | str, figures: "Figures", level: float, views: Sequence[str] | None = None
    ) -> pd.DataFrame:
        """Figures of `view`'s clusters, for the columns behind them or those of `views`."""
        from clic.answers.markers import by_column

        shown, position = list(views or self._members(view)), self._position(view)
        return by_column(Sample(self._source), position, self._estimate(view, loss), shown, figures, level)

    def _is_relabelled(self, view: str, loss: Loss) -> bool:
        return view in list(settings.numbers(self._source.header)) and registered_name(type(loss)) == "vi"

    def _estimate(self, view: str, loss: Loss | str = "vi") -> np.ndarray:
        return self._numbered.partition(view, loss).to_numpy()

    @property
    def _numbered(self) -> "Answers":
        """The same fit, whose answers number their clusters even if those have names."""
        twin = object.__new__(Answers)
        twin.__dict__ = self.__dict__
        return twin

    def _under(self, loss: Loss | str) -> "Answers":
        """`_numbered`, with this loss for every estimate."""
        twin, plugin = self._numbered, resolve(loss, Loss)
        if registered_name(type(plugin)) != "vi":
            twin.__dict__ = self.__dict__ | {"_loss": plugin, "_consensuses": {}}
        return twin

    def _is_named(self, view: str) -> bool:
        return bool(self._source.header.cluster_names.get(view))

    def _cluster_names(self, view: str, loss: Loss | str = "vi") -> list[str]:
        """A cluster with no name has its number."""
        from clic.answers.names import of_clusters

        return of_clusters(self._source.header.cluster_names.get(view, {}), self._estimate(view, loss))

    def _evidence(self, view: str, loss: Loss | str) -> "Evidence":
        from clic.answers.estimate import renamed
        from clic.answers.two_step import evidence

        partition, position = self._estimate(view, loss), self._position(view)
        members = (self._named(None) if self._plan.model.dependence.one_partition else self._members(view)).values()
        if (key := (view, partition.tobytes())) != vars(self).get("_latest_evidence", [None])[0]:
            count = int(partition.max()) + 1
            sample = reduce(affordable, members, Sample(self._source).within(30_000_000 // count, 20, 200))
            labels = renamed(sample.labels(position), partition)
            self._latest_evidence = key, evidence(sample, self._plan, members, labels, count)
        return self._latest_evidence[1]

    def _voters(self, views: str | Sequence[str] | None) -> "dict[str, Voter]":
        from clic.answers.consensus import Voter

        return {
            view: Voter(place, self._estimate(view), self._observed[view]) for view, place in self._named(views).items()
        }

    @cached_property
    def _partitions(self) -> dict[tuple[str, str], np.ndarray]:
        """The estimates so far, by view and loss."""
        return {}

    @cached_property
    def _consensuses(self) -> dict[tuple[str, ...], np.ndarray]:
        """Those found so far, by views."""
        return {}


def _as_open_level(value: Any) -> float:
    if (level := as_level(value)) == 1:
        raise ClicError("An interval that holds everything has no ends. level must be below 1, such as 0.95.")
    return level
