"""Where chains with set numbers of clusters start: at the best of several modes that short chains reach.

With no spare component a chain seldom leaves a mode, and chains that share a start agree by construction. So
independent starts are tried too. One that does as well as the best gets a chain, and the run must then reconcile them.
"""

from collections.abc import Sequence
from functools import partial
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from clic.defaults.clusters import points_of
from clic.defaults.pilots import Labels, Pilots, number_of
from clic.model.plan import Plan
from clic.partitions import adjusted_rand_index
from clic.results.convergence import LIMITS, gap

_SWEEPS, _DRAWS, _THIN = 25, 5, 1
_COMPARED = 250  # entities
_NEAR = 3.0  # in log marginal likelihood, beside twice the standard error


class Mode(NamedTuple):
    """Where a short chain ended.

    Attributes:
        score: its mean `Pilot.weigh`, with the standard `error`.
        likeliest: each view's likeliest labels.
        together: (view, entity, entity), the chance that two of the first entities share a cluster.
        agreement: each pair of views' mean ARI.
    """

    labels: Labels
    score: float
    error: float
    likeliest: list[np.ndarray]
    together: np.ndarray
    agreement: list[float]

    def rivals(self, best: "Mode") -> bool:
        return bool(best.score - self.score < _NEAR + 2 * np.hypot(self.error, best.error))

    def is_like(self, other: "Mode") -> bool:
        return all(gap(np.array(pair)) <= LIMITS.gap for pair in zip(self.together, other.together, strict=True))


def _ari(first: np.ndarray, second: np.ndarray) -> float:
    return adjusted_rand_index(first, second) if first.any() and second.any() else np.nan


def reach(pilots: Pilots, plan: Plan, labels: Labels, rng: Generator, sweeps: int = _SWEEPS) -> Mode:
    """From `labels`, with any clusters too many merged. A view that they leave out starts from k-means."""
    labels = dict(labels)
    for name, points in points_of(plan).items():
        while name in labels and labels[name].max() >= (number := number_of(plan, name) or 0) > points.known.max():
            labels[name] = points.merged(labels[name], number=number)
    pilot, scores, together, agreement = pilots.begin(plan, labels, rng), [], [], []
    pilot.sweep(sweeps)
    for _ in range(_DRAWS):
        labels, (score, chances) = pilot.sweep(_THIN), pilot.weigh()
        scores.append(score)
        together.append([each[:, :_COMPARED].T @ each[:, :_COMPARED] for each in chances])
        agreement.append([_ari(*pair) for pair in combinations(labels.values(), 2)])
    linked = np.mean(together, axis=0)
    linked[:, *np.diag_indices(linked.shape[1])] = 1.0
    error = float(np.std(scores, ddof=1) / np.sqrt(_DRAWS))
    likeliest = [each.argmax(axis=0) for each in chances]
    return Mode(labels, float(np.mean(scores)), error, likeliest, linked, np.mean(agreement, axis=0).tolist())


def best_first(
    pilots: Pilots, step: str, plan: Plan, starts: Sequence[Labels], rngs: Sequence[Generator], sweeps: int = _SWEEPS
) -> list[Mode]:
    modes = pilots.each(step, partial(reach, pilots, plan, sweeps=sweeps), starts, rngs)
    return sorted(modes, key=lambda mode: -mode.score)


def account(modes: Sequence[Mode]) -> dict[str, Any]:
    """For the header: how many starts reached the best mode, and the best of those that ended elsewhere."""
    best, others = modes[0], [mode for mode in modes if not mode.is_like(modes[0])]
    found: dict[str, Any] = {"tried": len(modes), "reached": len(modes) - len(others), "rival": None}
    if others:
        rival = others[0]
        alike = list(map(adjusted_rand_index, best.likeliest, rival.likeliest))
        found["rival"] = {"behind": best.score - rival.score, "is_close": rival.rivals(best), "ari": alike}
    return found
