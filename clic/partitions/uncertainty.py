"""Summaries of the draws that do not depend on how their clusters are numbered."""

from typing import Any

import numpy as np

from clic.compiled.jit import compiled
from clic.errors import ClicError
from clic.limits import require_memory
from clic.partitions.labels import BLOCK, as_draws, as_partition, blocks, canonical
from clic.partitions.threads import in_parallel

_TILE = 64  # entities whose labels stay in the cache while all others pass


def n_clusters(draws: Any) -> np.ndarray:
    """The number of clusters in each draw. Chains are put end to end."""
    array = as_draws(draws)
    largest = [canonical(array[rows]).max(axis=1) for rows in blocks(*array.shape)]
    return np.concatenate(largest).astype(np.int64) + 1


def _as_positions(entities: Any, n: int) -> np.ndarray:
    if isinstance(entities, slice):
        entities = np.arange(n)[entities]
    wanted = f"entities must be a list of positions from 0 to {n - 1:,}"
    try:
        positions = np.asarray(entities)
    except (TypeError, ValueError) as error:
        raise ClicError(f"{wanted}.") from error
    if positions.dtype.kind == "b" and positions.shape == (n,):
        positions = np.flatnonzero(positions)
    if positions.ndim != 1 or not len(positions) or positions.dtype.kind not in "iu":
        raise ClicError(f"{wanted}, not {positions.dtype} of the shape {positions.shape}.")
    if len(outside := positions[(positions < 0) | (positions >= n)]):
        raise ClicError(f"{wanted}; found {outside[0]}.")
    return positions


@compiled
def _fill_tile(labels: np.ndarray, start: int, out: np.ndarray) -> None:
    for second in range(start, len(labels)):
        for first in range(start, min(start + _TILE, second + 1)):
            a, b, together = labels[first], labels[second], 0
            for draw in range(len(a)):
                together += a[draw] == b[draw]
            out[first, second] = out[second, first] = together


def similarity(draws: Any, entities: Any = None) -> np.ndarray:
    """(entity, entity): the share of draws in which two entities share a cluster.

    `entities` are the positions of a subset, in the order wanted. A matrix too large for memory is refused.
    """
    array = as_draws(draws)
    positions = None if entities is None else _as_positions(entities, array.shape[1])
    n = array.shape[1] if positions is None else len(positions)
    require_memory(
        8 * n * n,
        f"The similarity matrix of {n:,} entities",
        "Pass entities= to get it for a subset. Point estimates and memberships do not need it.",
    )
    labels = np.ascontiguousarray(canonical(array if positions is None else array[:, positions]).T)
    out = np.empty((n, n))
    in_parallel(lambda start: _fill_tile(labels, start, out), range(0, n, _TILE), labels.size)
    out /= len(array)
    return out


def membership(partition: Any, draws: Any) -> np.ndarray:
    """(entity, cluster): the probability that each entity belongs to each cluster of the estimate.

    A draw's component stands for the estimated cluster that holds most of its members, or equally for those
    that tie. An entity's row is the share of draws in which its component stands for each cluster, so it sums
    to 1. The columns are in the order of `partition`'s label values.
    """
    from scipy import sparse

    array = as_draws(draws)
    n = array.shape[1]
    clusters = as_partition(partition, n)
    k = int(clusters.max()) + 1
    require_memory(
        16 * n * k,
        f"The membership of {n:,} entities in {k:,} clusters",
        "Use a partition with fewer clusters.",
    )
    assigned = sparse.csr_array((np.ones(n), clusters, np.arange(n + 1)), shape=(n, k))
    total = np.zeros((n, k))
    for rows in blocks(*array.shape):
        labels = canonical(array[rows])
        counts = labels.max(axis=1).astype(np.int64) + 1
        positions = (labels.T + (np.cumsum(counts) - counts)).ravel()
        # (entity, component of any draw in the block)
        within = sparse.csr_array((np.ones(labels.size), positions, len(labels) * np.arange(n + 1)))
        shares = (assigned.T @ within).T.tocsr()
        firsts, lengths = shares.indptr[:-1], np.diff(shares.indptr)
        leading = shares.data == np.repeat(np.maximum.reduceat(shares.data, firsts), lengths)
        shares.data = leading / np.repeat(np.add.reduceat(leading.astype(int), firsts), lengths)
        total += within @ shares.toarray() if counts.sum() * k <= BLOCK else (within @ shares).toarray()
    total /= total.sum(axis=1, keepdims=True)
    return total
