"""Find a good way to divide a selection: make a rough first division, then refit and reallocate a few times.

It never looks at the members' present sides, so a split and the merge that undoes it launch alike.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from clic.plugin import Fields, compiled
from clic.plugin.engine import BLOCK, ChainState, draw_trial, held_out_densities, spliced, trial_densities
from clic.plugin.maths import draw_index, draw_key, fast_exp, fast_log, keyed_uniform, total
from clic_plugins.schedules.selection import Selection, side_rows

# The distribution from which split-merge draws each member's side in each view, given a fitted pair of components.
#
# A member takes one side in all views at once or, with a chance learnt from the fit, each side on its own. Sides are
# (place in `Selection.views`, member) arrays of 0 and 1, with -1 where a member has none.


class Allocation(NamedTuple):
    """The distribution of the members' sides.

    Attributes:
        log_odds: (place, member), the log density on side 1 less that on side 0.
        shares: each group's chance of side 1.
        discord: the chance of drawing the views' sides independently.
    """

    log_odds: np.ndarray
    shares: np.ndarray
    discord: float


@compiled
def allocation(chosen: Selection, log_odds: np.ndarray, chances: np.ndarray) -> Allocation:
    """The one with these log odds, whose shares and discord are learnt from (place, side, member) `chances`."""
    seen, second = np.zeros(len(chosen.concentrations)), np.zeros(len(chosen.concentrations))
    discordant = 0.0
    for i in range(chances.shape[2]):
        views, ones, least, most = 0, 0.0, 1.0, 0.0
        for place in range(len(chances)):
            one = chances[place, 1, i]
            if chances[place, 0, i] + one > 0:
                views, ones = views + 1, ones + one
                least, most = min(least, one), max(most, one)
        if views > 0:
            seen[chosen.groups[i]] += 1
            second[chosen.groups[i]] += ones / views
            discordant += most - least
    known = total(seen)
    overall = (total(second) + 0.5) / (known + 1)
    for group in range(len(seen)):
        trust = seen[group] / (seen[group] + 1 + chosen.concentrations[group])
        second[group] = trust * second[group] / max(seen[group], 1.0) + (1 - trust) * overall
    return Allocation(log_odds, second, min(1.0, (1 + 2 * discordant) / (known + 2)))


@compiled
def _weights(chosen: Selection, division: Allocation) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Each member's chance of side 0 throughout, of side 1 throughout, and of independent sides; and those sides' odds.

    Relative to independent sides, side s throughout has the weight prod_v P(s in v) / share_s^(views - 1).
    """
    views, size = division.log_odds.shape
    odds, shares = np.empty((views, size)), np.empty(size)
    zeros, ones, free = np.empty(size), np.empty(size), np.empty(size)
    for i in range(size):
        shares[i] = division.shares[np.uint32(chosen.groups[i])]
    for i in range(size):
        zeros[i], ones[i] = (1 - division.discord) * (1 - shares[i]), (1 - division.discord) * shares[i]
    for place in range(views):
        for i in range(size):
            ratio = fast_exp(division.log_odds[place, i])
            scale = 1 / (1 - shares[i] + shares[i] * ratio)
            odds[place, i] = ratio * shares[i] / (1 - shares[i])
            zeros[i], ones[i] = min(zeros[i] * scale, 1e200), min(ones[i] * scale * ratio, 1e200)
    for i in range(size):
        scale = 1 / (zeros[i] + ones[i] + division.discord)
        zeros[i], ones[i], free[i] = zeros[i] * scale, ones[i] * scale, division.discord * scale
    return zeros, ones, free, odds


@compiled
def side_chances(chosen: Selection, division: Allocation, out: np.ndarray) -> float:
    """Set the chances of the members that `division` covers, in (place, side, member) `out`; return their change."""
    _, ones, free, odds = _weights(chosen, division)
    change = 0.0
    for place in range(len(odds)):
        for i in range(2, odds.shape[1]):
            inside = chosen.inside[place, i]
            one = inside * min(ones[i] + free[i] * odds[place, i] / (1 + odds[place, i]), 1.0)
            change += abs(one - out[place, 1, i])
            out[place, 0, i], out[place, 1, i] = inside - one, one
    return change


@compiled
def draw_sides(chosen: Selection, division: Allocation, key: int) -> np.ndarray:
    zeros, ones, _, odds = _weights(chosen, division)
    views, size = odds.shape
    sides = np.empty((views, size), np.int8)
    for place in range(views):
        inside = chosen.inside[place]
        for i in range(size):
            way = keyed_uniform(key, i)
            alone = keyed_uniform(key, (place + 1) * size + i) * (1 + odds[place, i]) >= 1
            side = (way < ones[i]) | (alone & (way >= ones[i] + zeros[i]))
            sides[place, i] = np.int8(side) if inside[i] else np.int8(-1)
        sides[place, 0], sides[place, 1] = 0, 1
    return sides


@compiled
def log_chance(chosen: Selection, division: Allocation, sides: np.ndarray) -> float:
    """Of `draw_sides` giving `sides`."""
    zeros, ones, free, odds = _weights(chosen, division)
    for place in range(len(sides)):
        for i in range(len(free)):
            side = sides[place, i]
            zeros[i], ones[i] = 0.0 if side == 1 else zeros[i], 0.0 if side == 0 else ones[i]
            free[i] *= 1.0 if side < 0 else (odds[place, i] if side else 1.0) / (1 + odds[place, i])
    for i in range(len(free)):
        free[i] = fast_log(max(zeros[i] + ones[i] + free[i], 1e-300))
    return total(free[2:])


# The launch.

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
