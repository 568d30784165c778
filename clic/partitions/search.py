"""The search for the partition of least expected loss, after SALSO (Dahl, Johnson and Müller).

Several starts explore, each on its own sample of the draws if there are many. The best of them are then
refined on all draws.
"""

import math
from typing import Any

import numpy as np

from clic.partitions.candidate import ALONE, Candidate, Objective
from clic.partitions.labels import as_draws, as_partition, blocks, largest_first
from clic.partitions.objective import Formula, PairObjective, TableObjective, distinct
from clic.partitions.threads import in_parallel
from clic.plugin.loss import Loss
from clic.plugin.registry import resolve
from clic.validation import as_integer

# Find whether any draw has a lower expected loss than an estimate.
#
# Scoring every draw against every other is quadratic, so with many draws the hopeless ones are screened out
# first, by a sequential test. Sample a judge d with probability proportional to weight(d) * loss(d, estimate).
# For a draw c that beats the estimate, the ratio loss(d, c) / loss(d, estimate) is non-negative with a mean
# below 1. So the product of (1 - STAKE + STAKE * ratio) over judges is a supermartingale, and by Ville's
# inequality it ever reaches 1 / RISK with probability at most RISK. Only a draw whose product does is dropped.
# The bound assumes nothing about the draws, and of the loss only that it is not negative.

RISK = 1e-9
EXHAUSTIVE_WORK = 200_000_000  # distinct draws squared, times entities
_STAKE = 0.9
_JUDGES = 32  # in the first round


