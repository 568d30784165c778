"""Point estimates of a partition, and their expected loss."""

from typing import Any

import numpy as np

from clic.partitions.candidate import Objective
from clic.partitions.labels import as_draws, as_partition
from clic.partitions.objective import Formula, TableObjective
from clic.partitions.pairs import PairObjective
from clic.partitions.search import search
from clic.partitions.tables import distinct
from clic.plugin.loss import Loss
from clic.plugin.registry import resolve
from clic.validation import as_integer

MAX_STARTS = 10_000


def _objective(draws: np.ndarray, loss: Loss | str, distances: Any) -> Objective:
    plugin = resolve(loss, Loss)
    if plugin.needs_distances:
        return PairObjective(plugin, draws, distances)
    return TableObjective(Formula(plugin, draws.shape[1]), distinct(draws)[0])


def estimate(
    draws: Any, loss: Loss | str = "vi", *, seed: int | None = 0, distances: Any = None, starts: int = 16
) -> np.ndarray:
    """Search for the partition with the least expected loss. It is never worse than the best draw.

    Args:
        draws: whole-number labels, (draw, entity) or (chain, draw, entity).
        loss: a loss plugin or its name.
        seed: the same seed gives the same estimate, on any number of cores. None takes a fresh one.
        distances: for FOLD, the Hellinger distances (draw, component, component), indexed by label.
        starts: the number of starting points.

    Returns:
        One label for each entity, from 0, largest cluster first.
    """
    rng = np.random.default_rng(None if seed is None else as_integer(seed, "seed", 0))
    starts = as_integer(starts, "starts", 1, MAX_STARTS)
    return search(_objective(as_draws(draws), loss, distances), starts, rng)


def expected_loss(partition: Any, draws: Any, loss: Loss | str = "vi", *, distances: Any = None) -> float:
    """The mean loss of the estimate `partition` over `draws`. The arguments are as in `estimate`."""
    array = as_draws(draws)
    labels = as_partition(partition, array.shape[1])
    return float(_objective(array, loss, distances).expected(labels[None])[0])
