"""What moves on two components of one view share: the choice of a partner, and the pair's weights."""

import math

import numpy as np
from numpy.random import Generator

from clic.plugin import compiled
from clic.plugin.engine import ChainState, component_densities, trial_densities
from clic.plugin.maths import keyed_uniform, log_logistic

# Choose a cluster's partner among the other components, favouring those that suit one of its members.
#
# Candidates are ranked by the member's density under them, and rank r gets a chance proportional to 1 / (r (r + 1)).
# Ranks need no scale, so one rule serves every kernel and dimension.


@compiled
def score_partners(chain: ChainState, view: int, entity: int, key: int, a: int, b: int) -> np.ndarray:
    """The entity's log density under each component, with a and b taken from the trial slots unless they are -1.

    Noise from `key` breaks ties, which must not depend on how the components are numbered.
    """
    rows = chain.entities[entity : entity + 1]
    densities, scores = component_densities(chain, view, rows), np.empty(chain.components[view])
    if a >= 0:
        trial = trial_densities(chain, view, rows)
        densities[a, 0], densities[b, 0] = trial[0, 0], trial[1, 0]
    for k in range(len(scores)):
        scores[k] = (densities[k, 0] if densities[k, 0] > -1e6 else -1e6) + keyed_uniform(key, k)
    return scores


@compiled
def _count_above(scores: np.ndarray, allowed: np.ndarray, score: float) -> int:
    count = 0
    for k in range(len(scores)):
        count += allowed[k] & (scores[k] > score)
    return count


@compiled
def draw_partner(rng: Generator, scores: np.ndarray, allowed: np.ndarray) -> int:
    """One of the allowed components, or -1."""
    candidates = _count_above(scores, allowed, -np.inf)
    rank = int(1 / (1 - rng.random() * candidates / (candidates + 1)))
    for k in range(len(scores)):
        if allowed[k] and _count_above(scores, allowed, scores[k]) == rank - 1:
            return k
    return -1


@compiled
def log_partner_chance(scores: np.ndarray, allowed: np.ndarray, partner: int) -> float:
    candidates, rank = _count_above(scores, allowed, -np.inf), _count_above(scores, allowed, scores[partner]) + 1
    return math.log((candidates + 1) / (candidates * rank * (rank + 1)))


# What moves on two components a and b of one view share.
#
# They keep the pair's members and its total weight q_a + q_b, and change who is in which, the parameters,
# and the log odds x = log(q_a / q_b). The prior density of x is (q_a q_b)^shape, in finite and untruncated
# views alike. Both weights stay above the floor, so the set of components that may be chosen never changes.


@compiled
def widest_odds(chain: ChainState, view: int, a: int, b: int) -> float:
    """The largest |x| that keeps both weights at the floor or above; 0 if one is below it now."""
    weights, floor = chain.weights[view], chain.floor[view]
    return math.log((weights[a] + weights[b]) / floor - 1) if min(weights[a], weights[b]) >= floor else 0.0


@compiled
def log_odds_prior(chain: ChainState, view: int, x: float) -> float:
    return chain.shape[view] * (log_logistic(x) + log_logistic(-x))


@compiled
def set_odds(chain: ChainState, view: int, a: int, b: int, x: float) -> None:
    total = chain.weights[view, a] + chain.weights[view, b]
    chain.weights[view, a] = total / (1 + math.exp(-x))
    chain.weights[view, b] = total / (1 + math.exp(x))
