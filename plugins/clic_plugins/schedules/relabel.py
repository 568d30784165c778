"""Exchange two labels of one view among entities that share their labels elsewhere.

When rho is small, a group that the other views set apart cannot change cluster one entity at a time: each step
would open a cell. This moves the whole group. docs/moves.md derives the ratio.
"""

import math
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np
from numpy.random import Generator

from clic.plugin import Fields, Problem, Schedule, compiled, hookimpl, positive
from clic.plugin.engine import (
    ChainState,
    Move,
    accept,
    recount,
    refresh_parameters,
    spliced,
)
from clic.plugin.maths import draw_index, draw_key, draw_log_uniform
from clic_plugins.schedules.choices import attempts_now, choose_by, collect, labels_of, nth_member
from clic_plugins.schedules.pairs import draw_partner, log_partner_chance, score_partners
from clic_plugins.schedules.regroup import take_back, try_labels
from clic_plugins.schedules.settings import Reach, clusters_where


@spliced
def _draw_anchor(chain: ChainState, rng: Generator) -> int:
    """A member of a cell that is drawn in proportion to the root of its size. The move changes no cell's size."""
    weights = np.empty(chain.n_cells)
    for each in range(len(weights)):
        weights[each] = math.sqrt(chain.cell_counts[each])
    cell = choose_by(rng, weights)
    return nth_member(chain.cell_of, cell, draw_index(rng, chain.cell_counts[cell]), -1)


@spliced
def _draw_block(chain: ChainState, view: int, anchor: int, rng: Generator) -> np.ndarray:
    """Which cells share the anchor's label in one other view or, half of the time, in all the others."""
    views = len(chain.components)
    other, everywhere = (view + 1 + draw_index(rng, views - 1)) % views, rng.random() < 0.5
    block = np.ones(chain.n_cells, np.bool_)
    for v in range(views):
        if v == other or (everywhere and v != view):
            for cell in range(len(block)):
                block[cell] &= chain.cell_labels[v, cell] == chain.labels[v, anchor]
    return block


@spliced
def _attempt(chain: ChainState, data: Fields, view: int, rng: Generator) -> None:
    anchor, key = _draw_anchor(chain, rng), draw_key(rng)
    block, a = _draw_block(chain, view, anchor, rng), chain.labels[view, anchor]
    allowed = np.empty(chain.components[view], np.bool_)
    for k in range(len(allowed)):
        allowed[k] = k != a and chain.weights[view, k] >= chain.floor[view]
    scores = score_partners(chain, view, anchor, key, -1, -1)
    b = draw_partner(rng, scores, allowed)
    if b < 0 or chain.weights[view, a] < chain.floor[view]:
        return
    members, moving = collect(chain.labels[view], a, b, data.members), 0
    for entity in members:
        members[moving] = entity
        moving += block[chain.cell_of[entity]]
    if moving == len(members):  # That would only rename the clusters.
        return
    labels = labels_of(chain, members[:moving])
    for i in range(moving):
        labels[view, i] = a + b - labels[view, i]

    ratio, undo = try_labels(chain, members[:moving], labels, rng)
    ratio, log_uniform = ratio - log_partner_chance(scores, allowed, b), draw_log_uniform(rng)
    if log_uniform < ratio:  # Otherwise the last term, a log probability, cannot save it.
        allowed[a], allowed[b] = True, False
        ratio += log_partner_chance(score_partners(chain, view, anchor, key, -1, -1), allowed, a)
    if accept(chain, data.relabel, ratio, log_uniform):
        recount(chain)
    else:
        take_back(chain, undo)


@attrs.frozen
class Relabel(Schedule):
    """Gives a whole cell, or a cluster's overlap with a cluster of another view, another label in one view.

    Args:
        rate: attempts per view and sweep. Views whose kernel lacks `log_evidence` get none, nor does a lone view.
    """

    rate: float = positive(1.0)

    def adapt(self, problem: Problem) -> Schedule:
        return self

    def reach(self, problem: Problem) -> list[Reach]:
        return clusters_where(each and len(problem.views) > 1 for each in problem.can_split)

    def prepare(self, problem: Problem) -> Mapping[str, Any]:
        return {
            "rates": self.rate * np.array(problem.can_split) * (len(problem.views) > 1),
            "members": np.zeros(problem.n + 1, np.int32),
            "relabel": Move("relabel"),
        }

    @staticmethod
    @compiled
    def step(chain: ChainState, data: Fields, rng: Generator) -> None:
        for view in range(len(data.rates)):
            for _ in range(attempts_now(rng, data.rates[view])):
                refresh_parameters(chain, view, rng)
                _attempt(chain, data, view, rng)
        chain.counted = True


@hookimpl
def clic_plugins() -> Mapping[str, type[Schedule]]:
    return {"relabel": Relabel}
