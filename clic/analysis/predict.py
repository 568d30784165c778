"""Prediction for new rows, each on its own.

Given a draw, a new entity falls in cell k with probability (rho * prod_v q_v[k_v] + n_k) / (rho + n). Draws
are weighted by how well they explain the row, which gives the posterior with that row added.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np
import pandas as pd
from scipy.special import logsumexp

from clic.analysis.new_rows import new_frames
from clic.analysis.sample import Sample
from clic.compiled.bundle import Bundle
from clic.engine.binding import caller
from clic.errors import ClicError
from clic.model.part import Part
from clic.model.plan import Plan
from clic.partitions.overlap import overlap, stands_for
from clic.plugin.kernel import can

_VALUES_AT_ONCE = 4_000_000


@attrs.frozen(eq=False)
class Prediction:
    """What `Fit.predict` returns.

    Attributes:
        membership: for each view, the (row, cluster) probabilities of `Fit.partition`'s clusters. The last
            column, -1, is for a cluster that no fitted entity is in.
        log_density: each row's log predictive density, of the values that it has, in the user's units.
        outcome: for each view with predictors, the expected value of its columns given the rest of the row.
            The row's own outcome is not used. It is NaN where a predictor is missing, and a view is left
            out if no row has its predictors.
    """

    membership: dict[str, pd.DataFrame]
    log_density: pd.Series
    outcome: dict[str, pd.DataFrame]

    @property
    def labels(self) -> pd.DataFrame:
        """Each row's most probable cluster in each view."""
        return pd.DataFrame({view: table.idxmax(axis=1) for view, table in self.membership.items()})


class _Urn(NamedTuple):
    """One draw's law of a new entity's cell, on the log scale."""

    fresh: float  # the chance of drawing from the product of the weights
    weights: list[np.ndarray]
    cells: np.ndarray  # (view, cell)
    shares: np.ndarray


def _urns(sample: Sample, labels: list[np.ndarray]) -> Iterator[_Urn]:
    weights, n = [sample.weights(v) for v in range(len(labels))], labels[0].shape[1]
    for draw, (rho, sizes) in enumerate(zip(sample.read("rho"), sample.read("n_components"), strict=True)):
        codes = np.zeros(n, np.int64)
        for own, size in zip(labels, sizes, strict=True):
            codes = pd.factorize(codes * size + own[draw])[0]
        member = np.empty(codes.max() + 1, int)
        member[codes] = np.arange(n)
        with np.errstate(divide="ignore"):
            logs = [np.log(q[draw, :size] / q[draw].sum()) for q, size in zip(weights, sizes, strict=True)]
            shares = np.log(np.bincount(codes) / (rho + n))
        yield _Urn(-np.log1p(n / rho), logs, np.array([own[draw, member] for own in labels]), shares)


def _allocate(urn: _Urn, densities: list[np.ndarray]) -> tuple[np.ndarray, list[np.ndarray]]:
    """Each row's log density, and each view's (component, row) probabilities."""
    weighted = [each + q[:, None] for each, q in zip(densities, urn.weights, strict=True)]
    margins = [logsumexp(each, axis=0) for each in weighted]
    fresh = urn.fresh + np.sum(margins, axis=0)
    known = urn.shares[:, None] + sum(each[cells] for each, cells in zip(densities, urn.cells, strict=True))
    total = logsumexp(np.vstack([fresh, known]), axis=0)
    in_cell, chances = np.exp(known - total), []
    for each, margin, cells in zip(weighted, margins, urn.cells, strict=True):
        chances.append(np.exp(each - margin + (fresh - total)) + (cells == np.arange(len(each))[:, None]) @ in_cell)
    return total, [each / each.sum(axis=0) for each in chances]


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


def _log_density(part: Part, data: Bundle, params: Bundle, components: int) -> np.ndarray:
    out = np.empty((components, len(part.table.values)))
    caller(part.kernel, "log_density", data, params)(np.arange(out.shape[1], dtype=np.int32), out)
    return np.maximum(out, -1e300) + part.prepared.log_jacobian


