"""What one attempt of split-merge works on: some views, two anchors, and a pair of components in each view."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from clic.plugin import Fields, compiled
from clic.plugin.engine import (
    ChainState,
    concentration,
    draw_trial,
    group_cells,
    log_label_prior_if,
    spliced,
    trial_evidence,
)
from clic.plugin.maths import draw_index, draw_log_gamma, log_logistic
from clic_plugins.schedules.choices import choose, cluster_sizes, labels_of, nth_member, occupied_in, spares_in
from clic_plugins.schedules.pairs import draw_partner, log_odds_prior, score_partners, set_odds, widest_odds


class Selection(NamedTuple):
    """Nothing here tells which side a member is on, so it is the same for a split and for the merge that undoes it.

    Attributes:
        views: those in which labels change. The anchors were chosen in the first.
        pairs: (place in `views`, side), the two components.
        members: the entities that are in the pair in any of these views. The first two are the anchors, which are
            on sides 0 and 1 throughout, and the next are in random order.
        groups: each member's cell once the pairs are merged.
        inside: (place in `views`, member), whether it is in that view's pair.
        concentrations: each group's Dirichlet parameter once the pairs are merged.
    """

    views: np.ndarray
    pairs: np.ndarray
    members: np.ndarray
    groups: np.ndarray
    inside: np.ndarray
    concentrations: np.ndarray


@spliced
def overlap(chosen: Selection) -> float:
    """The share of the members that are in the pair in every view."""
    count = 0
    for i in range(len(chosen.members)):
        everywhere = True
        for place in range(len(chosen.views)):
            everywhere &= chosen.inside[place, i]
        count += everywhere
    return count / len(chosen.members)


@spliced
def draw_anchors(chain: ChainState, view: int, together: bool, key: int, rng: Generator) -> tuple[int, int]:
    """A member of a uniformly chosen cluster, and another of it or of a partner. The second is -1 if there is none."""
    labels, sizes, others = chain.labels[view], cluster_sizes(chain, view), occupied_in(chain, view)
    a = choose(rng, others)
    first = nth_member(labels, a, draw_index(rng, sizes[a]), -1)
    others[a] = False
    b = a if together else draw_partner(rng, score_partners(chain, view, first, key, -1, -1), others)
    return first, nth_member(labels, b, draw_index(rng, sizes[b] - together), first) if b >= 0 else -1


@spliced
def draw_pairs(
    chain: ChainState, views: np.ndarray, anchors: tuple[int, int], together: bool, rng: Generator
) -> np.ndarray:
    """Each view's pair: the anchors' components, or their one and a spare. Empty if any view has no such pair."""
    pairs = np.empty((len(views), 2), np.int64)
    for place in range(len(views)):
        view = views[place]
        a: Any = np.int64(chain.labels[view, anchors[0]])
        b: Any = np.int64(chain.labels[view, anchors[1]])
        if (a == b) != together:
            return pairs[:0]
        if together:
            b = choose(rng, spares_in(chain, view))
        if b < 0 or widest_odds(chain, view, a, b) <= 0:
            return pairs[:0]
        if together and chain.weights[view, a] < chain.weights[view, b]:  # A merge never leaves them so.
            return pairs[:0]
        pairs[place, 0], pairs[place, 1] = a, b
    return pairs


@spliced
def _merge_cells(chain: ChainState, views: np.ndarray, pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's group, or -1 if it is in no pair; and the (view, group) labels."""
    place_of, merged, found = (
        np.empty(chain.n_cells, np.int32),
        np.empty((len(chain.labels), chain.n_cells), np.int32),
        0,
    )
    for cell in range(chain.n_cells):
        place_of[cell] = -1
        for v in range(len(merged)):
            merged[v, found] = chain.cell_labels[v, cell]
        for place in range(len(views)):
            if merged[views[place], found] == pairs[place, 0] or merged[views[place], found] == pairs[place, 1]:
                merged[views[place], found], place_of[cell] = pairs[place, 0], found
        found += place_of[cell] >= 0
    for v in range(len(merged)):
        merged[v, found:].fill(merged[v, 0])  # Repeats add no group.
    group_of, firsts = group_cells(chain, merged)
    for cell in range(chain.n_cells):
        place_of[cell] = group_of[place_of[cell]] if place_of[cell] >= 0 else -1
    for v in range(len(merged)):
        for group in range(len(firsts)):
            merged[v, group] = merged[v, firsts[group]]
    return place_of, merged[:, : len(firsts)]


@spliced
def select(
    chain: ChainState, data: Fields, views: np.ndarray, pairs: np.ndarray, anchors: tuple[int, int], rng: Generator
) -> Selection:
    group_of, merged = _merge_cells(chain, views, pairs)
    members, cell_of, size = data.members, chain.cell_of, 2
    members[0], members[1] = anchors
    for i in range(len(cell_of)):
        members[size] = i
        size += (group_of[np.uint32(cell_of[i])] >= 0) & (i != anchors[0]) & (i != anchors[1])
    for i in range(2, min(size, data.most_to_fit)):
        j = i + draw_index(rng, size - i)
        members[i], members[j] = members[j], members[i]
    groups, inside = np.empty(size, np.int32), np.empty((len(views), size), np.bool_)
    for i in range(size):
        groups[i] = group_of[cell_of[members[i]]]
    for place in range(len(views)):
        for i in range(size):
            inside[place, i] = merged[views[place], groups[i]] == pairs[place, 0]
    concentrations, weights = np.empty(merged.shape[1]), np.empty(len(merged))
    for group in range(len(concentrations)):
        for v in range(len(merged)):
            weights[v] = chain.weights[v, merged[v, group]]
        for place in range(len(views)):
            if merged[views[place], group] == pairs[place, 0]:
                weights[views[place]] += chain.weights[views[place], pairs[place, 1]]
        concentrations[group] = concentration(chain, views[0], weights)
    return Selection(views, pairs, members[:size], groups, inside, concentrations)


