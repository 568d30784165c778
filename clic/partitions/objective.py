"""The expected loss of a partition over weighted draws: for losses on contingency tables, and on distances."""

import copy
import hashlib
import math
from typing import Any

import attrs
import numpy as np

from clic.compiled.bundle import Bundle, address_of
from clic.compiled.calls import VECTOR, Callee, require_arguments
from clic.compiled.jit import compiled, is_compiled
from clic.errors import ClicError
from clic.limits import require_memory
from clic.partitions.labels import blocks, canonical
from clic.partitions.threads import in_parallel
from clic.plugin.loss import Loss

# Weighted draws, and sums over their contingency tables with other partitions.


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


def require_methods(loss: Loss, *names: str) -> None:
    for name in names:
        if getattr(type(loss), name) is getattr(Loss, name):
            raise ClicError(f"The loss {type(loss).__name__} must define {name}().")


def _tabulate(loss: Loss, n: int) -> np.ndarray:
    """The term of each count from 0 to n, rounded to a grid on which float64 adds without error.

    So a sum does not depend on its order, a running sum does not drift, and equal partitions cancel exactly.
    """
    counts = np.arange(1, n + 1)
    terms = np.asarray(loss.term(counts / n, n), float)
    if terms.shape != (n,) or not np.isfinite(terms).all():
        raise ClicError(f"{type(loss).__name__}.term must return one finite number for each proportion.")
    largest_sum = n * np.abs(terms / counts).max()
    grid = math.ldexp(1.0, math.frexp(largest_sum)[1] - 51)
    return np.concatenate([[0.0], np.rint(terms / grid) * grid])


class Formula:
    """A loss made ready for `n` entities: its `terms` by count, and its `combine` for any caller."""

    def __init__(self, loss: Loss, n: int) -> None:
        require_methods(loss, "term", "combine")
        self.loss = loss
        self.terms = _tabulate(loss, n)
        cls: Any = type(loss)
        fields = {each.name: getattr(loss, each.name) for each in attrs.fields(cls)} if attrs.has(cls) else {}
        numeric = {name: value for name, value in fields.items() if isinstance(value, int | float)}
        bundle = Bundle({name: value for name, value in numeric.items() if not name.startswith("_")})
        function: Any = loss.combine if is_compiled(loss.combine) else self._plain
        self._callee = Callee(function, [bundle, *[VECTOR] * 4])
        self._function, self._bundle = function, bundle
        self.address, self.settings_address = self._callee.address, address_of(bundle)

    def _plain(self, _: Bundle, *vectors: np.ndarray) -> None:
        combine: Any = self.loss.combine
        require_arguments(combine, 1 + len(vectors))
        if combine(self.loss, *vectors) is not None:
            raise ClicError(f"{type(self.loss).__name__}.combine must write into `out` and return nothing.")

    def call(self, *vectors: np.ndarray) -> None:
        """The loss's own `combine` on rows, columns, cells and out."""
        self._function(self._bundle, *vectors)

    def combine(self, rows: Any, columns: Any, cells: Any) -> np.ndarray:
        """The loss of each table; the three sums are broadcast together."""
        sums = np.array(np.broadcast_arrays(rows, columns, cells), float, order="C")
        out = np.full(sums.shape[1:], np.nan)
        self.call(*sums.reshape(3, -1), out.reshape(-1))
        if not np.isfinite(out).all():
            raise ClicError(f"{type(self.loss).__name__}.combine must write a finite loss for every table.")
        return out


class TableObjective:
    """The expected loss over weighted draws."""

    def __init__(self, formula: Formula, draws: Draws) -> None:
        self.formula, self.draws = formula, draws
        self.rows = cell_sums(np.zeros((1, draws.n), np.uint8), draws, formula.terms)[0]

    def subset(self, which: np.ndarray, weights: np.ndarray) -> "TableObjective":
        """The same loss over some of the draws."""
        part = copy.copy(self)
        part.draws, part.rows = Draws(self.draws.by_draw[which], weights), self.rows[which]
        return part

    def losses(self, partitions: np.ndarray) -> np.ndarray:
        """(partition, draw): the loss of each estimate, with labels from 0, if each draw were the truth."""
        terms = self.formula.terms
        columns = np.array([terms[np.bincount(partition)].sum() for partition in partitions])
        return self.formula.combine(self.rows, columns[:, None], cell_sums(partitions, self.draws, terms))

    def expected(self, partitions: np.ndarray) -> np.ndarray:
        return (self.losses(partitions) * self.draws.weights).sum(axis=1)


# The expected loss of a loss on the distances between components.

