"""Make a small cluster out of members of any others, or dissolve one among them: in one view, or in several at once.

A cluster of outliers, or one that lies between others, is the half of no split. docs/moves.md derives the ratio.
"""

import math
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np
from numpy.random import Generator

from clic.plugin import Fields, Problem, Schedule, compiled, hookimpl, positive
from clic.plugin.engine import ChainState, Move, accept, recount, spliced
from clic.plugin.maths import draw_index, draw_key, draw_log_uniform, total
from clic_plugins.schedules.birth import anchor_chances, draw_members, launch_birth, log_members_chance, own_densities
from clic_plugins.schedules.choices import (
    attempts_now,
    choose,
    choose_by,
    choose_views,
    collect,
    count_true,
    labels_of,
    occupied_in,
    spares_in,
)
from clic_plugins.schedules.death import reallocate
from clic_plugins.schedules.regroup import take_back, try_labels
from clic_plugins.schedules.settings import Reach, clusters_where, probability, whole


@compiled
def _spare_chances(chain: ChainState, view: int) -> np.ndarray:
    """In proportion to the spare components' weights."""
    spare, chances = spares_in(chain, view), np.empty(chain.components[view])
    for k in range(len(spare)):
        chances[k] = chain.weights[view, k] if spare[k] else 0.0
    scale = 1 / max(total(chances), 1e-300)
    for k in range(len(spare)):
        chances[k] *= scale
    return chances


@compiled
def _birth(
    chain: ChainState, data: Fields, views: np.ndarray, born: np.ndarray, members: np.ndarray, rng: Generator
) -> tuple[np.ndarray, float]:
    """The log chance of proposing the birth of `members` in `born`. With no members, they are drawn and returned.

    The anchor of given members is drawn uniformly, as part of the death that they would undergo.
    """
    own = own_densities(chain, views)
    chances = anchor_chances(chain, own)
    anchor: Any = np.int64(members[draw_index(rng, len(members))]) if len(members) else choose_by(rng, chances)
    log_odds = launch_birth(chain, data, views, born, anchor, own, rng)
    if len(log_odds) == 0:
        return members, -np.inf
    if len(members) == 0:
        members = draw_members(chain.entities, log_odds, anchor, draw_key(rng))
    value = math.log(data.births * chances[anchor]) + log_members_chance(members, log_odds, anchor)
    for place in range(len(views)):
        value += math.log(_spare_chances(chain, views[place])[born[place]])
    return members, value


@compiled
def _death(
    chain: ChainState,
    data: Fields,
    views: np.ndarray,
    members: np.ndarray,
    labels: np.ndarray,
    draw: bool,
    rng: Generator,
) -> float:
    """The log chance of proposing that the cluster `members` dissolves into `labels`, which are drawn if `draw`."""
    choices = count_true(occupied_in(chain, views[0])) * len(members)  # of the cluster and of its anchor
    return math.log((1 - data.births) / choices) + reallocate(chain, views, members, labels, draw, rng)


@spliced
def _mortal_cluster(chain: ChainState, data: Fields, views: np.ndarray, born: np.ndarray, rng: Generator) -> np.ndarray:
    """A random cluster's members, with its labels in `born`; none unless it is the same cluster in all the views."""
    label = choose(rng, occupied_in(chain, views[0]))
    members = collect(chain.labels[views[0]], label, label, data.members)
    for place in range(len(views)):
        view = views[place]
        born[place] = chain.labels[view, members[0]]
        for cell in range(chain.n_cells):
            if (chain.cell_labels[view, cell] == born[place]) != (chain.cell_labels[views[0], cell] == label):
                return members[:0]
        if chain.weights[view, born[place]] < chain.floor[view]:
            return members[:0]
    return members


@spliced
def _attempt(chain: ChainState, data: Fields, views: np.ndarray, rng: Generator) -> None:
    is_birth, born, members, forward = rng.random() < data.births, np.empty(len(views), np.int64), data.members[:0], 0.0
    if is_birth:
        for place in range(len(views)):
            born[place] = choose_by(rng, _spare_chances(chain, views[place]))
            if born[place] < 0:
                return
        members, forward = _birth(chain, data, views, born, members, rng)
    else:
        members = _mortal_cluster(chain, data, views, born, rng)
    if not 0 < len(members) <= data.largest:
        return
    labels = labels_of(chain, members)
    if is_birth:
        for place in range(len(views)):
            labels[views[place]].fill(born[place])
    else:
        forward = _death(chain, data, views, members, labels, True, rng)
    if forward == -np.inf:
        return

    ratio, undo = try_labels(chain, members, labels, rng)
    ratio, log_uniform = ratio - forward, draw_log_uniform(rng)
    hopeful = log_uniform < ratio  # Otherwise the reverse move's log probability cannot save it.
    if hopeful:
        recount(chain)
        if is_birth:
            ratio += _death(chain, data, views, members, undo.labels, False, rng)
        else:
            ratio += _birth(chain, data, views, born, members, rng)[1]
    if not accept(chain, data.moves[2 * (len(views) > 1) + (not is_birth)], ratio, log_uniform):
        take_back(chain, undo)
        if hopeful:
            recount(chain)


@attrs.frozen
class BirthDeath(Schedule):
    """Metropolis-Hastings births and deaths of small clusters, which redraw the parameters of all that they touch.

    Args:
        rate: attempts per view and sweep. Views whose kernel lacks `log_evidence` get none.
        births: their share of the attempts. A birth looks at every entity, and costs several deaths.
        across: the share of attempts that take other views along.
        largest: the most members of such a cluster. Larger ones are left to `SplitMerge`.
        scans: how often a birth refits its cluster before proposing it.
    """

    rate: float = positive(1.0)
    births: float = probability(0.25)
    across: float = probability(0.5)
    largest: int = whole(100)
    scans: int = whole(8, least=0)

    def adapt(self, problem: Problem) -> Schedule:
        return self

    def reach(self, problem: Problem) -> list[Reach]:
        return clusters_where(each and 0 < self.births < 1 for each in problem.can_split)

    def prepare(self, problem: Problem) -> Mapping[str, Any]:
        return attrs.asdict(self) | {
            "can_split": np.array(problem.can_split),
            "members": np.zeros(problem.n + 1, np.int32),
            "moves": [Move(kind + where) for where in ("", " across views") for kind in ("birth", "death")],
        }

    @staticmethod
    @compiled
    def step(chain: ChainState, data: Fields, rng: Generator) -> None:
        for view in range(len(data.can_split)):
            for _ in range(attempts_now(rng, data.rate * (data.can_split[view] and not chain.fixed[view]))):
                _attempt(chain, data, choose_views(chain, data.can_split, view, data.across, rng), rng)
        chain.counted = True


@hookimpl
def clic_plugins() -> Mapping[str, type[Schedule]]:
    return {"birth_death": BirthDeath}
