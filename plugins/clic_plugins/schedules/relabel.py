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
    Move,
    accept,
    draw_trial,
    keep_trial,
    load_trial,
    log_label_prior,
    log_label_prior_if,
    recount,
    refresh_parameters,
    spliced,
    trial_evidence,
)
from clic.plugin.maths import draw_index, draw_key, draw_log_uniform
from clic_plugins.schedules.pairs import attempts_now, collect, nth_member
from clic_plugins.schedules.partners import draw_partner, log_partner_chance, score_partners


@spliced
def _draw_anchor(chain: Fields, rng: Generator) -> int:
    """A member of a cell that is drawn in proportion to the root of its size. The move changes no cell's size."""
    total, cell = 0.0, 0
    for each in range(chain.n_cells):
        total += math.sqrt(chain.cell_counts[each])
    left = total * rng.random()
    while cell < chain.n_cells - 1 and left >= math.sqrt(chain.cell_counts[cell]):
        left -= math.sqrt(chain.cell_counts[cell])
        cell += 1
    return nth_member(chain.cell_of, cell, draw_index(rng, chain.cell_counts[cell]), -1)


@spliced
def _draw_block(chain: Fields, view: int, anchor: int, rng: Generator) -> np.ndarray:
    """Which cells share the anchor's label in one other view or, half of the time, in all the others."""
    views = len(chain.components)
    other, everywhere = (view + 1 + draw_index(rng, views - 1)) % views, rng.random() < 0.5
    block = np.ones(chain.n_cells, np.bool_)
    for v in range(views):
        if v == other or (everywhere and v != view):
            for cell in range(len(block)):
                block[cell] &= chain.cell_labels[v, cell] == chain.labels[v, anchor]
    return block


@compiled
def _rows_labelled(members: np.ndarray, labels: np.ndarray, label: int) -> np.ndarray:
    rows, count = np.empty(len(members) + 1, np.int32), 0
    for i in range(len(members)):
        rows[count] = members[i]
        count += labels[i] == label
    return rows[:count]


@spliced
def _attempt(chain: Fields, data: Fields, view: int, rng: Generator) -> None:
    anchor, key = _draw_anchor(chain, rng), draw_key(rng)
    block, a = _draw_block(chain, view, anchor, rng), chain.labels[view, anchor]
    allowed = np.empty(chain.components[view], np.bool_)
    for k in range(len(allowed)):
        allowed[k] = k != a and chain.weights[view, k] >= chain.floor[view]
    scores = score_partners(chain, view, anchor, key, -1, -1)
    b = draw_partner(rng, scores, allowed)
    if b < 0 or chain.weights[view, a] < chain.floor[view]:
        return
    members = collect(chain.labels[view], a, b, data.members)
    proposed, present, moving = np.empty((len(chain.labels), len(members)), np.int32), np.empty_like(members), 0
    for v in range(len(proposed)):
        for i in range(len(members)):
            proposed[v, i] = chain.labels[v, members[i]]
    for i in range(len(members)):
        present[i] = proposed[view, i]
        if block[chain.cell_of[members[i]]]:
            proposed[view, i] = a + b - present[i]
            moving += 1
    if moving == len(members):  # That would only rename the clusters.
        return

    ratio = log_label_prior_if(chain, members, proposed) - log_label_prior(chain)
    ratio -= log_partner_chance(scores, allowed, b)
    for slot in range(2):
        label = b if slot else a
        load_trial(chain, view, label, slot)
        ratio -= trial_evidence(chain, view, _rows_labelled(members, present, label), slot)
        rows = _rows_labelled(members, proposed[view], label)
        draw_trial(chain, view, rows, slot, rng)
        ratio += trial_evidence(chain, view, rows, slot)
    log_uniform = draw_log_uniform(rng)
    if log_uniform < ratio:  # Otherwise the last term, a log probability, cannot save it.
        allowed[a], allowed[b] = True, False
        ratio += log_partner_chance(score_partners(chain, view, anchor, key, a, b), allowed, a)
    if accept(chain, data.relabel, ratio, log_uniform):
        for i in range(len(members)):
            chain.labels[view, members[i]] = proposed[view, i]
        keep_trial(chain, view, a, 0)
        keep_trial(chain, view, b, 1)
        recount(chain)


@attrs.frozen
class Relabel(Schedule):
    """Gives a whole cell, or a cluster's overlap with a cluster of another view, another label in one view.

    Args:
        rate: attempts per view and sweep. Views whose kernel lacks `log_evidence` get none, nor does a lone view.
    """

    rate: float = positive(1.0)

    def prepare(self, problem: Problem) -> Mapping[str, Any]:
        return {
            "rates": self.rate * np.array(problem.can_split) * (len(problem.views) > 1),
            "members": np.zeros(problem.n + 1, np.int32),
            "relabel": Move("relabel"),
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
    return {"relabel": Relabel}