def _predict_rows(sample: Sample, urns: list[_Urn], parts: list[list[Part]], matches: list[np.ndarray]) -> Prediction:
    flat = [(v, p, part, Bundle(part.prepared.data)) for v, own in enumerate(parts) for p, part in enumerate(own)]
    if not flat:
        raise ClicError("No view of this fit has an informative column, so there is nothing to predict from.")
    index, members = flat[0][2].table.values.index, [_Mean() for _ in parts]
    outcomes = {
        i: _Mean()
        for i, (_, _, part, _) in enumerate(flat)
        if can(part.kernel, "expected")
        and part.table.covariates.shape[1]
        and part.table.covariates.notna().all(axis=1).any()
    }
    streams = [sample.params(v, p, part) for v, p, part, _ in flat]
    for draw, (urn, *params) in enumerate(zip(urns, *streams, strict=True)):
        each = [
            _log_density(part, data, own, len(urn.weights[v]))
            for (v, _, part, data), own in zip(flat, params, strict=True)
        ]
        for left_out in [None, *outcomes]:
            densities = [np.zeros((len(q), len(index))) for q in urn.weights]
            for i, (v, *_) in enumerate(flat):
                densities[v] += each[i] if i != left_out else 0.0
            total, chances = _allocate(urn, densities)
            if left_out is None:
                for mean, own, match in zip(members, chances, matches, strict=True):
                    mean.add(total, match[draw, : len(own)].T @ own)
            else:
                v, _, part, data = flat[left_out]
                expected = part.kernel.expected(data, params[left_out])
                outcomes[left_out].add(total, (expected * chances[v][..., None]).sum(axis=0).T)
    views = list(sample.layout.coords["view"])
    predicted: dict[str, pd.DataFrame] = {}
    for i, mean in outcomes.items():
        table = flat[i][2].table
        frame = pd.DataFrame(mean.value, index, table.columns).where(table.covariates.notna().all(axis=1), axis=0)
        predicted[table.view] = pd.concat([predicted[table.view], frame], axis=1) if table.view in predicted else frame
    return Prediction(
        {
            view: pd.DataFrame(mean.value, index, pd.Index([*range(match.shape[2] - 1), -1], name="cluster"))
            for view, mean, match in zip(views, members, matches, strict=True)
        },
        pd.Series(members[0].top + np.log(members[0].weight / len(urns)), index, name="log_density"),
        predicted,
    )


def predict(sample: Sample, plan: Plan, partitions: Sequence[np.ndarray], data: Any, id: str | None) -> Prediction:
    frames = new_frames(plan, data, id)
    labels = [sample.labels(v) for v in range(len(frames))]
    matches = []
    for own, partition, width in zip(labels, partitions, sample.source.widths, strict=True):
        match = stands_for(overlap(partition, own, int(width)))
        matches.append(np.concatenate([match, ~match.any(axis=-1, keepdims=True)], axis=-1))
    urns = list(_urns(sample, labels))
    step = max(1, _VALUES_AT_ONCE // max(int(sample.source.widths.sum()), *(len(urn.shares) for urn in urns)))
    pieces = []
    for first in range(0, len(frames[0]), step):
        rows = [frame.iloc[first : first + step] for frame in frames]
        parts = [
            [part.on(own, own, is_new=True) for part in each]
            for each, own in zip(plan.parts.values(), rows, strict=True)
        ]
        pieces.append(_predict_rows(sample, urns, parts, matches))
    log_density = pd.concat([piece.log_density for piece in pieces])
    with_outcome = dict.fromkeys(view for piece in pieces for view in piece.outcome)
    return Prediction(
        {view: pd.concat([piece.membership[view] for piece in pieces]) for view in plan.parts},
        log_density,
        {
            v: pd.concat([p.outcome[v] for p in pieces if v in p.outcome]).reindex(log_density.index)
            for v in with_outcome
        },
    )