MAX_PAIRWISE_ENTITIES = 10_000
_ROUNDING = 1e-6  # Distances may have been stored in single precision.
_BATCH = 256  # components in one matrix product


def _as_distances(distances: Any, draws: np.ndarray) -> np.ndarray:
    wanted = f"distances must be numbers of the shape ({len(draws)} draws, component, component)"
    try:
        array = np.asarray(distances)
    except (TypeError, ValueError) as error:
        raise ClicError(f"{wanted}.") from error
    if array.ndim == 4 and array.size:
        array = array.reshape(-1, *array.shape[2:])
    if array.dtype.kind not in "biuf" or array.ndim != 3 or array.shape[:2] != (len(draws), array.shape[2]):
        raise ClicError(f"{wanted}, not {array.dtype} of the shape {array.shape}.")
    if draws.min() < 0 or draws.max() >= array.shape[1]:
        raise ClicError(
            f"The labels index distances, so they must lie from 0 to {array.shape[1] - 1}; "
            f"they run from {draws.min()} to {draws.max()}."
        )
    return array


def _among(distances: np.ndarray, used: np.ndarray, draw: int) -> np.ndarray:
    """One draw's distances among its occupied components. The others may hold anything."""
    part = distances[draw][np.ix_(used, used)].astype(float)
    in_range = part.min() >= -_ROUNDING and part.max() <= 1 + _ROUNDING
    if not in_range or np.abs(part - part.T).max() > _ROUNDING or part.diagonal().max() > _ROUNDING**0.5:
        raise ClicError(
            f"The distances of draw {draw} must be Hellinger distances: symmetric, from 0 to 1, "
            "and 0 from a component to itself."
        )
    np.fill_diagonal(part, 0)
    return part.clip(0, 1)


def mean_distances(draws: np.ndarray, distances: np.ndarray) -> np.ndarray:
    """(entity, entity): the mean over draws of the distance between two entities' components."""
    total = np.zeros((draws.shape[1],) * 2)
    members, reach, width = [], [], 0
    for draw, labels in enumerate(draws):
        used, index = np.unique(labels.astype(np.int64), return_inverse=True)
        members.append(np.arange(len(used))[:, None] == index)
        reach.append(_among(distances, used, draw)[:, index])
        width += len(used)
        if width >= _BATCH or draw == len(draws) - 1:
            total += np.concatenate(members).T.astype(float) @ np.concatenate(reach)
            members, reach, width = [], [], 0
    return (total + total.T) / (2 * len(draws))


@compiled
def _add_within(partitions: np.ndarray, costs: np.ndarray, out: np.ndarray) -> None:
    for entity in range(len(costs)):
        row = costs[entity]
        for index in range(len(partitions)):
            labels, total = partitions[index], 0.0
            own = labels[entity]
            for other in range(entity):
                total += row[other] * (labels[other] == own)
            out[index] += total


class PairObjective:
    """expected loss = `all_apart` + the sum of `costs` over the pairs that share a cluster."""

    def __init__(self, loss: Loss, draws: np.ndarray, distances: Any) -> None:
        require_methods(loss, "pair_costs")
        name, n = type(loss).__name__, draws.shape[1]
        if distances is None:
            raise ClicError(
                f"The loss {name} needs distances=, the Hellinger distances between each draw's components, "
                "of the shape (draw, component, component). With labels alone, use the loss 'vi'."
            )
        remedy = "Use a subset of the entities, or the loss 'vi'."
        if n > MAX_PAIRWISE_ENTITIES:
            raise ClicError(f"The loss {name} takes at most {MAX_PAIRWISE_ENTITIES:,} entities, not {n:,}. {remedy}")
        require_memory(4 * 8 * n * n, f"The loss {name} on {n:,} entities", remedy)
        together, apart = map(np.asarray, loss.pair_costs(mean_distances(draws, _as_distances(distances, draws))))
        if not all(each.shape == (n, n) and np.isfinite(each).all() for each in (together, apart)):
            raise ClicError(f"{name}.pair_costs must return two finite (entity, entity) matrices.")
        self.all_apart = float(apart.sum() - apart.trace()) / 2
        self.costs = np.subtract(together, apart, dtype=float, order="C")
        np.fill_diagonal(self.costs, 0)
        self.draws = distinct(draws)[0]

    def expected(self, partitions: np.ndarray) -> np.ndarray:
        out = np.full(len(partitions), self.all_apart)

        def add(rows: slice) -> None:
            _add_within(partitions[rows].astype(np.int32, order="C"), self.costs, out[rows])

        in_parallel(add, blocks(len(partitions), 8 * self.draws.n), self.costs.size * 16)
        return out
