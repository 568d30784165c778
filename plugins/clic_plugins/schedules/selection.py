"""What one attempt of split-merge works on: some views, two anchors, and a pair of components in each view."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from clic.plugin import Fields, compiled
from clic.plugin.engine import spliced
from clic.plugin.maths import draw_index
from clic_plugins.schedules.pairs import choose, cluster_sizes, nth_member, widest_odds
from clic_plugins.schedules.partners import draw_partner, score_partners


class Selection(NamedTuple):
    """Nothing here tells which side a member is on, so it is the same for a split and for the merge that undoes it.

    Attributes:
        views: those in which labels change. The anchors were chosen in the first.
        pairs: (place in `views`, side), the two components.
        members: the entities that are in the pair in any of these views. The first two are the anchors, which are
            on sides 0 and 1 throughout, and the next are in random order.
        groups: each member's cell once the pairs are merged.
        inside: (place in `views`, member), whether it is in that view's pair.
        concentrations: for each group, rho times the product of its weights once the pairs are merged.
    """

    views: np.ndarray
    pairs: np.ndarray
    members: np.ndarray
    groups: np.ndarray
    inside: np.ndarray
    concentrations: np.ndarray


@compiled
def occupied_in(chain: Fields, view: int) -> np.ndarray:
    occupied = np.zeros(chain.components[view], np.bool_)
    for cell in range(chain.n_cells):
        occupied[chain.cell_labels[view, cell]] = True
    return occupied


@compiled
def spares_in(chain: Fields, view: int) -> np.ndarray:
    """Which components are empty, and heavy enough to take part."""
    spare = occupied_in(chain, view)
    for k in range(len(spare)):
        spare[k] = not spare[k] and chain.weights[view, k] >= chain.floor[view]
    return spare


@spliced
def draw_anchors(chain: Fields, view: int, together: bool, key: int, rng: Generator) -> tuple[int, int]:
    """A member of a uniformly chosen cluster, and another of it or of a partner. The second is -1 if there is none."""
    labels, sizes, others = chain.labels[view], cluster_sizes(chain, view), occupied_in(chain, view)
    a = choose(rng, others)[0]
    first = nth_member(labels, a, draw_index(rng, sizes[a]), -1)
    others[a] = False
    b = a if together else draw_partner(rng, score_partners(chain, view, first, key, -1, -1), others)
    return first, nth_member(labels, b, draw_index(rng, sizes[b] - together), first) if b >= 0 else -1


@spliced
def draw_pairs(
    chain: Fields, views: np.ndarray, anchors: tuple[int, int], together: bool, rng: Generator
) -> np.ndarray:
    """Each view's pair: the anchors' components, or their one and a spare. Empty if any view has no such pair."""
    pairs = np.empty((len(views), 2), np.int64)
    for place in range(len(views)):
        view = views[place]
        a, b = np.int64(chain.labels[view, anchors[0]]), np.int64(chain.labels[view, anchors[1]])
        if (a == b) != together:
            return pairs[:0]
        if together:
            b = choose(rng, spares_in(chain, view))[0]
        if b < 0 or widest_odds(chain, view, a, b) <= 0:
            return pairs[:0]
        if together and chain.weights[view, a] < chain.weights[view, b]:  # A merge never leaves them so.
            return pairs[:0]
        pairs[place, 0], pairs[place, 1] = a, b
    return pairs


@spliced
def _merge_cells(chain: Fields, views: np.ndarray, pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's group, or -1 if it is in no pair; and the (group, view) labels."""
    group_of, merged = np.empty(chain.n_cells, np.int32), np.empty((chain.n_cells, len(chain.labels)), np.int64)
    found = 0
    for cell in range(chain.n_cells):
        own, touched = merged[found], False
        for v in range(len(own)):
            own[v] = chain.cell_labels[v, cell]
        for place in range(len(views)):
            if own[views[place]] == pairs[place, 0] or own[views[place]] == pairs[place, 1]:
                own[views[place]], touched = pairs[place, 0], True
        group, v = 0 if touched else -1, 0
        while touched and v < len(own):
            group, v = (group, v + 1) if merged[group, v] == own[v] else (group + 1, 0)
        group_of[cell] = group
        found += group == found
    return group_of, merged[:found]


@spliced
def select(
    chain: Fields, data: Fields, views: np.ndarray, pairs: np.ndarray, anchors: tuple[int, int], rng: Generator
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
            inside[place, i] = merged[groups[i], views[place]] == pairs[place, 0]
    concentrations = np.empty(len(merged))
    for group in range(len(merged)):
        log_product = 0.0
        for v in range(merged.shape[1]):
            weight = chain.weights[v, merged[group, v]]
            for place in range(len(views)):
                if views[place] == v and merged[group, v] == pairs[place, 0]:
                    weight += chain.weights[v, pairs[place, 1]]
            log_product += math.log(max(weight, 1e-300))
        concentrations[group] = chain.rho * math.exp(max(log_product, -200.0))
    return Selection(views, pairs, members[:size], groups, inside, concentrations)
