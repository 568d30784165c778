"""Split one cluster of a view in two, or merge two."""

import math
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np
from numpy.random import Generator

from clic.plugin import Fields, Problem, Schedule, compiled, hookimpl, positive
from clic.plugin.engine import (
    SHELF,
    contexts,
    draw_trial,
    keep_trial,
    load_trial,
    recount,
    refresh_parameters,
    spliced,
    trial_evidence,
)
from clic.plugin.maths import draw_index, draw_log_gamma, draw_log_uniform, log_logistic, log_rising
from clic_plugins.schedules.allocation import allocate, count_sides, side_rows
from clic_plugins.schedules.pairs import attempts_now, choose, collect, log_odds_prior, set_odds, widest_odds


@compiled
def _log_label_prior(sizes: np.ndarray, pulls: np.ndarray, x: float) -> float:
    """log P(who is on which side | x), from the (context, side) sizes, up to a term free of both."""
    total = 0.0
    for side in range(2):
        log_share = log_logistic(-x if side else x)
        for context in range(len(sizes)):
            if pulls[context] == np.inf:
                total += sizes[context, side] * log_share
            else:
                total += log_rising(pulls[context] * math.exp(log_share), sizes[context, side])
    return total


@compiled
def _typical_roots(sizes: np.ndarray, pulls: np.ndarray, side: int) -> float:
    """About how many roots a side has: the split's x is proposed as if it had that many."""
    total = 0.0
    for context in range(len(sizes)):
        size, pull = sizes[context, side], pulls[context] / 2 + 1e-100
        if size > 0:
            total += size if pull == np.inf else 1 + pull * math.log1p((size - 1) / (pull + 1))
    return total


@compiled
def _log_split_prior(
    chain: Fields, view: int, sizes: np.ndarray, pulls: np.ndarray, split: float, merged: float
) -> float:
    """The split state's prior over the merged one's, divided by the density of proposing the split's x."""
    first, second = _typical_roots(sizes, pulls, 0), _typical_roots(sizes, pulls, 1)
    ratio = math.lgamma(first) + math.lgamma(second) - math.lgamma(first + second)
    ratio -= first * log_logistic(split) + second * log_logistic(-split)
    ratio += _log_label_prior(sizes, pulls, split) + log_odds_prior(chain, view, split)
    together = np.zeros((len(sizes), 2))
    for context in range(len(sizes)):
        together[context, 0] = sizes[context, 0] + sizes[context, 1]
    return ratio - _log_label_prior(together, pulls, merged) - log_odds_prior(chain, view, merged)


@compiled
def _choose_pair(
    chain: Fields, view: int, counts: np.ndarray, splitting: bool, rng: Generator
) -> tuple[int, int, float]:
    """a, b (empty if splitting; -1 if there is none), and log P(choose the merge's) / P(the split's)."""
    occupied, spare = np.zeros(counts.shape[1], np.bool_), np.empty(counts.shape[1], np.bool_)
    for k in range(len(occupied)):
        for context in range(len(counts)):
            occupied[k] |= counts[context, k] > 0
        spare[k] = not occupied[k] and chain.weights[view, k] >= chain.floor[view]
    a, clusters = choose(rng, occupied)
    occupied[a] = False
    b, spares = choose(rng, spare)
    if splitting:
        return a, b, math.log(spares / (clusters + 1))
    return a, choose(rng, occupied)[0], math.log((spares + 1) / clusters)


@compiled
def _put_anchors_first(members: np.ndarray, labels: np.ndarray, a: int, b: int, rng: Generator) -> None:
    """Swap a uniform member of a to place 0, and another, of b, to place 1."""
    first = second = draw_index(rng, len(members))
    while labels[members[first]] != a:
        first = draw_index(rng, len(members))
    while second == first or labels[members[second]] != b:
        second = draw_index(rng, len(members))
    members[0], members[first] = members[first], members[0]
    second = first if second == 0 else second
    members[1], members[second] = members[second], members[1]


