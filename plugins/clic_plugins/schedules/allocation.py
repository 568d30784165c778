"""The distribution from which split-merge draws each member's side in each view, given a fitted pair of components.

A member takes one side in all views at once or, with a chance learnt from the fit, each side on its own. Sides are
(place in `Selection.views`, member) arrays of 0 and 1, with -1 where a member has none.
"""

from typing import NamedTuple

import numpy as np

from clic.plugin import compiled
from clic.plugin.maths import fast_exp, fast_log, keyed_uniform, total
from clic_plugins.schedules.selection import Selection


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
def side_rows(members: np.ndarray, sides: np.ndarray, side: int) -> np.ndarray:
    """Those of the first `len(sides)` members that are on `side`."""
    rows, count = np.empty(len(sides) + 1, np.int32), 0
    for i in range(len(sides)):
        rows[count] = members[i]
        count += sides[i] == side
    return rows[:count]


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
