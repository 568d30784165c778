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

from clic.defaults.pilots import Labels, Pilots, number_of, streams
from clic.model.plan import Plan
from clic.partitions import adjusted_rand_index
from clic.results.convergence import LIMITS, gap

_HEAT, _FINAL = (25, 5), (130, 20)  # the sweeps of a short chain, and then those that are weighed
_INDEPENDENT_STARTS, _FINALISTS, _MOST_FINALS = 4, 4, 12
_FULL_FINAL = 2_000  # entities. With more, modes are further apart in score, and finals are shorter.
_CHANCES = 2  # finals in a row that may find nothing better
_COMPARED = 250  # entities
_NEAR = 3.0  # in log marginal likelihood, beside the standard error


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
        return bool(best.score - self.score < _NEAR + np.hypot(self.error, best.error))

    def is_like(self, other: "Mode") -> bool:
        return all(gap(np.array(pair)) <= LIMITS.gap for pair in zip(self.together, other.together, strict=True))


def _ari(first: np.ndarray, second: np.ndarray) -> float:
    return adjusted_rand_index(first, second) if first.any() and second.any() else np.nan


def reach(pilots: Pilots, plan: Plan, labels: Labels, rng: Generator, length: tuple[int, int] = _HEAT) -> Mode:
    """From `labels`, with any clusters too many merged. A view that they leave out starts from k-means."""
    labels = dict(labels)
    for name, points in pilots.points(plan).items():
        while name in labels and labels[name].max() >= (number := number_of(plan, name) or 0) > points.known.max():
            labels[name] = points.merged(labels[name], number=number)
    pilot, scores, together, agreement = pilots.begin(plan, labels, rng), [], [], []
    pilot.sweep(length[0])
    for _ in range(length[1]):
        labels, (score, chances) = pilot.sweep(1), pilot.weigh()
        scores.append(score)
        together.append([each[:, :_COMPARED].T @ each[:, :_COMPARED] for each in chances])
        agreement.append([_ari(*pair) for pair in combinations(labels.values(), 2)])
    linked = np.mean(together, axis=0)
    linked[:, *np.diag_indices(linked.shape[1])] = 1.0
    error = float(np.std(scores, ddof=1) / np.sqrt(len(scores)))
    likeliest = [each.argmax(axis=0) for each in chances]
    return Mode(labels, float(np.mean(scores)), error, likeliest, linked, np.mean(agreement, axis=0).tolist())


def best_first(
    pilots: Pilots,
    step: str,
    plan: Plan,
    starts: Sequence[Labels],
    rngs: Sequence[Generator],
    length: tuple[int, int] = _HEAT,
) -> list[Mode]:
    modes = pilots.each(step, partial(reach, pilots, plan, length=length), starts, rngs)
    return sorted(modes, key=lambda mode: -mode.score)


def contest(pilots: Pilots, plan: Plan, starts: Sequence[Labels], seed: int) -> tuple[list[Mode], dict[str, Any]]:
    """The modes to start chains from, given these and independent starts; and for the header an account of the others.

    Unless most starts end at the best mode, the leaders go on in finals, for as long as those find better ones.
    """
    starts = [*starts, *[{}] * _INDEPENDENT_STARTS]
    modes = heats = best_first(pilots, "Trying starts", plan, starts, streams([seed, 1], len(starts)))
    record, leaders = modes[0], [mode for mode in modes if mode.rivals(modes[0])]
    is_plain = 2 * sum(map(record.is_like, modes)) > len(modes) and all(map(record.is_like, leaders))
    chances, share = 0 if is_plain else _CHANCES, min(1.0, _FULL_FINAL / plan.n)
    length = max(round(share * _FINAL[0]), _HEAT[0]), max(round(share * _FINAL[1]), _HEAT[1])
    for final in range(_MOST_FINALS):
        if not chances:
            break
        labels = [leaders[place % len(leaders)].labels for place in range(_FINALISTS)]
        modes = best_first(pilots, "Comparing modes", plan, labels, streams([seed, 2 + final], _FINALISTS), length)
        leaders = [mode for mode in modes if mode.rivals(modes[0])]
        record, chances = (record, chances - 1) if record.rivals(modes[0]) else (modes[0], _CHANCES)
    best = modes[0]
    account: dict[str, Any] = {"tried": len(heats), "reached": sum(map(best.is_like, heats)), "rival": None}
    if rival := next((mode for mode in [*modes, *heats] if not mode.is_like(best) and mode.score < best.score), None):
        alike, is_close = map(adjusted_rand_index, best.likeliest, rival.likeliest), any(x is rival for x in leaders)
        account["rival"] = {"behind": best.score - rival.score, "is_close": is_close, "ari": list(alike)}
    return leaders, account
