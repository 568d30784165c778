"""Split a cluster in two, merge two, or divide two afresh: in one view, or in several at once."""

import math
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np
from numpy.random import Generator

from clic.plugin import Fields, Problem, Schedule, as_integer, checked, compiled, hookimpl, number, positive
from clic.plugin.engine import (
    SHELF,
    Move,
    accept,
    draw_trial,
    keep_trial,
    load_trial,
    recount,
    refresh_parameters,
    spliced,
)
from clic.plugin.maths import draw_key, draw_log_uniform
from clic_plugins.schedules.allocation import draw_sides, log_chance
from clic_plugins.schedules.configurations import (
    draw_odds,
    labels_for,
    log_evidence_term,
    log_prior_term,
    present_state,
)
from clic_plugins.schedules.launch import launch, pack_features
from clic_plugins.schedules.pairs import attempts_now, set_odds
from clic_plugins.schedules.partners import log_partner_chance, score_partners
from clic_plugins.schedules.selection import Selection, draw_anchors, draw_pairs, occupied_in, select, spares_in

SPLIT, MERGE, REDIVIDE = range(3)


@compiled
def _count(flags: np.ndarray) -> int:
    count = 0
    for flag in flags:
        count += flag
    return count


@compiled
def _tries(data: Fields, clusters: int) -> float:
    """The mean number of attempts in a view that has this many clusters."""
    return data.rate + data.per_cluster * min(clusters, data.most_clusters)


@compiled
def _log_choice_term(chain: Fields, data: Fields, chosen: Selection, sides: np.ndarray, kind: int, was: bool) -> float:
    """The log chance, in the state with these sides, of choosing this move and selection, but for the partner's rank.

    `was` is whether the chain's present state is divided.
    """
    divided = sides[0, 1] == 1
    clusters = _count(occupied_in(chain, chosen.views[0])) + divided - was
    first = second = 0
    for side in sides[0]:
        first, second = first + (side == 0), second + (side == 1)
    value = math.log(data.chances[kind] * _tries(data, clusters) / clusters)
    if divided:
        return value - math.log(first * second)
    for view in chosen.views:
        value -= math.log(_count(spares_in(chain, view)) + was)
    return value - math.log(first * (first - 1))


@compiled
def _log_rank_term(chain: Fields, chosen: Selection, key: int) -> float:
    """The log chance of choosing the partner, in a divided state whose parameters are in the slots."""
    view, a, b = chosen.views[0], chosen.pairs[0, 0], chosen.pairs[0, 1]
    others = occupied_in(chain, view)
    others[a], others[b] = False, True
    return log_partner_chance(score_partners(chain, view, chosen.members[0], key, a, b), others, b)


@spliced
def _keep(chain: Fields, chosen: Selection, sides: np.ndarray, x: np.ndarray, rng: Generator) -> None:
    labels = labels_for(chain, chosen, sides)
    for place in range(len(sides)):
        view, a, b = chosen.views[place], chosen.pairs[place, 0], chosen.pairs[place, 1]
        for i in range(len(chosen.members)):
            chain.labels[view, chosen.members[i]] = labels[view, i]
        if sides[0, 1] == 0:
            load_trial(chain, view, SHELF, 0)
            draw_trial(chain, view, chosen.members[:0], 1, rng)
        keep_trial(chain, view, a, 0)
        keep_trial(chain, view, b, 1)
        set_odds(chain, view, a, b, x[place])
    recount(chain)


