"""One partition for several views: the one with the highest expected ARI with all their draws together.

A lone cluster has an ARI of 0 with everything, so views that disagree cannot make the consensus collapse to it, as
they would under the variation of information.
"""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import attrs
import numpy as np
import pandas as pd
from scipy.special import entr

from clic.answers.estimate import by_size, estimate, extended
from clic.answers.evidence import cross_count
from clic.partitions import adjusted_rand_index
from clic.partitions.uncertainty import overlap, stands_for
from clic.results.convergence import interval
from clic.results.progress import steps
from clic.results.sample import Derived, Sample

_MOST_DRAWS, _FEWEST_DRAWS, _MOST_LABELS = 600, 24, 40_000_000
_MAIN_PART = 1 / 3  # of a cluster in some view, that a cluster of the consensus must hold


@attrs.frozen(eq=False)
class Agreement:
    """What `Fit.agreement` returns.

    Attributes:
        partition: `Fit.consensus`.
        membership: (entity, cluster): the weighted share of the views' draws that put the entity there.
        adherence: by view: the share of its entities that it places as the consensus does (`mean`, `lower` and
            `upper`), the `ari` of its estimate with the consensus, and its `weight` in the consensus.
        disputed: the entities on which the views disagree, the surest first: their consensus cluster, and for each
            view the probability that it places them elsewhere. That is NaN where the view has no data.
    """

    partition: pd.Series
    membership: pd.DataFrame
    adherence: pd.DataFrame
    disputed: pd.DataFrame


@attrs.frozen(eq=False)
class Voter:
    """One view: its position in the fit, its estimate, and which entities have data in it."""

    position: int
    partition: np.ndarray
    seen: np.ndarray


def _information(counts: np.ndarray) -> float:
    """The mutual information of a table's rows and columns."""
    shares = counts / counts.sum()
    return max(0.0, entr(shares.sum(axis=0)).sum() + entr(shares.sum(axis=1)).sum() - entr(shares).sum())


def _weights(sample: Sample, voters: list[Voter]) -> np.ndarray:
    """A view counts by how much its draws tell of its estimate, so an unresolved view or a lone cluster hardly does.

    The square root keeps one finely divided view from outvoting two that agree.
    """
    weights = np.zeros(len(voters))
    for place, voter in enumerate(voters):
        if voter.seen.any():
            own, draws = voter.partition[voter.seen], sample.thinned(40).labels(voter.position)[:, voter.seen]
            resolved = np.mean([_information(cross_count(own, draw)) for draw in draws])
            weights[place] = resolved / np.sqrt(_information(np.diag(np.bincount(own))) or 1) * voter.seen.mean()
    return weights / weights.sum() if weights.sum() > 1e-9 else np.full(len(voters), 1 / len(voters))


def consensus(sample: Sample, voters: list[Voter]) -> np.ndarray:
    if len(voters) == 1:
        return voters[0].partition
    sample, pooled = sample.within(_MOST_LABELS, _FEWEST_DRAWS, _MOST_DRAWS), []
    for voter, weight in zip(steps(voters, "Reading each view's labels"), _weights(sample, voters), strict=True):
        if count := int(np.ceil(weight * len(sample) - 1e-9)):
            labels = sample.thinned(2 * count).labels(voter.position)
            pooled.append(labels[np.linspace(0, len(labels) - 1, count).astype(int)])
    labels, seen = np.concatenate(pooled), np.any([voter.seen for voter in voters], axis=0)
    found = estimate(labels, seen, "one_minus_ari")
    # Entities on which the views disagree in the same way tend to form a cluster. It is no view's, so dissolve it.
    tables = [cross_count(found, voter.partition) for voter in voters]
    kept = np.any([(table > _MAIN_PART * table.sum(axis=0)).any(axis=1) for table in tables], axis=0)[found]
    if kept.all() or not (kept & seen).any():
        return found
    rows = np.flatnonzero(kept & seen)
    return by_size(np.where(kept, found, extended(labels, found[rows], rows)), seen)


