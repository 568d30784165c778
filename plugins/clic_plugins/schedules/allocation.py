"""The split that split-merge proposes: fit two components to ever more of the members, then allocate all."""

import numpy as np
from numpy.random import Generator

from clic.plugin import Fields, compiled
from clic.plugin.engine import BLOCK, draw_trial, trial_densities
from clic.plugin.maths import draw_index, draw_key, fast_exp, fast_log, keyed_uniform, total

_MOST_TO_FIT = 2_000  # members


@compiled
def side_rows(members: np.ndarray, sides: np.ndarray, side: int) -> np.ndarray:
    """Those of the first `len(sides)` members that are on `side`."""
    rows, count = np.empty(len(sides) + 1, np.int32), 0
    for i in range(len(sides)):
        rows[count] = members[i]
        count += sides[i] == side
    return rows[:count]


@compiled
def count_sides(groups: np.ndarray, sides: np.ndarray, contexts: int) -> np.ndarray:
    sizes = np.zeros((contexts, 2))
    for i in range(len(sides)):
        sizes[groups[i], sides[i]] += 1
    return sizes


@compiled
def _assign(
    chain: Fields,
    view: int,
    members: np.ndarray,
    groups: np.ndarray,
    sizes: np.ndarray,
    sides: np.ndarray,
    draw: bool,
    key: int,
) -> float:
    """Draw `sides[2:]` from the two slots, or take them as given; return their log probability."""
    leaning, overall = np.empty(len(sizes)), np.full(2, 0.5)
    for context in range(len(sizes)):
        overall[0] += sizes[context, 0]
        overall[1] += sizes[context, 1]
    share = overall[1] / (overall[0] + overall[1])
    for context in range(len(sizes)):
        leaning[context] = fast_log((sizes[context, 1] + 2 * share) / (sizes[context, 0] + 2 - 2 * share))
    log_chance = 0.0
    for first in range(2, len(sides), BLOCK):
        densities = trial_densities(chain, view, members[first : min(first + BLOCK, len(sides))])
        odds, chosen = densities[1], sides[first:]
        for i in range(len(odds)):
            odds[i] += leaning[groups[first + i]] - densities[0, i]
        for i in range(len(odds)):
            lesser, likelier = fast_exp(-abs(odds[i])), np.int32(odds[i] > 0)
            drawn = likelier if keyed_uniform(key, first + i) * (1 + lesser) < 1 else 1 - likelier
            chosen[i] = drawn if draw else chosen[i]
            odds[i] = fast_log(1 + lesser) + (0.0 if chosen[i] == likelier else abs(odds[i]))
        log_chance -= total(odds)
    return log_chance


@compiled
def allocate(
    chain: Fields,
    view: int,
    members: np.ndarray,
    groups: np.ndarray,
    contexts: int,
    sides: np.ndarray,
    draw: bool,
    rng: Generator,
) -> float:
    """The log probability of proposing `sides`, which are first drawn if `draw`. It shuffles the three arrays.

    Members 0 and 1 are the anchors, on sides 0 and 1. The fit never looks at `sides`, so it is the same
    for a split and for the merge that undoes it.
    """
    fitted = min(len(members), _MOST_TO_FIT)
    for i in range(2, fitted):
        j = i + draw_index(rng, len(members) - i)
        for array in (members, groups, sides):
            array[i], array[j] = array[j], array[i]
    launch = np.empty(fitted, np.int32)
    launch[0], launch[1], sides[0], sides[1] = 0, 1, 0, 1
    known, repeats = 2, 2
    while True:
        for side in range(2):
            draw_trial(chain, view, side_rows(members, launch[:known], side), side, rng)
        sizes = count_sides(groups, launch[:known], contexts)
        repeats -= known == fitted
        if repeats < 0:
            return _assign(chain, view, members, groups, sizes, sides, draw, draw_key(rng))
        known = min(3 * known, fitted)
        _assign(chain, view, members, groups, sizes, launch[:known], True, draw_key(rng))
