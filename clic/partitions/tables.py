"""Weighted draws, and sums over their contingency tables with other partitions."""

import hashlib

import numpy as np

from clic.compiled.jit import compiled
from clic.partitions.labels import blocks, canonical
from clic.partitions.threads import in_parallel


class Draws:
    """Canonical draws with weights that sum to 1.

    Every cluster of every draw has a position in one long vector: `offsets[draw] + labels[entity, draw]`.
    """

    def __init__(self, by_draw: np.ndarray, weights: np.ndarray) -> None:
        self.by_draw = by_draw
        self.weights = weights / weights.sum()
        self.size, self.n = by_draw.shape
        self.labels = np.ascontiguousarray(by_draw.T)
        self.n_clusters = by_draw.max(axis=1).astype(np.int64) + 1
        self.offsets = np.concatenate([[0], np.cumsum(self.n_clusters)]).astype(np.uint64)


def distinct(draws: np.ndarray) -> tuple[Draws, np.ndarray]:
    """The different partitions among `draws`, and which of them each draw is."""
    labels = canonical(draws)
    seen: dict[bytes, int] = {}
    which = np.array([seen.setdefault(hashlib.sha256(row).digest(), len(seen)) for row in labels])
    _, first, counts = np.unique(which, return_index=True, return_counts=True)
    return Draws(labels if len(first) == len(labels) else labels[first], counts), which


@compiled
def _add_cluster(
    members: np.ndarray,
    labels: np.ndarray,
    offsets: np.ndarray,
    terms: np.ndarray,
    counts: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add the terms of one cluster's cells in every draw. `counts` is zero before and after."""
    for entity in members:
        row = labels[entity]
        for draw in range(len(row)):
            counts[offsets[draw] + row[draw]] += 1
    if len(members) * len(out) > len(counts):
        for draw in range(len(out)):
            for position in range(offsets[draw], offsets[draw + 1]):
                out[draw] += terms[counts[position]]
                counts[position] = 0
    else:  # Most cells are empty: visit only those of the members.
        for entity in members:
            for draw in range(len(out)):
                cell = offsets[draw] + labels[entity, draw]
                out[draw] += terms[counts[cell]]
                counts[cell] = 0


@compiled
def _add_partitions(
    partitions: np.ndarray,
    orders: np.ndarray,
    labels: np.ndarray,
    offsets: np.ndarray,
    terms: np.ndarray,
    counts: np.ndarray,
    out: np.ndarray,
) -> None:
    n = len(labels)
    for index in range(len(partitions)):
        partition, order, start = partitions[index], orders[index], 0
        for end in range(1, n + 1):
            if end == n or partition[order[end]] != partition[order[start]]:
                _add_cluster(order[start:end], labels, offsets, terms, counts, out[index])
                start = end


def cell_sums(partitions: np.ndarray, draws: Draws, terms: np.ndarray) -> np.ndarray:
    """(partition, draw): the sum of `terms[count]` over the cells of each contingency table."""
    out = np.zeros((len(partitions), draws.size))

    def add(rows: slice) -> None:
        part = np.ascontiguousarray(partitions[rows])
        orders = np.argsort(part, axis=1, kind="stable")
        counts = np.zeros(int(draws.offsets[-1]), np.uint32)
        _add_partitions(part.astype(np.int32), orders, draws.labels, draws.offsets, terms, counts, out[rows])

    in_parallel(add, blocks(len(partitions), draws.n * max(1, draws.size // 16)), draws.labels.size * 16)
    return out