# The two kinds of state between which split-merge moves, and their log posterior over the proposal's density.
#
# A selection is *merged*, with every member on side 0, or *divided*. Each function here leaves out what a move's two
# states share, and each state's parameters are in the trial slots. docs/moves.md derives the terms.


@compiled
def side_rows(members: np.ndarray, sides: np.ndarray, side: int) -> np.ndarray:
    """Those of the first `len(sides)` members that are on `side`."""
    rows, count = np.empty(len(sides) + 1, np.int32), 0
    for i in range(len(sides)):
        rows[count] = members[i]
        count += sides[i] == side
    return rows[:count]


@compiled
def present_state(chain: ChainState, chosen: Selection) -> tuple[np.ndarray, np.ndarray]:
    """The members' sides, and each pair's log odds x = log(q_a / q_b)."""
    sides, x = np.empty(chosen.inside.shape, np.int8), np.empty(len(chosen.views))
    for place in range(len(x)):
        view, a, b = chosen.views[place], chosen.pairs[place, 0], chosen.pairs[place, 1]
        x[place], labels = math.log(chain.weights[view, a] / chain.weights[view, b]), chain.labels[view]
        for i in range(len(chosen.members)):
            label = labels[np.uint32(chosen.members[i])]
            sides[place, i] = 0 if label == a else 1 if label == b else -1
    return sides, x


@compiled
def labels_for(chain: ChainState, chosen: Selection, sides: np.ndarray) -> np.ndarray:
    """The members' (view, member) labels, if they took these sides."""
    labels = labels_of(chain, chosen.members)
    for place in range(len(sides)):
        for i in range(len(chosen.members)):
            if sides[place, i] >= 0:
                labels[chosen.views[place], i] = chosen.pairs[place, sides[place, i]]
    return labels


@compiled
def _typical_roots(chosen: Selection, sides: np.ndarray) -> tuple[float, float]:
    """About how many roots each side has in one view. A divided state's x is proposed as if it had that many."""
    sizes, roots = np.zeros((len(chosen.concentrations), 3)), np.zeros(2)
    for i in range(len(sides)):
        sizes[chosen.groups[i], sides[i] + 1] += 1
    for group in range(len(sizes)):
        concentration = chosen.concentrations[group] / 2 + 1e-100
        for side in range(2):
            size = sizes[group, side + 1]
            if size > 1 and concentration < np.inf:
                size = 1 + concentration * math.log1p((size - 1) / (concentration + 1))
            roots[side] += size
    return roots[0], roots[1]


@compiled
def draw_odds(chain: ChainState, chosen: Selection, sides: np.ndarray, rng: Generator) -> np.ndarray:
    """Each pair's x: the log odds of a Beta draw if divided, and uniform from 0 to the widest if merged."""
    x = np.empty(len(sides))
    for place in range(len(x)):
        if sides[0, 1] == 1:
            first, second = _typical_roots(chosen, sides[place])
            x[place] = draw_log_gamma(rng, first) - draw_log_gamma(rng, second)
        else:
            a, b = chosen.pairs[place, 0], chosen.pairs[place, 1]
            x[place] = rng.random() * widest_odds(chain, chosen.views[place], a, b)
    return x


@compiled
def log_prior_term(chain: ChainState, chosen: Selection, sides: np.ndarray, x: np.ndarray) -> float:
    """The prior of the labels and of x, over the density with which `draw_odds` gives x."""
    value, kept = 0.0, np.empty((len(x), 2))
    for place in range(len(x)):
        view, a, b = chosen.views[place], chosen.pairs[place, 0], chosen.pairs[place, 1]
        limit = widest_odds(chain, view, a, b)
        value += log_odds_prior(chain, view, x[place]) if abs(x[place]) <= limit else -np.inf
        if sides[0, 1] == 1:
            first, second = _typical_roots(chosen, sides[place])
            value += math.lgamma(first) + math.lgamma(second) - math.lgamma(first + second)
            value -= first * log_logistic(x[place]) + second * log_logistic(-x[place])
        else:
            value += math.log(limit)
        kept[place, 0], kept[place, 1] = chain.weights[view, a], chain.weights[view, b]
        set_odds(chain, view, a, b, x[place])
    value += log_label_prior_if(chain, chosen.members, labels_for(chain, chosen, sides))
    for place in range(len(x)):
        for side in range(2):
            chain.weights[chosen.views[place], chosen.pairs[place, side]] = kept[place, side]
    return value


@compiled
def log_evidence_term(chain: ChainState, chosen: Selection, sides: np.ndarray, draw: bool, rng: Generator) -> float:
    """The evidence of the occupied sides at the slots, which are first drawn afresh if `draw`."""
    value = 0.0
    for place in range(len(sides)):
        for side in range(1 + sides[0, 1]):
            rows = side_rows(chosen.members, sides[place], side)
            if draw:
                draw_trial(chain, chosen.views[place], rows, side, rng)
            value += trial_evidence(chain, chosen.views[place], rows, side)
    return value
