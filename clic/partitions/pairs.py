"""The expected loss of a loss on the distances between components."""

from typing import Any

import numpy as np

from clic.compiled.jit import compiled
from clic.errors import ClicError
from clic.limits import require_memory
from clic.partitions.labels import blocks
from clic.partitions.objective import require_methods
from clic.partitions.tables import distinct
from clic.partitions.threads import in_parallel
from clic.plugin.loss import Loss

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