@spliced
def _attempt(chain: Fields, data: Fields, view: int, rng: Generator) -> None:
    context_of, counts, pulls = contexts(chain, view)
    labels, splitting = chain.labels[view], rng.random() < 0.5
    a, b, ratio = _choose_pair(chain, view, counts, splitting, rng)
    if b < 0:
        return
    limit, current = widest_odds(chain, view, a, b), math.log(chain.weights[view, a] / chain.weights[view, b])
    if limit <= 0 or (splitting and current < 0):
        return
    members = collect(labels, a, b, data.members)
    size = len(members)
    if size < 2:
        return
    _put_anchors_first(members, labels, a, a if splitting else b, rng)
    groups, sides = np.empty(size, np.int32), np.empty(size, np.int32)
    for i in range(size):
        groups[i], sides[i] = context_of[chain.cell_of[members[i]]], labels[members[i]] == b
    for context in range(len(pulls)):
        pulls[context] *= chain.weights[view, a] + chain.weights[view, b]

    # From here `ratio` gathers the log acceptance ratio of the split; a merge has its negative.
    load_trial(chain, view, a, 0)
    load_trial(chain, view, b, 1)
    if splitting:
        ratio -= trial_evidence(chain, view, members, 0)
        ratio -= allocate(chain, view, members, groups, len(pulls), sides, True, rng)
    for side in range(2):
        rows = side_rows(members, sides, side)
        if splitting:
            draw_trial(chain, view, rows, side, rng)
        ratio += trial_evidence(chain, view, rows, side)
        ratio -= math.log(len(rows))
    ratio += math.log(size * (size - 1.0) / limit)  # the anchors' chances, and the merged x, uniform to `limit`
    sizes = count_sides(groups, sides, len(pulls))

    if splitting:
        x = draw_log_gamma(rng, _typical_roots(sizes, pulls, 0))
        x -= draw_log_gamma(rng, _typical_roots(sizes, pulls, 1))
        ratio += _log_split_prior(chain, view, sizes, pulls, x, current)
        if not (abs(x) < limit and draw_log_uniform(rng) < ratio):
            return
    else:
        x, level = limit * rng.random(), draw_log_uniform(rng)
        ratio += _log_split_prior(chain, view, sizes, pulls, current, x)
        if not _merge_passes(chain, view, members, groups, len(pulls), sides, -ratio - level, rng):
            return
    for i in range(size):
        labels[members[i]] = b if splitting and sides[i] else a
    keep_trial(chain, view, a, 0)
    keep_trial(chain, view, b, 1)
    set_odds(chain, view, a, b, x)
    recount(chain)


@spliced
def _merge_passes(
    chain: Fields,
    view: int,
    members: np.ndarray,
    groups: np.ndarray,
    contexts_: int,
    sides: np.ndarray,
    margin: float,
    rng: Generator,
) -> bool:
    """Add the merged evidence and the chance of proposing the present split; leave the merged pair in the slots."""
    draw_trial(chain, view, members, 0, rng)
    margin += trial_evidence(chain, view, members, 0)
    if not margin > 0:  # The last term is a log probability, so most merges fail without it.
        return False
    keep_trial(chain, view, SHELF, 0)
    margin += allocate(chain, view, members, groups, contexts_, sides, False, rng)
    load_trial(chain, view, SHELF, 0)
    draw_trial(chain, view, members[:0], 1, rng)
    return margin > 0


@attrs.frozen
class SplitMerge(Schedule):
    """A Metropolis-Hastings move in the manner of Jain and Neal, with the pair's weights proposed too.

    Args:
        rate: attempts per view and sweep. Views whose kernel lacks `log_evidence` get none.
    """

    rate: float = positive(1.0)

    def prepare(self, problem: Problem) -> Mapping[str, Any]:
        return {
            "rates": self.rate * np.array(problem.can_split),
            "members": np.zeros(problem.n + 1, np.int32),
        }

    @staticmethod
    @compiled
    def step(chain: Fields, data: Fields, rng: Generator) -> None:
        for view in range(len(data.rates)):
            for _ in range(attempts_now(rng, data.rates[view])):
                refresh_parameters(chain, view, rng)
                _attempt(chain, data, view, rng)
        chain.counted = True


@hookimpl
def clic_plugins() -> Mapping[str, type[Schedule]]:
    return {"split_merge": SplitMerge}
