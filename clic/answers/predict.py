"""Prediction for new rows, each on its own.

Given a draw, the prior on labels gives the chances of a new entity's cell. Draws are weighted by how well they explain
the row, which gives the posterior with that row added. Densities are the ordinary ones, whatever the power.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import attrs
import numpy as np
import pandas as pd

from clic.answers import unlike, votes
from clic.answers.new_rows import new_tables
from clic.compiled.bundle import Bundle
from clic.engine.predictive import LabelPrior
from clic.errors import ClicError
from clic.model.part import Part
from clic.model.plan import Plan
from clic.partitions.overlap import overlap, stands_for
from clic.plugin.kernel import can
from clic.results.densities import VALUES_AT_ONCE, label_priors, log_density
from clic.results.progress import steps
from clic.results.sample import Sample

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

    membership: votes.OrConsensus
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
        return self.membership.consensus.idxmax(axis=1).rename(votes.CONSENSUS)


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
    membership = votes.OrConsensus({v: _as_membership(mean, index) for v, mean in zip(views, members, strict=True)})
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
    sample: Sample, plan: Plan, partitions: Sequence[np.ndarray], consensus: np.ndarray, data: Any, id: str | None
) -> Prediction:
    tables = new_tables(plan, data, id)
    labels = [sample.labels(v) for v in range(len(tables))]
    matches = []
    for own, partition, width in zip(labels, partitions, sample.source.widths, strict=True):
        match = stands_for(overlap(partition, own, int(width)))
        matches.append(np.concatenate([match, ~match.any(axis=-1, keepdims=True)], axis=-1))
    ballots = [votes.ballots(consensus, *each) for each in zip(labels, sample.source.widths.tolist(), strict=True)]
    priors = list(label_priors(sample, plan, labels))
    step = max(1, VALUES_AT_ONCE // max(int(sample.source.widths.sum()), *(prior.cells.shape[1] for prior in priors)))
    pieces = []
    for first in steps(range(0, tables[0].shape[0], step), "Predicting for blocks of rows"):
        rows = [table.take(slice(first, first + step)) for table in tables]
        parts = [
            [part.on_rows(own, is_new=True) for part in each]
            for each, own in zip(plan.parts.values(), rows, strict=True)
        ]
        vote = partial(votes.of_new_rows, ballots, [own.observed() for own in rows])
        pieces.append(_predict_rows(sample, priors, parts, matches, vote))
    densities = pd.concat([piece.log_density for piece in pieces])
    flags = map(unlike.flags, plan.tables.values(), partitions, tables)
    membership = votes.OrConsensus({v: pd.concat([piece.membership[v] for piece in pieces]) for v in plan.parts})
    with_outcome = dict.fromkeys(view for piece in pieces for view in piece.outcome)
    return Prediction(
        membership.having(pd.concat([piece.membership.consensus for piece in pieces])),
        densities,
        {v: pd.concat([p.outcome[v] for p in pieces if v in p.outcome]).reindex(densities.index) for v in with_outcome},
        pd.DataFrame(dict(zip(plan.tables, flags, strict=True)), densities.index),
    )