def _votes(labels: np.ndarray, partition: np.ndarray, seen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The (entity, cluster) shares of one view's draws, and each draw's adherence.

    A component votes for the cluster that has most of its members. But one that merely joins whole clusters has no
    quarrel with them, so their members keep their own.
    """
    clusters, everyone = np.arange(partition.max() + 1), np.arange(len(partition))
    votes, adherence = np.zeros((len(partition), len(clusters))), np.zeros(len(labels))
    for draw, (own, counts) in enumerate(zip(labels, overlap(partition, labels), strict=True)):
        names = counts.argmax(axis=1)
        choices = np.where(counts > 2 / 3 * counts.sum(axis=0), clusters, names[:, None])
        votes[everyone, choices[own, partition]] += 1 / len(labels)
        adherence[draw] = np.mean((names[own] == partition)[seen]) if seen.any() else np.nan
    return votes, adherence


def agreement(sample: Sample, voters: Mapping[str, Voter], found: pd.Series) -> Agreement:
    sample, partition = sample.within(_MOST_LABELS, _FEWEST_DRAWS, _MOST_DRAWS), found.to_numpy()
    membership, rows, dissent = np.zeros((len(partition), partition.max() + 1)), [], {}
    weights = _weights(sample, list(voters.values()))
    for (view, voter), weight in zip(
        steps(voters.items(), "Comparing each view with the consensus"), weights, strict=True
    ):
        votes, adherence = _votes(sample.labels(voter.position), partition, voter.seen)
        membership += weight * votes
        ari = adjusted_rand_index(voter.partition[voter.seen], partition[voter.seen]) if voter.seen.any() else np.nan
        rows.append((adherence.mean(), *interval(adherence), ari, weight))
        dissent[view] = np.where(voter.seen, (1 - votes[np.arange(len(partition)), partition]).clip(0, 1), np.nan)
    table = pd.DataFrame(dissent, found.index)
    strongest = table.max(axis=1).where(table.count(axis=1) > 1).to_numpy()
    order = np.argsort(-strongest, kind="stable")[: np.sum(strongest > 0.5)]
    return Agreement(
        found,
        pd.DataFrame(membership, found.index).rename_axis(columns="cluster"),
        pd.DataFrame(rows, pd.Index(list(voters), name="view"), ["mean", "lower", "upper", "ari", "weight"]),
        pd.concat([found, table], axis=1).iloc[order],
    )


# The consensus as one more view: its labels in each draw, by a vote of the views' labels in that draw.
#
# A component votes for the cluster of the consensus that has most of its members, and for any other of which it holds a
# like share. So a view that joins two clusters abstains between them, and a view of noise abstains altogether. An
# entity goes to the cluster with most votes. Among tied ones, each view lends equal weight to its own choices.

CONSENSUS = "consensus"
_VOTES_AT_ONCE = 4_000_000


class OrConsensus(dict[str, Any]):
    """Something for each view. It also answers to "consensus", without listing it, unless a view has that name."""

    consensus: Any

    def having(self, consensus: Any) -> Self:
        self.consensus = consensus
        return self

    def __missing__(self, key: str) -> Any:
        if key != CONSENSUS:
            raise KeyError(key)
        return self.consensus


def ballots(partition: np.ndarray, labels: np.ndarray, components: int | None = None) -> np.ndarray:
    """(draw, component, cluster): each component's choices, weighted by its members. An empty one has none."""
    counts = overlap(partition, labels, components)
    shares = counts / np.bincount(partition)
    chosen = counts * ((stands_for(counts) > 0) | (2 * shares >= shares.max(axis=-1, keepdims=True)))
    return (chosen / np.maximum(chosen.sum(axis=-1, keepdims=True), 1)).astype(np.float32)


def _tally(cast: Sequence[np.ndarray], seen: Sequence[np.ndarray]) -> np.ndarray:
    """(..., entity, cluster) chances, from each view's ballots. A view with no data votes only if none has any."""
    nowhere = ~np.any(seen, axis=0)
    votes, weights = np.zeros(cast[0].shape, np.int16), np.zeros(cast[0].shape, np.float32)
    for own, has_data in zip(cast, seen, strict=True):
        counted = own * (has_data | nowhere)[:, None]
        votes += counted > 0
        weights += counted
    weights *= votes == votes.max(axis=-1, keepdims=True)
    return weights / np.maximum(weights.sum(axis=-1, keepdims=True), 1e-30)


def as_a_view(partition: np.ndarray, seen: Sequence[np.ndarray]) -> Derived:
    """`seen` has, for each view, which entities have data there."""

    def labels_of(labels: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        found = np.empty(labels[:, 0].shape, np.int16)
        step = max(1, _VOTES_AT_ONCE // (labels[0].size * (int(partition.max()) + 1)))
        for first in range(0, len(labels), step):
            block = labels[first : first + step].swapaxes(0, 1)
            cast = [ballots(partition, own)[np.arange(len(own))[:, None], own] for own in block]
            ends = np.cumsum(_tally(cast, seen), axis=-1)
            found[first : first + step] = (ends <= rng.random((*ends.shape[:2], 1)) * ends[..., -1:]).sum(axis=-1)
        return found

    return Derived(len(seen), labels_of)


def of_new_rows(
    all_ballots: Sequence[np.ndarray], seen: Sequence[np.ndarray], chances: Sequence[np.ndarray], draw: int
) -> np.ndarray:
    """(cluster, row) chances in one draw, from each view's (component, row) ones. The last is for a new cluster.

    All views' components are read off at one quantile, in the order of their clusters, so views that share their doubt
    about a row do not count as separate evidence. The quantiles of successive draws spread evenly.
    """
    quantile, cast = (0.5 + draw * (5**0.5 - 1) / 2) % 1, []
    for own, ballot in zip(chances, all_ballots, strict=True):
        ballot = ballot[draw, : len(own)]
        order = np.argsort(np.where(ballot.any(axis=1), ballot.argmax(axis=1), ballot.shape[1]), kind="stable")
        cast.append(ballot[order[(np.cumsum(own[order], axis=0)[:-1] <= quantile).sum(axis=0)]])
    found = _tally(cast, seen).T.astype(float)
    found = np.vstack([found, ~found.any(axis=0)])
    return found / found.sum(axis=0)
