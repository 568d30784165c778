"""Prediction for new rows, each on its own.

Given a draw, the prior on labels gives the chances of a new entity's cell. Draws are weighted by how well they explain
the row, which gives the posterior with that row added. Densities are the ordinary ones, whatever the power.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import attrs
import numpy as np
import pandas as pd
from scipy import sparse, special

from clic.answers import consensus
from clic.answers.new_rows import new_tables
from clic.compiled.bundle import Bundle
from clic.engine.predictive import LabelPrior
from clic.errors import ClicError, warn
from clic.model.notes import listed
from clic.model.part import Part
from clic.model.plan import Plan
from clic.partitions.uncertainty import overlap, stands_for
from clic.plugin import Table
from clic.plugin.kernel import can
from clic.results.columns import dense, moments, some
from clic.results.likelihood import VALUES_AT_ONCE, label_priors, log_density
from clic.results.progress import steps
from clic.results.sample import Sample

# New rows that a fit cannot be trusted to place: those unlike its data, and those that lack most of a view.
#
# Memberships are relative, so a row far from every cluster is still put in the nearest, often with certainty. A row's
# *distance* here is the root mean square of its numeric columns about the nearest cluster's means, in standard
# deviations within clusters, over the median of that cluster's own members. It needs no kernel, and sees what a
# projection hides.

_ROWS, _COLUMNS, _FOLDS = 2_000, 500, 5
_FEWEST_ROWS, _FEWEST_MEMBERS = 20, 5
_WIDE = 10  # columns, above which whole numbers from 0 are counts whose total means nothing
_ROWS_AT_ONCE = 5_000


class _Clusters(NamedTuple):
    """(cluster, column) means, and each column's standard deviation within clusters."""

    means: np.ndarray
    sd: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, labels: np.ndarray, clusters: int, least: np.ndarray) -> "_Clusters":
        means = pd.DataFrame(values).groupby(labels).mean().reindex(range(clusters)).to_numpy()
        means = np.where(np.isnan(means), moments(values)[0], means)
        return cls(means, np.maximum(moments(values - means[labels])[1], least))

    def nearest(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each row's nearest cluster, and its root mean square about it."""
        seen, means = ~np.isnan(values), self.means / self.sd
        z = np.where(seen, values / self.sd, 0)
        squares = (z**2).sum(axis=1)[:, None] - 2 * z @ means.T + seen @ means.T**2
        return squares.argmin(axis=1), np.sqrt(squares.min(axis=1).clip(0) / np.maximum(seen.sum(axis=1), 1))


class _Scale:
    """Puts rows, whose columns are the fit's numeric ones, on the scale on which they are compared."""

    def __init__(self, fitted: Any) -> None:
        cells = fitted.data if sparse.issparse(fitted) else fitted[~np.isnan(fitted)]
        self._are_sizes = bool(cells.size and cells.min() >= 0)
        mean, sd = moments(fitted)
        are_counts = self._are_sizes and len(mean) > _WIDE and not (cells % 1).any() and np.median(mean - 3 * sd) < 0
        self._means = mean if are_counts else None
        self.kept = np.sort(np.argsort(-sd, kind="stable")[: min(_COLUMNS, np.count_nonzero(sd))])
        # Above its cofactor a skewed column counts by its logarithm, so that its ordinary tail is not far.
        self._cofactors = np.ones(len(self.kept)) if are_counts else np.maximum(mean, 1e-300)[self.kept]
        self._centre, self._unit = np.zeros(1), np.ones(1)
        self._centre, sd = moments(self(fitted))
        self._unit = np.where(sd > 0, sd, 1)

    def __call__(self, rows: Any) -> np.ndarray:
        values = dense(rows[:, self.kept])
        if self._means is not None:
            totals = rows.sum(axis=1) if sparse.issparse(rows) else np.nansum(rows, axis=1)
            usual = self._means.sum() if sparse.issparse(rows) else ~np.isnan(rows) @ self._means
            values = values * (usual / np.where(totals != 0, np.abs(totals), np.inf))[:, None]
        if self._are_sizes:  # On this scale, standardized values would pass for small sizes.
            values = np.where(3 * (values < 0).sum(axis=1, keepdims=True) > values.shape[1], np.inf, values)
        with np.errstate(over="ignore"):
            values = np.arcsinh(values / self._cofactors) if self._are_sizes else values
            return ((values - self._centre) / self._unit).clip(-1e6, 1e6)


def _numbers(table: Table, names: list[str]) -> Any:
    if table.sparse is not None and table.columns == names:
        return table.sparse
    return table.values.select_dtypes("number").reindex(columns=names).to_numpy(float)


def _pieces(table: Table, names: list[str]) -> Iterator[Any]:
    step = _ROWS_AT_ONCE if table.sparse is not None and table.columns == names else 1 + 4_000_000 // len(names)
    return (_numbers(table.take(slice(first, first + step)), names) for first in range(0, table.shape[0], step))


def _distances(fitted: Table, partition: np.ndarray, new: Table) -> tuple[np.ndarray, np.ndarray] | None:
    """Of fitted rows, each held out from the means; and of the new rows, NaN for one with no number."""
    names = fitted.columns if fitted.sparse is not None else fitted.values.select_dtypes("number").columns.tolist()
    rows = some(np.flatnonzero(fitted.observed()), _ROWS)
    if not names or len(rows) < _FEWEST_ROWS:
        return None
    if not len((scale := _Scale(raw := _numbers(fitted.take(rows), names))).kept):
        return None
    values, labels, count = scale(raw), partition[rows], partition.max() + 1
    # A column that is constant within clusters, or all but, would make any other value infinitely far.
    least = np.where(pd.DataFrame(values).nunique() > 10, 0.1, 1.0)
    folds, homes, own = np.argsort(np.argsort(labels)) % _FOLDS, labels.copy(), np.zeros(len(rows))
    for out in (folds == fold for fold in range(_FOLDS)):
        homes[out], own[out] = _Clusters.of(values[~out], labels[~out], count, least).nearest(values[out])
    widths = (~np.isnan(values)).sum(axis=1)
    homes, own, width = homes[widths > 0], own[widths > 0], np.median(widths[widths > 0])
    members = pd.Series(own).groupby(homes).agg(["median", "size"]).reindex(range(count))
    usual = members["median"].where(members["size"] >= _FEWEST_MEMBERS).fillna(np.median(own)).to_numpy()
    # In few columns, a cluster's median is mostly chance, and may be 0.
    usual = usual.clip(0.1) if width > _WIDE else np.full(count, max(np.median(own), 0.5))
    clusters, found = _Clusters.of(values, labels, count, least), []
    for piece in map(scale, _pieces(new, names)):
        (home, distance), share = clusters.nearest(piece), (~np.isnan(piece)).sum(axis=1) / width
        # Fewer columns give a noisier distance.
        found.append(np.where(share > 0, 1 + (distance / usual[home] - 1) * np.sqrt(share.clip(max=1)), np.nan))
    return own / usual[homes], np.where(new.observed(), np.concatenate(found), np.nan)


def _beyond_chance(flags: np.ndarray, share: float, level: float) -> bool:
    return bool(flags.any() and special.bdtrc(flags.sum() - 1, len(flags), share) < level)


def _rows(flags: np.ndarray, table: Table) -> str:
    return f"{flags.sum():,} of {len(flags):,} new rows ({listed(table.index[flags].tolist())})"


def _unlike(fitted: Table, partition: np.ndarray, new: Table) -> np.ndarray:
    if (found := _distances(fitted, partition, new)) is None:
        return np.zeros(new.shape[0], bool)
    (own, distances), seen = found, ~np.isnan(found[1])
    low, middle, high = np.quantile(own, [0.05, 0.5, 0.95])
    limit = max(high + 2 * (high - middle), 1.25)
    far, above, below = distances > limit, (distances > max(high, 1.1))[seen], (distances < min(low, 0.75))[seen]
    advice = (
        "Their clusters are only the nearest ones, however high the probabilities; see Prediction.flags. Check that "
        "the units, normalization and order of the columns are as in the fit, or fit old and new rows together."
    )
    for odd, how in ((above, "lie further from every cluster"), (below, "vary less")):
        if 2 * odd.sum() > len(odd) > 2 and _beyond_chance(odd, 0.1, 0.002):
            warn(
                f"View {fitted.view!r}: the new rows are unlike the fitted data, as if on another scale or from "
                f"another batch: {odd.mean():.0%} of them {how} than nearly all fitted rows do. {advice}"
            )
            return seen
    is_extreme = (distances > max(limit, 1.5 * own.max() - middle / 2)).any()
    if is_extreme or _beyond_chance(far[seen], (np.sum(own > limit) + 1) / (len(own) + 1), 0.01):
        warn(
            f"View {fitted.view!r}: {_rows(far, new)} are unlike the fitted data, and far from every cluster. {advice}"
        )
    return far


def _filled(table: Table) -> np.ndarray:
    return table.observed() * table.shape[1] if table.sparse is not None else table.values.count(axis=1).to_numpy()


def flags(fitted: Table, partition: np.ndarray, new: Table) -> np.ndarray:
    """For each new row, "unlike", "incomplete" or "". It warns of them, but for the odd row that chance explains."""
    if not (new.observed().any() and fitted.observed().any()):
        return np.full(new.shape[0], "")
    usual = np.median(own := _filled(fitted)[fitted.observed()])
    lacking = new.observed() & (2 * _filled(new) < usual)
    if _beyond_chance(lacking[new.observed()], np.mean(2 * own < usual), 0.01):
        warn(
            f"View {fitted.view!r}: {_rows(lacking, new)} lack most of the view's columns: they have at most "
            f"{_filled(new)[lacking].max():,}, and a fitted row {usual:,.0f}. Their clusters rest on those and on the "
            "other views; see Prediction.flags. Check the columns' names, or fit again on the columns that both have."
        )
    return np.where(_unlike(fitted, partition, new), "unlike", np.where(lacking, "incomplete", ""))


# Prediction.

_Vote = Callable[[Sequence[np.ndarray], int], np.ndarray]


@attrs.frozen(eq=False)
class Prediction:
    """What `Fit.predict` returns.

    Attributes:
        membership: for each view, the (row, cluster) probabilities of `Fit.partition`'s clusters. The last
            column, -1, is for a cluster that no fitted entity is in. It answers to "consensus" too.
        log_density: each row's log predictive density, of the values that it has, in the user's units.
        outcome: for each view with predictors, the expected value of its columns given the rest of the row.
            The row's own outcome is not used. It is NaN where a predictor is missing, and a view is left
            out if no row has its predictors.
        flags: (row, view): "unlike" where the row, or its whole cohort, is unlike the fitted data; "incomplete" where
            it lacks most of the view's columns; and otherwise "".
    """

    membership: consensus.OrConsensus
    log_density: pd.Series
    outcome: dict[str, pd.DataFrame]
    flags: pd.DataFrame = attrs.Factory(pd.DataFrame)

    @property
    def labels(self) -> pd.DataFrame:
        """Each row's most probable cluster in each view."""
        return pd.DataFrame({view: table.idxmax(axis=1) for view, table in self.membership.items()})

    @property
    def consensus(self) -> pd.Series:
        """Each row's most probable cluster of `Fit.consensus`, or -1."""
        return self.membership.consensus.idxmax(axis=1).rename(consensus.CONSENSUS)


class _Mean:
    """A running mean over draws of (item, row) values, with log weights for each row."""

    def __init__(self) -> None:
        self.top: Any = -np.inf
        self.weight: Any = 0.0
        self.total: Any = 0.0

    def add(self, log_weights: np.ndarray, values: np.ndarray) -> None:
        top = np.maximum(self.top, log_weights)
        old, new = np.exp(self.top - top), np.exp(log_weights - top)
        self.top, self.weight, self.total = top, self.weight * old + new, self.total * old + values * new

    @property
    def value(self) -> np.ndarray:
        return (self.total / self.weight).T


def _as_membership(mean: _Mean, index: pd.Index) -> pd.DataFrame:
    return pd.DataFrame(mean.value, index, pd.Index([*range(len(mean.total) - 1), -1], name="cluster"))


def _predict_rows(
    sample: Sample, priors: list[LabelPrior], parts: list[list[Part]], matches: list[np.ndarray], vote: _Vote
) -> Prediction:
    flat = [(v, p, part, Bundle(part.prepared.data)) for v, own in enumerate(parts) for p, part in enumerate(own)]
    if not flat:
        raise ClicError("No view of this fit has an informative column, so there is nothing to predict from.")
    index, members, together = flat[0][2].table.index, [_Mean() for _ in parts], _Mean()
    outcomes = {
        i: _Mean()
        for i, (_, _, part, _) in enumerate(flat)
        if can(part.kernel, "expected")
        and part.table.covariates.shape[1]
        and part.table.covariates.notna().all(axis=1).any()
    }
    streams = [sample.params(v, p, part) for v, p, part, _ in flat]
    for draw, (prior, *params) in enumerate(zip(priors, *streams, strict=True)):
        each = [
            log_density(part, data, own, prior.sizes[v]) for (v, _, part, data), own in zip(flat, params, strict=True)
        ]
        for left_out in [None, *outcomes]:
            densities = [np.zeros((size, len(index))) for size in prior.sizes]
            for i, (v, *_) in enumerate(flat):
                densities[v] += each[i] if i != left_out else 0.0
            total, chances = prior.allocate(densities)
            if left_out is None:
                for mean, own, match in zip(members, chances, matches, strict=True):
                    mean.add(total, match[draw, : len(own)].T @ own)
                together.add(total, vote(chances, draw))
            else:
                v, _, part, data = flat[left_out]
                expected = part.kernel.expected(data, params[left_out])
                outcomes[left_out].add(total, (expected * chances[v][..., None]).sum(axis=0).T)
    views = list(sample.layout.coords["view"])
    membership = consensus.OrConsensus({v: _as_membership(mean, index) for v, mean in zip(views, members, strict=True)})
    predicted: dict[str, pd.DataFrame] = {}
    for i, mean in outcomes.items():
        table = flat[i][2].table
        frame = pd.DataFrame(mean.value, index, table.columns).where(table.covariates.notna().all(axis=1), axis=0)
        predicted[table.view] = pd.concat([predicted[table.view], frame], axis=1) if table.view in predicted else frame
    return Prediction(
        membership.having(_as_membership(together if len(views) > 1 else members[0], index)),
        pd.Series(members[0].top + np.log(members[0].weight / len(priors)), index, name="log_density"),
        predicted,
    )


def predict(
    sample: Sample, plan: Plan, partitions: Sequence[np.ndarray], agreed: np.ndarray, data: Any, id: str | None
) -> Prediction:
    tables = new_tables(plan, data, id)
    labels = [sample.labels(v) for v in range(len(tables))]
    matches = []
    for own, partition, width in zip(labels, partitions, sample.source.widths, strict=True):
        match = stands_for(overlap(partition, own, int(width)))
        matches.append(np.concatenate([match, ~match.any(axis=-1, keepdims=True)], axis=-1))
    ballots = [consensus.ballots(agreed, *each) for each in zip(labels, sample.source.widths.tolist(), strict=True)]
    priors = list(label_priors(sample, plan, labels))
    step = max(1, VALUES_AT_ONCE // max(int(sample.source.widths.sum()), *(prior.cells.shape[1] for prior in priors)))
    pieces = []
    for first in steps(range(0, tables[0].shape[0], step), "Predicting for blocks of rows"):
        rows = [table.take(slice(first, first + step)) for table in tables]
        parts = [
            [part.on_rows(own, is_new=True) for part in each]
            for each, own in zip(plan.parts.values(), rows, strict=True)
        ]
        vote = partial(consensus.of_new_rows, ballots, [own.observed() for own in rows])
        pieces.append(_predict_rows(sample, priors, parts, matches, vote))
    densities = pd.concat([piece.log_density for piece in pieces])
    doubts = map(flags, plan.tables.values(), partitions, tables)
    membership = consensus.OrConsensus({v: pd.concat([piece.membership[v] for piece in pieces]) for v in plan.parts})
    with_outcome = dict.fromkeys(view for piece in pieces for view in piece.outcome)
    return Prediction(
        membership.having(pd.concat([piece.membership.consensus for piece in pieces])),
        densities,
        {v: pd.concat([p.outcome[v] for p in pieces if v in p.outcome]).reindex(densities.index) for v in with_outcome},
        pd.DataFrame(dict(zip(plan.tables, doubts, strict=True)), densities.index),
    )
