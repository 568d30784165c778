"""How each draw's components overlap the estimated clusters."""

from typing import Any

import numpy as np

from clic.errors import ClicError
from clic.limits import require_memory
from clic.partitions.labels import as_draws, as_partition, blocks


def overlap(partition: Any, draws: Any, components: int | None = None) -> np.ndarray:
    """(draw, component, cluster): the number of entities with that label in that estimated cluster.

    Components are the draws' own labels, from 0 to the largest or to `components` - 1. Clusters are in the
    order of `partition`'s label values.
    """
    array = as_draws(draws)
    clusters = as_partition(partition, array.shape[1])
    least, most = int(array.min()), int(array.max())
    if least < 0 or (components is not None and most >= components):
        raise ClicError(f"The labels must be numbers of components, from 0; they run from {least} to {most}.")
    shape = (len(array), components or most + 1, int(clusters.max()) + 1)
    cells = shape[1] * shape[2]
    require_memory(8 * shape[0] * cells, "The overlap of components and clusters", "Use fewer draws.")
    result = np.empty(shape, np.int64)
    for rows in blocks(len(array), max(array.shape[1], cells)):
        size = rows.stop - rows.start
        codes = array[rows].astype(np.int64) * shape[2] + clusters + cells * np.arange(size)[:, None]
        result[rows] = np.bincount(codes.ravel(), minlength=size * cells).reshape(size, *shape[1:])
    return result


def is_one_to_one(overlaps: np.ndarray) -> bool:
    return overlaps.shape[1] == overlaps.shape[2] and bool(overlaps.any(axis=2).all())


def paired(overlaps: np.ndarray) -> np.ndarray:
    """(draw, component): a different cluster for each, with the most entities in common."""
    from scipy.optimize import linear_sum_assignment

    best = overlaps.argmax(axis=2)
    for draw in np.flatnonzero((np.diff(np.sort(best, axis=1), axis=1) == 0).any(axis=1)):
        best[draw] = linear_sum_assignment(overlaps[draw], maximize=True)[1]
    return best


def stands_for(overlaps: np.ndarray) -> np.ndarray:
    """(draw, component, cluster): 1 where the cluster has most of the component's members, shared in a tie.

    An empty component's row is zeros. But if every draw has one component for each cluster, as with a set number of
    clusters, the two are paired so that most entities match.
    """
    if is_one_to_one(overlaps):
        return np.eye(overlaps.shape[1])[paired(overlaps)]
    leading = (overlaps == overlaps.max(axis=-1, keepdims=True)) & (overlaps > 0)
    return leading / np.maximum(leading.sum(axis=-1, keepdims=True), 1)
