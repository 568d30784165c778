"""Find a good way to divide a selection: make a rough first division, then refit and reallocate a few times.

It never looks at the members' present sides, so a split and the merge that undoes it launch alike.
"""

import numpy as np
from numpy.random import Generator

from clic.plugin import Fields, compiled
from clic.plugin.engine import BLOCK, ChainState, draw_trial, held_out_densities, spliced, trial_densities
from clic.plugin.maths import draw_index, draw_key, keyed_uniform
from clic_plugins.schedules.allocation import Allocation, allocation, side_chances, side_rows
from clic_plugins.schedules.selection import Selection

_BY_OTHER_VIEW, _BY_FEATURES = 0.5, 0.6  # the chances of these first divisions, where they are possible
_WIDEST_ODDS = 30.0  # on the log scale, so that no side is impossible
_SMOOTHING = 0.6  # the weight of earlier scans in log odds that are drawn
_LITTLE = 0.3  # members that change side in a view, in expectation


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
def _first_division(chain: ChainState, chosen: Selection, size: int, rng: Generator) -> tuple[np.ndarray, int]:
    """By another view, by the features, or of the anchors alone. Each finds divisions that the others miss.

    Returns the (place, side, member) chances of `size` members, and how many of those have any.
    """
    rough = np.empty(0, np.int8)
    if rng.random() < _BY_OTHER_VIEW:
        rough = _by_other_view(chain, chosen, size, rng)
    if len(rough) == 0 and rng.random() < _BY_FEATURES:
        rough = _by_features(chain, chosen, size)
    chances = np.zeros((len(chosen.views), 2, size))
    for place in range(len(chances)):
        chances[place, 0, 0] = chances[place, 1, 1] = 1.0
        for i in range(2, len(rough)):
            if rough[i] >= 0:
                chances[place, rough[i], i] = chosen.inside[place, i]
    return chances, max(2, len(rough))


@compiled
def _widened(values: np.ndarray, size: int) -> np.ndarray:
    """The first `size` columns, with zeros after the last."""
    out = np.zeros((len(values), size))
    for k in range(len(values)):
        for i in range(min(size, values.shape[1])):
            out[k, i] = values[k, i]
    return out


@spliced
def _held_out_odds(
    chain: ChainState, view: int, members: np.ndarray, chances: np.ndarray, memory: np.ndarray, out: np.ndarray
) -> None:
    kept = _widened(memory, len(out))
    densities = held_out_densities(chain, view, members[: len(out)], _widened(chances, len(out)), kept)
    for i in range(len(out)):
        out[i] = densities[1, i] - densities[0, i]
    for i in range(min(len(out), memory.shape[1])):
        memory[0, i], memory[1, i] = kept[0, i], kept[1, i]


@spliced
def _drawn_odds(
    chain: ChainState, view: int, members: np.ndarray, chances: np.ndarray, key: int, out: np.ndarray, rng: Generator
) -> None:
    """From one draw of the sides, and of the trial slots given them."""
    sides = np.empty(chances.shape[1], np.int8)
    for i in range(len(sides)):
        sides[i] = keyed_uniform(key, i) < chances[1, i] if chances[0, i] + chances[1, i] > 0 else -1
    for side in range(2):
        draw_trial(chain, view, side_rows(members, sides, side), side, rng)
    for first in range(0, len(out), BLOCK):
        densities = trial_densities(chain, view, members[first : min(first + BLOCK, len(out))])
        for i in range(densities.shape[1]):
            out[first + i] = densities[1, i] - densities[0, i]


@spliced
def _log_odds(
    chain: ChainState, chosen: Selection, chances: np.ndarray, memory: np.ndarray, size: int, rng: Generator
) -> np.ndarray:
    """(place, member), for the first `size` members."""
    log_odds, key = np.empty((len(chances), size)), draw_key(rng)
    for place in range(len(chances)):
        view, own = chosen.views[place], log_odds[place]
        if chain.holds_out[view]:
            _held_out_odds(chain, view, chosen.members, chances[place], memory[place], own)
        else:
            _drawn_odds(chain, view, chosen.members, chances[place], key, own, rng)
        for i in range(size):
            usable = chosen.inside[place, i] and own[i] == own[i]
            own[i] = min(max(own[i], -_WIDEST_ODDS), _WIDEST_ODDS) if usable else 0.0
    return log_odds


@compiled
def launch(chain: ChainState, data: Fields, chosen: Selection, rng: Generator) -> Allocation:
    """The distribution of the sides, after `data.scans` scans or two that change little. It uses the trial slots.

    Held-out densities give the best odds, since parameters that are drawn favour the members that they were drawn for.
    Without them, the odds are a moving average over scans, which evens out the draws' noise.
    """
    size, places = len(chosen.members), len(chosen.views)
    fitted = min(size, data.most_to_fit)
    chances, known = _first_division(chain, chosen, fitted, rng)
    memory, smoothed = np.zeros(chances.shape), np.empty((places, fitted))
    scan = settled = 0
    while True:
        scan += known == fitted
        last = scan > data.scans or settled == 2
        known = size if last else min(3 * known, fitted)
        log_odds = _log_odds(chain, chosen, chances, memory, known, rng)
        for place in range(places if scan else 0):
            for i in range(0 if chain.holds_out[chosen.views[place]] else fitted):
                odds = log_odds[place, i]
                smoothed[place, i] = odds + (_SMOOTHING * (smoothed[place, i] - odds) if scan > 1 else 0.0)
                log_odds[place, i] = smoothed[place, i] if last else odds
        division = allocation(chosen, log_odds, chances)
        if last:
            return division
        change = side_chances(chosen, division, chances)
        settled = settled + 1 if scan and change < _LITTLE * places else 0
