"""One partition for several views: the one with the highest expected ARI with all their draws together.

A lone cluster has an ARI of 0 with everything, so views that disagree cannot make the consensus collapse to it, as
they would under the variation of information.
"""

from collections.abc import Mapping

import attrs
import numpy as np
import pandas as pd
from scipy.special import entr

from clic.answers.estimate import by_size, estimate, extended
from clic.answers.evidence import cross_count
from clic.partitions import adjusted_rand_index
from clic.partitions.overlap import overlap
from clic.results.diagnostics import interval
from clic.results.progress import steps
from clic.results.sample import Sample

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
