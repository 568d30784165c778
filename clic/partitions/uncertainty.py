"""Summaries of the draws that do not depend on how their clusters are numbered."""

import math
from typing import Any

import attrs
import numpy as np

from clic.compiled.jit import compiled
from clic.errors import ClicError
from clic.limits import require_memory
from clic.partitions.labels import BLOCK, as_draws, as_partition, blocks, canonical, largest_first
from clic.partitions.objective import Formula, TableObjective, distinct
from clic.partitions.threads import in_parallel
from clic.plugin.loss import Loss
from clic.plugin.registry import resolve
from clic.validation import as_level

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


# Wade and Ghahramani's credible ball around a point estimate.

_TIE = 1e-12  # Losses this close differ only by rounding.


@attrs.frozen(eq=False, repr=False)
class CredibleBall:
    """The smallest ball around an estimate that holds at least `level` of the draws.

    Each bound is an array (partition, entity) of all the different draws that tie for it, with labels from
    0, largest cluster first.

    Attributes:
        level: the share of draws asked for.
        coverage: the share of draws in the ball, which ties can raise above `level`.
        radius: the loss between the estimate and the horizontal bound.
        horizontal: the draws in the ball that are farthest from the estimate.
        upper: of the draws in the ball with the fewest clusters, the farthest, at `upper_distance`.
        lower: of those with the most clusters, the farthest, at `lower_distance`.
    """

    level: float
    coverage: float
    radius: float
    horizontal: np.ndarray
    upper: np.ndarray
    lower: np.ndarray
    upper_distance: float
    lower_distance: float

    def __repr__(self) -> str:
        return "\n".join(
            [
                f"{100 * self.level:g}% credible ball of radius {self.radius:.4g}, "
                f"holding {self.coverage:.1%} of the draws",
                _describe("horizontal bound", self.horizontal, self.radius),
                _describe("upper vertical bound", self.upper, self.upper_distance),
                _describe("lower vertical bound", self.lower, self.lower_distance),
            ]
        )


def _describe(name: str, bound: np.ndarray, distance: float) -> str:
    counts = bound.max(axis=1) + 1
    span = f"{counts.min()}" if counts.min() == counts.max() else f"{counts.min()} to {counts.max()}"
    ties = f" ({len(bound)} tied partitions)" if len(bound) > 1 else ""
    return f"  {name + ':':22}{span} cluster{'' if span == '1' else 's'} at distance {distance:.4g}{ties}"


def credible_ball(partition: Any, draws: Any, loss: Loss | str = "vi", level: float = 0.95) -> CredibleBall:
    """The ball around the estimate `partition` that holds `level` of `draws`, with `loss` as the distance."""
    level = as_level(level)
    plugin = resolve(loss, Loss)
    if plugin.needs_distances:
        raise ClicError(
            f"The loss {type(plugin).__name__} is not a distance between partitions. "
            "Draw the ball around its estimate with the loss 'vi' or 'binder'."
        )
    array = as_draws(draws)
    labels = as_partition(partition, array.shape[1])
    different, which = distinct(array)
    losses = TableObjective(Formula(plugin, different.n), different).losses(labels[None])[0]
    needed = max(1, math.ceil(round(level * len(which), 6)))  # 0.07 * 100 is just above 7.
    inside = losses <= np.sort(losses[which])[needed - 1] + _TIE

    def farthest(among: np.ndarray) -> tuple[np.ndarray, float]:
        distance = float(losses[among].max())
        tied = different.by_draw[among & (losses >= distance - _TIE)]
        return np.array([largest_first(row) for row in tied]), distance

    counts = different.n_clusters
    horizontal, radius = farthest(inside)
    upper, upper_distance = farthest(inside & (counts == counts[inside].min()))
    lower, lower_distance = farthest(inside & (counts == counts[inside].max()))
    coverage = float(inside[which].mean())
    return CredibleBall(level, coverage, radius, horizontal, upper, lower, upper_distance, lower_distance)


# How each draw's components overlap the estimated clusters.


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
