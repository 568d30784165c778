"""The consensus as one more view: its labels in each draw, by a vote of the views' labels in that draw.

A component votes for the cluster of the consensus that has most of its members, and for any other of which it holds a
like share. So a view that joins two clusters abstains between them, and a view of noise abstains altogether. An entity
goes to the cluster with most votes. Among tied ones, each view lends equal weight to its own choices.
"""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from clic.partitions.overlap import overlap, stands_for
from clic.results.sample import Derived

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