def _screen(objective: TableObjective, estimate: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The draws that might beat `estimate`."""
    draws = objective.draws
    own = objective.losses(estimate[None])[0].clip(0)
    chances = own * draws.weights
    if not chances.any():
        return np.arange(0)
    alive, evidence, spent = np.arange(draws.size), np.zeros(draws.size), 0
    while len(alive) and spent < draws.size / 2:
        judges = rng.choice(draws.size, max(_JUDGES, spent // 2), p=chances / chances.sum())
        panel = objective.subset(judges, np.ones(len(judges)))
        for rows in blocks(len(alive), max(len(judges), draws.n // 16)):
            ratios = panel.losses(draws.by_draw[alive[rows]]).clip(0) / own[judges]
            evidence[alive[rows]] += np.log1p(_STAKE * (ratios - 1)).sum(axis=1)
        alive = alive[evidence[alive] < -math.log(RISK)]
        spent += len(judges)
    return alive


def better_draw(
    objective: TableObjective | PairObjective, estimate: np.ndarray, rng: np.random.Generator
) -> np.ndarray | None:
    """The draw of least expected loss, if it beats `estimate`."""
    draws = objective.draws
    rivals = np.arange(draws.size)
    if isinstance(objective, TableObjective) and draws.size**2 * draws.n > EXHAUSTIVE_WORK:
        rivals = _screen(objective, estimate, rng)
    best, least = None, objective.expected(estimate[None])[0]
    for rows in blocks(len(rivals), max(draws.size, draws.n // 16)):
        values = objective.expected(draws.by_draw[rivals[rows]])
        if values.min() < least:
            best, least = draws.by_draw[rivals[rows][values.argmin()]], values.min()
    return best


# Amounts of work, in labels (draws times entities).
_EXPLORED_LABELS = 150_000
_REFINED_LABELS = 10_000_000
_FEWEST_DRAWS = 32

_EXPLORING_SWEEPS = 6
_MOST_SWEEPS = 100
_REBUILDS = 8
_MERGED_CLUSTERS = 12  # Merges are tried among this many of the largest clusters.


def _merge(candidate: Candidate) -> bool:
    """Make the best merge of two clusters, if any gains."""
    sizes = candidate.state.sizes
    slots = np.argsort(-sizes, kind="stable")[: min(_MERGED_CLUSTERS, int((sizes > 1).sum()))]
    least, pair = -100 * candidate.state.tolerance, None
    for rank, slot in enumerate(slots[:-1], 1):
        changes = candidate.merged_values(slot, slots[rank:])
        if changes.min() < least:
            least, pair = changes.min(), (slot, slots[rank + changes.argmin()])
    if pair:
        candidate.place(candidate.members(pair[1]), pair[0])
    return pair is not None


def _descend(candidate: Candidate, sweeps: int, rng: np.random.Generator) -> None:
    """Single moves and merges, until neither gains."""
    for _ in range(sweeps):
        candidate.make_room()
        moved = candidate.sweep(rng.permutation(candidate.n))
        if not moved and not _merge(candidate):
            return
    while _merge(candidate):
        pass


def _rebuild(candidate: Candidate, rng: np.random.Generator) -> bool:
    """Destroy clusters one at a time and allocate their members afresh, keeping each change that gains."""
    everyone = np.arange(candidate.n)
    first = least = candidate.value()
    for slot in rng.permutation(np.flatnonzero(candidate.state.sizes > 1))[:_REBUILDS]:
        before, members = candidate.state.slots.copy(), candidate.members(slot)
        candidate.place(members, ALONE)
        for _ in range(2):
            candidate.sweep(rng.permutation(members))
        if (value := candidate.value()) < least - 100 * candidate.state.tolerance:
            least = value
        else:
            candidate.place(everyone, before)
    return least < first


def _improve(
    objective: Objective, start: np.ndarray, sweeps: int, rng: np.random.Generator, *, rebuild: bool
) -> np.ndarray:
    candidate = Candidate(objective, start)
    _descend(candidate, sweeps, rng)
    if rebuild and _rebuild(candidate, rng):
        _descend(candidate, sweeps, rng)
    return largest_first(candidate.partition())


def _start(objective: Objective, index: int, rng: np.random.Generator) -> np.ndarray:
    """In turn: a draw, everyone alone (for greedy allocation) and random labels; and one cluster, once."""
    draws = objective.draws
    if index == 2:
        return np.zeros(draws.n, np.int64)
    if index % 3 == 0:
        return draws.by_draw[rng.choice(draws.size, p=draws.weights)]
    if index % 3 == 1:
        return np.arange(draws.n)
    return rng.integers(rng.choice(draws.n_clusters) + 1, size=draws.n)


def _explore(objective: Objective, index: int, rng: np.random.Generator) -> np.ndarray:
    draws, start = objective.draws, _start(objective, index, rng)
    size = max(_FEWEST_DRAWS, _EXPLORED_LABELS // draws.n)
    if not isinstance(objective, PairObjective) and size < draws.size:
        objective = objective.subset(*np.unique(rng.choice(draws.size, size, p=draws.weights), return_counts=True))
    return _improve(objective, start, _EXPLORING_SWEEPS, rng, rebuild=True)


def _finalists(objective: Objective, found: list[np.ndarray], count: int) -> list[np.ndarray]:
    """The best `count` partitions, but first the best with each number of clusters."""
    different = list({partition.tobytes(): partition for partition in found}.values())
    ranked = [different[i] for i in np.argsort(objective.expected(np.array(different)), kind="stable")]
    clusters = [int(partition.max()) for partition in ranked]
    order = sorted(range(len(ranked)), key=lambda rank: clusters[rank] in clusters[:rank])
    return [ranked[rank] for rank in order[:count]]


def search(objective: Objective, starts: int, rng: np.random.Generator) -> np.ndarray:
    """Every piece of work has its own generator, so the result does not depend on the number of threads."""
    draws = objective.draws
    work = draws.n * (draws.n if isinstance(objective, PairObjective) else draws.size)

    def refine(start: np.ndarray, own: np.random.Generator) -> np.ndarray:
        return _improve(objective, start, _MOST_SWEEPS, own, rebuild=4 * work < _REFINED_LABELS)

    found = in_parallel(lambda each: _explore(objective, *each), enumerate(rng.spawn(starts)), work)
    found = _finalists(objective, found, max(2, _REFINED_LABELS // work))
    found = in_parallel(lambda each: refine(*each), zip(found, rng.spawn(len(found)), strict=True), work)
    best = found[objective.expected(np.array(found)).argmin()]
    rival = better_draw(objective, best, rng)
    return best if rival is None else refine(rival, rng)


# Point estimates of a partition, and their expected loss.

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
