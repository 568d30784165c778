"""Random choices of attempts, views, components and entities."""

import numpy as np
from numpy.random import Generator

from clic.plugin import compiled
from clic.plugin.engine import ChainState, refresh_parameters
from clic.plugin.maths import draw_gamma, draw_index, fast_exp, keyed_uniform


@compiled
def attempts_now(rng: Generator, rate: float) -> int:
    """A whole number whose mean is `rate`."""
    return int(rate + rng.random())


@compiled
def count_true(flags: np.ndarray) -> int:
    count = 0
    for flag in flags:
        count += flag
    return count


@compiled
def choose(rng: Generator, allowed: np.ndarray) -> int:
    """A uniform choice among the true entries, or -1."""
    left = draw_index(rng, count_true(allowed))
    for k in range(len(allowed)):
        left -= allowed[k]
        if left < 0:
            return k
    return -1


@compiled
def choose_by(rng: Generator, weights: np.ndarray) -> int:
    """A choice in proportion to the weights, or -1 if all are 0."""
    left, chosen = 0.0, -1
    for weight in weights:
        left += weight
    left *= rng.random()
    for k in range(len(weights)):
        if weights[k] > 0:
            chosen, left = k, left - weights[k]
            if left < 0:
                break
    return chosen


@compiled
def choose_views(chain: ChainState, can_split: np.ndarray, first: int, across: float, rng: Generator) -> np.ndarray:
    """`first` and, with the chance `across`, others that can split: all of them, or each by the toss of a coin.

    Independent views gain nothing from moving together. The parameters of those chosen are made fresh.
    """
    views, count = np.empty(len(can_split), np.int64), 1
    views[0] = first
    if chain.rho < np.inf and rng.random() < across:
        everywhere = rng.random() < 0.5
        for view in range(len(views)):
            if view != first and can_split[view] and (everywhere or rng.random() < 0.5):
                views[count] = view
                count += 1
    for view in views[:count]:
        refresh_parameters(chain, view, rng)
    return views[:count]


@compiled
def cluster_sizes(chain: ChainState, view: int) -> np.ndarray:
    sizes = np.zeros(chain.components[view], np.int64)
    for cell in range(chain.n_cells):
        sizes[chain.cell_labels[view, cell]] += chain.cell_counts[cell]
    return sizes


@compiled
def occupied_in(chain: ChainState, view: int) -> np.ndarray:
    occupied = np.zeros(chain.components[view], np.bool_)
    for cell in range(chain.n_cells):
        occupied[chain.cell_labels[view, cell]] = True
    return occupied


@compiled
def spares_in(chain: ChainState, view: int) -> np.ndarray:
    """Which components are empty, and heavy enough to take part."""
    spare = occupied_in(chain, view)
    for k in range(len(spare)):
        spare[k] = not spare[k] and chain.weights[view, k] >= chain.floor[view]
    return spare


@compiled
def nth_member(labels: np.ndarray, label: int, rank: int, skip: int) -> int:
    """The entity that has `label` and `rank` such entities before it, leaving out the entity `skip`; or -1."""
    for i in range(len(labels)):
        rank -= (labels[i] == label) & (i != skip)
        if rank < 0:
            return i
    return -1


@compiled
def collect(labels: np.ndarray, a: int, b: int, members: np.ndarray) -> np.ndarray:
    """The entities labelled a or b, in order, as a slice of `members`, which has one spare place."""
    count = 0
    for i in range(len(labels)):
        members[count] = i
        count += (labels[i] == a) | (labels[i] == b)
    return members[:count]


@compiled
def labels_of(chain: ChainState, rows: np.ndarray) -> np.ndarray:
    """A (view, row) copy."""
    labels = np.empty((len(chain.labels), len(rows)), np.int32)
    for v in range(len(labels)):
        for i in range(len(rows)):
            labels[v, i] = chain.labels[v, np.uint32(rows[i])]
    return labels


@compiled
def set_labels(chain: ChainState, rows: np.ndarray, labels: np.ndarray) -> None:
    for v in range(len(labels)):
        for i in range(len(rows)):
            chain.labels[v, np.uint32(rows[i])] = labels[v, i]


# Draws for steps that make the components' masses explicit, and so the entities independent.


@compiled
def draw_mass(rng: Generator, shape: float) -> float:
    """Gamma(shape, 1). Most shapes here are tiny, and most of their draws are then 0 after one uniform."""
    if shape >= 1:
        return draw_gamma(rng, shape)
    complement = rng.random()
    if complement > 750 * shape:
        return 0.0
    return draw_gamma(rng, shape + 1) * fast_exp(np.log1p(-complement) / shape) if shape > 0 else 0.0


@compiled
def pick_columns(totals: np.ndarray, key: int, rows: np.ndarray) -> np.ndarray:
    """For each column of running totals, draw a row; -1 where every weight is 0."""
    points, picks = np.empty(len(rows)), np.empty(len(rows), np.int32)
    last = totals[len(totals) - 1]
    for i in range(len(rows)):
        points[i] = keyed_uniform(key, rows[i]) * last[i]
        picks[i] = 0 if last[i] > 0 else -len(totals)
    for k in range(len(totals) - 1):
        values = totals[k]
        for i in range(len(rows)):
            picks[i] += values[i] <= points[i]
    return picks
