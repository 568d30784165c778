"""The two kinds of state between which split-merge moves, and their log posterior over the proposal's density.

A selection is *merged*, with every member on side 0, or *divided*. Each function here leaves out what a move's two
states share, and each state's parameters are in the trial slots. docs/moves.md derives the terms.
"""

import math

import numpy as np
from numpy.random import Generator

from clic.plugin import compiled
from clic.plugin.engine import ChainState, draw_trial, log_label_prior_if, trial_evidence
from clic.plugin.maths import draw_log_gamma, log_logistic
from clic_plugins.schedules.allocation import side_rows
from clic_plugins.schedules.choices import labels_of
from clic_plugins.schedules.pairs import log_odds_prior, set_odds, widest_odds
from clic_plugins.schedules.selection import Selection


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
