"""What moves on two components a and b of one view share.

They keep the pair's members and its total weight q_a + q_b, and change who is in which, the parameters,
and the log odds x = log(q_a / q_b). The prior density of x is (q_a q_b)^shape, in finite and untruncated
views alike. Both weights stay above the floor, so the set of components that may be chosen never changes.
"""

import math

import numpy as np
from numpy.random import Generator

from clic.plugin import Fields, compiled
from clic.plugin.maths import draw_index, log_logistic


@compiled
def attempts_now(rng: Generator, rate: float) -> int:
    """A whole number whose mean is `rate`."""
    return int(rate + rng.random())


@compiled
def choose(rng: Generator, allowed: np.ndarray) -> tuple[int, int]:
    """A uniform choice among the true entries, or -1, and their number."""
    count = 0
    for each in allowed:
        count += each
    left = draw_index(rng, count)
    for k in range(len(allowed)):
        if allowed[k]:
            if left == 0:
                return k, count
            left -= 1
    return -1, count


@compiled
def widest_odds(chain: Fields, view: int, a: int, b: int) -> float:
    """The largest |x| that keeps both weights at the floor or above; 0 if one is below it now."""
    weights, floor = chain.weights[view], chain.floor[view]
    return math.log((weights[a] + weights[b]) / floor - 1) if min(weights[a], weights[b]) >= floor else 0.0


@compiled
def log_odds_prior(chain: Fields, view: int, x: float) -> float:
    return chain.shape[view] * (log_logistic(x) + log_logistic(-x))


@compiled
def set_odds(chain: Fields, view: int, a: int, b: int, x: float) -> None:
    total = chain.weights[view, a] + chain.weights[view, b]
    chain.weights[view, a] = total / (1 + math.exp(-x))
    chain.weights[view, b] = total / (1 + math.exp(x))


@compiled
def collect(labels: np.ndarray, a: int, b: int, members: np.ndarray) -> np.ndarray:
    """The entities labelled a or b, in order, as a slice of `members`, which has one spare place."""
    count = 0
    for i in range(len(labels)):
        members[count] = i
        count += (labels[i] == a) | (labels[i] == b)
    return members[:count]


@compiled
def cluster_sizes(chain: Fields, view: int) -> np.ndarray:
    sizes = np.zeros(chain.components[view], np.int64)
    for cell in range(chain.n_cells):
        sizes[chain.cell_labels[view, cell]] += chain.cell_counts[cell]
    return sizes


@compiled
def nth_member(labels: np.ndarray, label: int, rank: int, skip: int) -> int:
    """The entity that has `label` and `rank` such entities before it, leaving out the entity `skip`."""
    for i in range(len(labels)):
        rank -= (labels[i] == label) & (i != skip)
        if rank < 0:
            return i
    return -1
