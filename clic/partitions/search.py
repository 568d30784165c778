"""The search for the partition of least expected loss, after SALSO (Dahl, Johnson and Müller).

Several starts explore, each on its own sample of the draws if there are many. The best of them are then
refined on all draws.
"""

import numpy as np

from clic.partitions.best_draw import better_draw
from clic.partitions.candidate import Candidate, Objective
from clic.partitions.labels import largest_first
from clic.partitions.moves import ALONE
from clic.partitions.pairs import PairObjective
from clic.partitions.threads import in_parallel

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
