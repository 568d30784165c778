"""Split a cluster in two, merge two, or divide two afresh: in one view, or in several at once."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import attrs
import numpy as np
from numpy.random import Generator

from clic.plugin import Fields, Problem, Schedule, compiled, hookimpl, positive
from clic.plugin.engine import (
    BACKUP,
    ChainState,
    Move,
    accept,
    draw_trial,
    keep_trial,
    load_trial,
    recount,
    spliced,
)
from clic.plugin.maths import draw_key, draw_log_uniform
from clic_plugins.schedules.choices import (
    attempts_now,
    choose_views,
    count_true,
    labels_of,
    occupied_in,
    set_labels,
    spares_in,
)
from clic_plugins.schedules.launch import draw_sides, launch, log_chance
from clic_plugins.schedules.pairs import log_partner_chance, score_partners, set_odds
from clic_plugins.schedules.selection import (
    Selection,
    draw_anchors,
    draw_odds,
    draw_pairs,
    labels_for,
    log_evidence_term,
    log_prior_term,
    overlap,
    present_state,
    select,
)
from clic_plugins.schedules.settings import Reach, clusters_where, not_negative, probability, whole

SPLIT, MERGE, REDIVIDE = range(3)
_REVERSE = (MERGE, SPLIT, REDIVIDE)
_MOST_TO_FIT = 2_000  # members that the launch looks at
_MOST_CLUSTERS = 64  # for which `per_cluster` adds attempts


@compiled
def _tries(data: Fields, clusters: int) -> float:
    """The mean number of attempts in a view that has this many clusters."""
    return data.rate + data.per_cluster * min(clusters, data.most_clusters)


@compiled
def _log_choice_term(
    chain: ChainState, data: Fields, chosen: Selection, sides: np.ndarray, kind: int, was: bool
) -> float:
    """The log chance, in the state with these sides, of choosing this move and selection, but for the partner's rank.

    `was` is whether the chain's present state is divided.
    """
    divided = sides[0, 1] == 1
    clusters = count_true(occupied_in(chain, chosen.views[0])) + divided - was
    first = second = 0
    for side in sides[0]:
        first, second = first + (side == 0), second + (side == 1)
    value = math.log(data.chances[kind] * _tries(data, clusters) / clusters)
    if divided:
        return value - math.log(first * second)
    for view in chosen.views:
        value -= math.log(count_true(spares_in(chain, view)) + was)
    return value - math.log(first * (first - 1))


@compiled
def _log_rank_term(chain: ChainState, chosen: Selection, key: int) -> float:
    """The log chance of choosing the partner, in a divided state whose parameters are in the slots."""
    view, a, b = chosen.views[0], chosen.pairs[0, 0], chosen.pairs[0, 1]
    others = occupied_in(chain, view)
    others[a], others[b] = False, True
    return log_partner_chance(score_partners(chain, view, chosen.members[0], key, a, b), others, b)


class Proposal(NamedTuple):
    """The state that a move would lead to, with its parameters in the trial slots; `log_ratio` decides."""

    chosen: Selection
    sides: np.ndarray
    x: np.ndarray
    log_ratio: float


@compiled
def _keep(chain: ChainState, proposal: Proposal, rng: Generator) -> None:
    chosen, sides, x, _ = proposal
    set_labels(chain, chosen.members, labels_for(chain, chosen, sides))
    for place in range(len(sides)):
        view, a, b = chosen.views[place], chosen.pairs[place, 0], chosen.pairs[place, 1]
        if sides[0, 1] == 0:
            load_trial(chain, view, BACKUP, 0)
            draw_trial(chain, view, chosen.members[:0], 1, rng)
        keep_trial(chain, view, a, 0)
        keep_trial(chain, view, b, 1)
        set_odds(chain, view, a, b, x[place])
    recount(chain)


@compiled
def _choose(
    chain: ChainState, data: Fields, views: np.ndarray, kind: int, key: int, rng: Generator
) -> Selection | None:
    anchors = draw_anchors(chain, views[0], kind == SPLIT, key, rng)
    if anchors[1] < 0:
        return None
    pairs = draw_pairs(chain, views, anchors, kind == SPLIT, rng)
    if len(pairs) == 0:
        return None
    chosen = select(chain, data, views, pairs, anchors, rng)
    if len(views) == 1 or rng.random() < overlap(chosen) ** data.focus:
        return chosen
    return None


@compiled
def _propose(
    chain: ChainState, data: Fields, chosen: Selection, kind: int, key: int, needed: float, rng: Generator
) -> Proposal:
    """The log ratio is the proposed state's terms less the present state's. It may stop short once below `needed`."""
    views, was = chosen.views, kind != SPLIT
    present, x = present_state(chain, chosen)
    for place in range(len(views)):
        for side in range(2):
            load_trial(chain, views[place], chosen.pairs[place, side], side)
    ratio = -log_prior_term(chain, chosen, present, x) - log_evidence_term(chain, chosen, present, False, rng)
    ratio -= _log_choice_term(chain, data, chosen, present, kind, was)
    ratio -= _log_rank_term(chain, chosen, key) if was else 0.0

    sides = np.empty_like(present)
    if kind == MERGE:
        for place in range(len(views)):
            for i in range(sides.shape[1]):
                sides[place, i] = min(present[place, i], 0)
    else:
        division = launch(chain, data, chosen, rng)
        sides = draw_sides(chosen, division, draw_key(rng))
        ratio += (log_chance(chosen, division, present) if was else 0.0) - log_chance(chosen, division, sides)
    x = draw_odds(chain, chosen, sides, rng)
    ratio += log_prior_term(chain, chosen, sides, x) + log_evidence_term(chain, chosen, sides, True, rng)
    ratio += _log_choice_term(chain, data, chosen, sides, _REVERSE[kind], was)

    if needed < ratio:  # Otherwise the last term, a log probability, cannot save it.
        if kind == MERGE:
            for view in views:
                keep_trial(chain, view, BACKUP, 0)
            ratio += log_chance(chosen, launch(chain, data, chosen, rng), present)
        else:
            ratio += _log_rank_term(chain, chosen, key)
    return Proposal(chosen, sides, x, ratio)


@spliced
def _attempt(chain: ChainState, data: Fields, views: np.ndarray, kind: int, key: int, rng: Generator) -> None:
    chosen = _choose(chain, data, views, kind, key, rng)
    if chosen is not None:
        log_uniform = draw_log_uniform(rng)
        proposal = _propose(chain, data, chosen, kind, key, log_uniform, rng)
        if accept(chain, data.moves[3 * (len(views) > 1) + kind], proposal.log_ratio, log_uniform):
            _keep(chain, proposal, rng)


@spliced
def _trade(chain: ChainState, data: Fields, views: np.ndarray, key: int, rng: Generator) -> None:
    """Merge two clusters and split another, as one move. Its ratio is the product of theirs.

    The reverse move passes through the same merged state, which for that long may have an empty component.
    """
    merge: Any = np.int64(MERGE)  # numba would compile the callees again for each constant.
    split: Any = np.int64(SPLIT)
    merging = _choose(chain, data, views, merge, key, rng)
    if merging is None:
        return
    rows, pairs, fixed, weights = merging.members.copy(), merging.pairs, chain.fixed.copy(), np.empty((len(views), 2))
    labels, log_uniform, ratio = labels_of(chain, rows), draw_log_uniform(rng), -np.inf
    for place in range(len(views)):
        chain.fixed[views[place]] = False
        for side in range(2):
            weights[place, side] = chain.weights[views[place], pairs[place, side]]
            load_trial(chain, views[place], pairs[place, side], 0)
            keep_trial(chain, views[place], BACKUP - 1 - side, 0)
    proposal = _propose(chain, data, merging, merge, key, -np.inf, rng)
    merged, other_key = proposal.log_ratio, draw_key(rng)
    if merged > -np.inf:
        _keep(chain, proposal, rng)
        splitting = _choose(chain, data, views, split, other_key, rng)
        if splitting is not None:
            proposal = _propose(chain, data, splitting, split, other_key, log_uniform - merged, rng)
            ratio = merged + proposal.log_ratio
    for view in views:
        chain.fixed[view] = fixed[view]
    if accept(chain, data.trades[int(len(views) > 1)], ratio, log_uniform):
        _keep(chain, proposal, rng)
        return
    set_labels(chain, rows, labels)
    for place in range(len(views)):
        for side in range(2):
            chain.weights[views[place], pairs[place, side]] = weights[place, side]
            load_trial(chain, views[place], BACKUP - 1 - side, 0)
            keep_trial(chain, views[place], pairs[place, side], 0)
    recount(chain)


@attrs.frozen
class SplitMerge(Schedule):
    """A Metropolis-Hastings move in the manner of Jain and Neal, with the pairs' weights proposed too.

    Where the number of clusters is set, each split comes with a merge, and there are no other merges.

    Args:
        rate: attempts per view and sweep. Views whose kernel lacks `log_evidence` get none.
        per_cluster: further attempts for each of the view's clusters. The more there are, the cheaper an attempt.
        across: the share of attempts that take other views along, which is how locked views change.
        merges, redivisions: how many are tried for each split. Most merges fail early, and so cost little.
        scans: how often the two sides are refitted before they are proposed. With 3, most splits are half-formed.
        focus: an attempt across views goes ahead with the chance overlap ** focus. Clusters that have few members in
            common are seldom ready to split alike.
    """

    rate: float = positive(1.0)
    per_cluster: float = not_negative(0.0)
    across: float = probability(0.5)
    merges: float = positive(2.0, kw_only=True)
    redivisions: float = not_negative(0.3)
    scans: int = whole(10, least=0)
    focus: float = not_negative(3.0)

    def adapt(self, problem: Problem) -> Schedule:
        return self

    def reach(self, problem: Problem) -> list[Reach]:
        return clusters_where(problem.can_split)

    def prepare(self, problem: Problem) -> Mapping[str, Any]:
        chances = np.array([1.0, self.merges, self.redivisions])
        return attrs.asdict(self) | {
            "can_split": np.array(problem.can_split),
            "chances": chances / chances.sum(),
            "most_clusters": min(_MOST_CLUSTERS, problem.n),
            "most_to_fit": _MOST_TO_FIT,
            "members": np.zeros(problem.n + 1, np.int32),
            "moves": [Move(kind + where) for where in ("", " across views") for kind in ("split", "merge", "redivide")],
            "trades": [Move("merge and split"), Move("merge and split across views")],
        }

    @staticmethod
    @compiled
    def step(chain: ChainState, data: Fields, rng: Generator) -> None:
        most = _tries(data, data.most_clusters)
        for view in range(len(data.can_split)):
            clusters = count_true(occupied_in(chain, view))
            for _ in range(attempts_now(rng, most * data.can_split[view])):
                if rng.random() * most >= _tries(data, clusters):
                    continue  # The number of turns may not depend on the state, but the chance of using one may.
                point, key = rng.random(), draw_key(rng)
                kind = int(point >= data.chances[SPLIT]) + int(point >= data.chances[SPLIT] + data.chances[MERGE])
                views = choose_views(chain, data.can_split, view, data.across, rng)
                if not count_true(chain.fixed[views]) or kind == REDIVIDE:
                    _attempt(chain, data, views, kind, key, rng)
                elif kind == SPLIT:
                    _trade(chain, data, views, key, rng)
                clusters = count_true(occupied_in(chain, view))
        chain.counted = True


@hookimpl
def clic_plugins() -> Mapping[str, type[Schedule]]:
    return {"split_merge": SplitMerge}
