"""What `Transfer` proposes. A pair's state is x, then the gap between its parameters, then each context's log odds."""

import math

import numpy as np
from numpy.random import Generator

from clic.plugin import compiled
from clic.plugin.maths import draw_index, draw_log_gamma, draw_normal, log_logistic

_SCALES = (1.5, 0.5, 0.17, 0.06)  # of a fresh gap, for parameters whose prior has a scale near 1


@compiled
def _log_gap_density(gap: np.ndarray) -> float:
    squares, summed = 0.0, 0.0
    for value in gap:
        squares += value * value
    floor = -0.5 * squares / _SCALES[0] ** 2
    for scale in _SCALES:
        summed += math.exp(-0.5 * squares / scale**2 - len(gap) * math.log(scale) - floor)
    return floor + math.log(summed)


@compiled
def draw_odds(rng: Generator, concentration: float, x: float, in_a: float, in_b: float) -> float:
    """A context's log odds given x and its counts."""
    if concentration == np.inf:
        return x
    first = draw_log_gamma(rng, concentration / (1 + math.exp(-x)) + in_a)
    return first - draw_log_gamma(rng, concentration / (1 + math.exp(x)) + in_b)


@compiled
def propose_afresh(
    state: np.ndarray, proposal: np.ndarray, concentrations: np.ndarray, limit: float, rng: Generator
) -> float:
    """A state that owes nothing to the present one, with odds from their prior. Returns the Hastings term."""
    odds_from, scale = len(state) - len(concentrations), _SCALES[draw_index(rng, len(_SCALES))]
    proposal[0] = limit * (2 * rng.random() - 1)
    for j in range(1, odds_from):
        proposal[j] = scale * draw_normal(rng)
    for context in range(len(concentrations)):
        proposal[odds_from + context] = draw_odds(rng, concentrations[context], proposal[0], 0.0, 0.0)
    return _log_gap_density(state[1:odds_from]) - _log_gap_density(proposal[1:odds_from])


@compiled
def propose_nearby(state: np.ndarray, proposal: np.ndarray, concentrations: np.ndarray, rng: Generator) -> float:
    """Shift all the odds together and stretch the gap. Returns the Jacobian and the odds' prior ratio."""
    odds_from, size = len(state) - len(concentrations), math.exp(-2.5 * rng.random())
    shift, stretch = 2 * size * draw_normal(rng), 0.5 * size * draw_normal(rng)
    proposal[0] = state[0] + (shift if concentrations[0] == np.inf else 0.0)
    for j in range(1, odds_from):
        proposal[j] = state[j] * math.exp(stretch)
    ratio, share = stretch * (odds_from - 1), 1 / (1 + math.exp(-state[0]))
    for context in range(len(concentrations)):
        old = state[odds_from + context]
        new = proposal[odds_from + context] = old + shift
        if concentrations[context] < np.inf:
            ratio += concentrations[context] * share * (log_logistic(new) - log_logistic(old))
            ratio += concentrations[context] * (1 - share) * (log_logistic(-new) - log_logistic(-old))
    return ratio
