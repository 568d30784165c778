"""Find a good way to divide a selection: make a rough first division, then refit and reallocate a few times.

It never looks at the members' present sides, so a split and the merge that undoes it launch alike.
"""

import numpy as np
from numpy.random import Generator

from clic.plugin import Fields, compiled
from clic.plugin.engine import ChainState, spliced
from clic.plugin.maths import draw_index, draw_key
from clic_plugins.schedules.allocation import Allocation, draw_sides, fit
from clic_plugins.schedules.selection import Selection

_BY_OTHER_VIEW, _BY_FEATURES = 0.5, 0.6  # the chances of these first divisions, where they are possible
_MEMORY = 0.6  # the weight of earlier scans in the log odds


@spliced
def _by_other_view(chain: ChainState, chosen: Selection, size: int, rng: Generator) -> np.ndarray:
    """Those that share an anchor's label in a view that stays as it is, and parts the anchors. Empty if none does."""
    members, count = chosen.members, len(chain.labels)
    shift = draw_index(rng, count)
    for turn in range(count):
        labels, stays = chain.labels[(shift + turn) % count], True
        for view in chosen.views:
            stays &= view != (shift + turn) % count
        if stays and labels[members[0]] != labels[members[1]]:
            sides = np.empty(size, np.int8)
            for i in range(size):
                label = labels[members[i]]
                sides[i] = 0 if label == labels[members[0]] else 1 if label == labels[members[1]] else -1
            return sides
    return np.empty(0, np.int8)


@spliced
def _by_features(chain: ChainState, chosen: Selection, size: int) -> np.ndarray:
    """Each member goes with the nearer anchor. Empty if the views have no features."""
    members, features, margins, columns = chosen.members, chain.features, np.zeros(size), 0
    for view in chosen.views:
        for j in range(chain.first_feature[view], chain.first_feature[view + 1]):
            first, second = features[members[0], j], features[members[1], j]
            for i in range(size):
                margins[i] += (second - first) * (features[np.uint32(members[i]), j] - (first + second) / 2)
            columns += 1
    sides = np.empty(size if columns else 0, np.int8)
    for i in range(len(sides)):
        sides[i] = margins[i] > 0
    return sides


@spliced
def _first_division(chain: ChainState, chosen: Selection, size: int, rng: Generator) -> np.ndarray:
    """By another view, by the features, or of the anchors alone. Each finds divisions that the others miss."""
    rough = np.empty(0, np.int8)
    if rng.random() < _BY_OTHER_VIEW:
        rough = _by_other_view(chain, chosen, size, rng)
    if len(rough) == 0 and rng.random() < _BY_FEATURES:
        rough = _by_features(chain, chosen, size)
    sides = np.empty((len(chosen.views), max(2, len(rough))), np.int8)
    for place in range(len(sides)):
        for i in range(len(rough)):
            sides[place, i] = rough[i] if chosen.inside[place, i] else -1
        sides[place, 0], sides[place, 1] = 0, 1
    return sides


@spliced
def _equal(first: np.ndarray, second: np.ndarray) -> bool:
    same = first.shape == second.shape
    for place in range(len(first) if same else 0):
        for i in range(first.shape[1]):
            same &= first[place, i] == second[place, i]
    return same


@compiled
def launch(chain: ChainState, data: Fields, chosen: Selection, rng: Generator) -> Allocation:
    """The law of all the members' sides, after `data.scans` scans or two that change nothing. It uses the trial slots.

    The log odds are a moving average over scans: the noise of one draw of the parameters would lower the acceptance
    rate, the more so the more parameters there are.
    """
    size = len(chosen.members)
    fitted = min(size, data.most_to_fit)
    sides, smoothed = _first_division(chain, chosen, fitted, rng), np.empty((len(chosen.views), fitted))
    scan = unchanged = 0
    while True:
        scan += sides.shape[1] == fitted
        last = scan > data.scans or unchanged == 2
        law = fit(chain, chosen, sides, size if last else min(3 * sides.shape[1], fitted), rng)
        for place in range(len(smoothed) if scan else 0):
            for i in range(fitted):
                odds = law.log_odds[place, i]
                smoothed[place, i] = odds + (_MEMORY * (smoothed[place, i] - odds) if scan > 1 else 0.0)
                law.log_odds[place, i] = smoothed[place, i] if last else odds
        if last:
            return law
        before, sides = sides, draw_sides(chosen, law, draw_key(rng))
        unchanged = unchanged + 1 if _equal(before, sides) else 0