@spliced
def _attempt(chain: Fields, data: Fields, chosen: Selection, kind: int, key: int, rng: Generator) -> None:
    """The log ratio is the proposed state's terms less the present state's."""
    views, was, log_uniform = chosen.views, kind != SPLIT, draw_log_uniform(rng)
    move = data.moves[3 * (len(views) > 1) + kind]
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
        law = launch(chain, data, chosen, rng)
        sides = draw_sides(chosen, law, draw_key(rng))
        ratio += (log_chance(chosen, law, present) if was else 0.0) - log_chance(chosen, law, sides)
    x = draw_odds(chain, chosen, sides, rng)
    ratio += log_prior_term(chain, chosen, sides, x) + log_evidence_term(chain, chosen, sides, True, rng)
    ratio += _log_choice_term(
        chain, data, chosen, sides, MERGE if kind == SPLIT else SPLIT if kind == MERGE else kind, was
    )

    if log_uniform < ratio:  # Otherwise the last term, a log probability, cannot save it.
        if kind == MERGE:
            for view in views:
                keep_trial(chain, view, SHELF, 0)
            ratio += log_chance(chosen, launch(chain, data, chosen, rng), present)
        else:
            ratio += _log_rank_term(chain, chosen, key)
    if accept(chain, move, ratio, log_uniform):
        _keep(chain, chosen, sides, x, rng)


@spliced
def _draw_views(chain: Fields, data: Fields, first: int, rng: Generator) -> np.ndarray:
    """`first` alone; or with all the other views that can split; or with each of them by the toss of a coin."""
    views, count = np.empty(len(data.can_split), np.int64), 1
    views[0] = first
    if chain.rho < np.inf and rng.random() < data.across:
        everywhere = rng.random() < 0.5
        for view in range(len(views)):
            if view != first and data.can_split[view] and (everywhere or rng.random() < 0.5):
                views[count] = view
                count += 1
    return views[:count]


@attrs.frozen
class SplitMerge(Schedule):
    """A Metropolis-Hastings move in the manner of Jain and Neal, with the pairs' weights proposed too."""

    rate: float = positive(1.0)
    per_cluster: float = number(0.0)
    across: float = number(0.5)
    merges: float = positive(2.0)
    redivisions: float = number(0.3)
    scans: int = checked(lambda value, name: as_integer(value, name, least=0), 3)
    by_other_view: float = number(0.5)
    by_features: float = number(0.6)
    most_to_fit: int = checked(lambda value, name: as_integer(value, name, least=2), 2000)

    def prepare(self, problem: Problem) -> Mapping[str, Any]:
        chances = np.array([1.0, self.merges, self.redivisions])
        names = [f"{kind}{where}" for where in ("", " across views") for kind in ("split", "merge", "redivide")]
        return (
            attrs.asdict(self)
            | pack_features(problem.features, problem.n)
            | {
                "can_split": np.array(problem.can_split),
                "chances": chances / chances.sum(),
                "most_clusters": min(64, problem.n),
                "members": np.zeros(problem.n + 1, np.int32),
                "moves": [Move(name) for name in names],
            }
        )

    @staticmethod
    @compiled
    def step(chain: Fields, data: Fields, rng: Generator) -> None:
        most = _tries(data, data.most_clusters)
        for view in range(len(data.can_split)):
            clusters = _count(occupied_in(chain, view))
            for _ in range(attempts_now(rng, most * data.can_split[view])):
                if rng.random() * most >= _tries(data, clusters):
                    continue
                point, key = rng.random(), draw_key(rng)
                kind = int(point >= data.chances[SPLIT]) + int(point >= data.chances[SPLIT] + data.chances[MERGE])
                views = _draw_views(chain, data, view, rng)
                for each in views:
                    refresh_parameters(chain, each, rng)
                anchors = draw_anchors(chain, view, kind == SPLIT, key, rng)
                if anchors[1] < 0:
                    continue
                pairs = draw_pairs(chain, views, anchors, kind == SPLIT, rng)
                if len(pairs):
                    _attempt(chain, data, select(chain, data, views, pairs, anchors, rng), kind, key, rng)
                    clusters = _count(occupied_in(chain, view))
        chain.counted = True


@hookimpl
def clic_plugins() -> Mapping[str, type[Schedule]]:
    return {"split_merge": SplitMerge}
