"""Find a good way to divide a selection: make a rough first division, then refit and reallocate a few times.

It never looks at the members' present sides, so a split and the merge that undoes it launch alike.
"""

import numpy as np
from numpy.random import Generator

from clic.plugin import Fields, compiled
from clic.plugin.engine import spliced
from clic.plugin.maths import draw_index, draw_key
from clic_plugins.schedules.allocation import Allocation, draw_sides, fit
from clic_plugins.schedules.selection import Selection

_MOST_FEATURES = 32  # of a view, which bounds the cost of a first division


def pack_features(features: tuple[np.ndarray | None, ...], n: int) -> dict[str, np.ndarray]:
    """The views' features side by side, centred, with 0 for what is missing; and where each view's begin."""
    packed = [np.zeros((n, 0), np.float32) if each is None else _narrow(each) for each in features]
    return {"features": np.hstack(packed), "first_feature": np.cumsum([0, *(each.shape[1] for each in packed)])}


def _narrow(features: np.ndarray) -> np.ndarray:
    """Wide features are summed into a few columns with random signs, which roughly keeps distances."""
    n, width = features.shape
    narrow = np.zeros((min(width, _MOST_FEATURES), n), np.float32)
    for j, sign in enumerate(np.random.default_rng(0).choice([-1.0, 1.0], width)):
        column = np.asarray(features[:, j], float)
        if (seen := np.isfinite(column)).any():
            narrow[j % len(narrow)] += np.clip(np.where(seen, sign * (column - column[seen].mean()), 0.0), -1e15, 1e15)
    return narrow.T


@spliced
def _by_other_view(chain: Fields, chosen: Selection, size: int, rng: Generator) -> np.ndarray:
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
def _by_features(data: Fields, chosen: Selection, size: int) -> np.ndarray:
    """Each member goes with the nearer anchor. Empty if the views have no features."""
    members, features, margins, columns = chosen.members, data.features, np.zeros(size), 0
    for view in chosen.views:
        for j in range(data.first_feature[view], data.first_feature[view + 1]):
            first, second = features[members[0], j], features[members[1], j]
            for i in range(size):
                margins[i] += (second - first) * (features[np.uint32(members[i]), j] - (first + second) / 2)
            columns += 1
    sides = np.empty(size if columns else 0, np.int8)
    for i in range(len(sides)):
        sides[i] = margins[i] > 0
    return sides


@spliced
def _first_division(chain: Fields, data: Fields, chosen: Selection, size: int, rng: Generator) -> np.ndarray:
    """By another view, by the features, or of the anchors alone. Each finds divisions that the others miss."""
    rough = np.empty(0, np.int8)
    if rng.random() < data.by_other_view:
        rough = _by_other_view(chain, chosen, size, rng)
    if len(rough) == 0 and rng.random() < data.by_features:
        rough = _by_features(data, chosen, size)
    sides = np.empty((len(chosen.views), max(2, len(rough))), np.int8)
    for place in range(len(sides)):
        for i in range(len(rough)):
            sides[place, i] = rough[i] if chosen.inside[place, i] else -1
        sides[place, 0], sides[place, 1] = 0, 1
    return sides


@compiled
def launch(chain: Fields, data: Fields, chosen: Selection, rng: Generator) -> Allocation:
    """The law of all the members' sides. It overwrites the trial slots.

    The log odds are averaged over the last scans: the noise of one draw of the parameters would lower the acceptance
    rate, the more so the more parameters there are.
    """
    size = len(chosen.members)
    fitted = min(size, data.most_to_fit)
    sides, summed, scan = _first_division(chain, data, chosen, fitted, rng), np.zeros((len(chosen.views), fitted)), 0
    while True:
        scan += sides.shape[1] == fitted
        last = scan > data.scans
        law = fit(chain, chosen, sides, size if last else min(3 * sides.shape[1], fitted), rng)
        averaged = scan - data.scans // 2
        for place in range(len(summed) if averaged > 0 else 0):
            for i in range(fitted):
                summed[place, i] += law.log_odds[place, i]
                if last:
                    law.log_odds[place, i] = summed[place, i] / averaged
        if last:
            return law
        sides = draw_sides(chosen, law, draw_key(rng))
