"""What moves on two components a and b of one view share.

They keep the pair's members and its total weight q_a + q_b, and change who is in which, the parameters,
and the log odds x = log(q_a / q_b). The prior density of x is (q_a q_b)^shape, in finite and untruncated
views alike. Both weights stay above the floor, so the set of components that may be chosen never changes.
"""

import math

from clic.plugin import compiled
from clic.plugin.engine import ChainState
from clic.plugin.maths import log_logistic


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
