"""Move a view's proportions within each context, with its labels integrated out.

Where components overlap, Gibbs steps change a context's counts by much less than their posterior spread.
Given the parameters, the context is a mixture whose masses g have the density
prod_k g_k^(a q_k - 1) exp(-g_k) * prod_i sum_k g_k f_k(i), which is cheap to evaluate again and again.
"""

import math
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np
from numpy.random import Generator

from clic.plugin import Fields, Problem, Schedule, as_integer, checked, compiled, hookimpl
from clic.plugin.engine import ChainState, Move, accept, contexts, likelihoods, recount, spliced
from clic.plugin.maths import draw_index, draw_key, draw_log_uniform, draw_normal, fast_log, total
from clic_plugins.schedules.choices import draw_mass, pick_columns
from clic_plugins.schedules.settings import Reach

_LEAST_MASS = 0.1  # of a component that takes part, before and after: so the set of those never changes
_PROPOSALS = 8  # for each such component but one
_STRIDE = 5.0  # the longest, in standard deviations of the log odds given the labels
_MOST_DENSITIES = 1 << 22  # of a context that takes part, which bounds the memory


@compiled
def _log_product(values: np.ndarray, scratch: np.ndarray) -> float:
    """Of 8 * len(scratch) values that are not far from 1, with one logarithm for eight of them."""
    for i in range(len(scratch)):
        at, step = np.uint64(i), np.uint64(len(scratch))
        product = 1.0
        for _ in range(8):
            product *= values[at]
            at += step
        scratch[i] = fast_log(max(product, 1e-300))
    return total(scratch)


@spliced
def _over_mixture(masses: np.ndarray, densities: np.ndarray, movable: np.ndarray) -> np.ndarray:
    """The movable components' densities over the mixture's, padded with zeros to a width that vectorises."""
    size = densities.shape[1]
    mixture, relative = np.zeros(size), np.zeros((len(movable), -(-size // 32) * 32))
    for k in range(len(masses)):
        mass, values = masses[k], densities[k]
        for i in range(size):
            mixture[i] += mass * values[i]
    for row in range(len(movable)):
        values = densities[movable[row]]
        for i in range(size):
            relative[row, i] = values[i] / max(mixture[i], 1e-300)
    return relative


@spliced
def _move_masses(
    chain: ChainState, move: int, masses: np.ndarray, shapes: np.ndarray, densities: np.ndarray, rng: Generator
) -> None:
    """Metropolis-Hastings on the log odds of random pairs of masses, which keep their sum."""
    movable, count = np.empty(len(masses), np.int64), 0
    for k in range(len(masses)):
        movable[count] = k
        count += masses[k] >= _LEAST_MASS
    if count < 2:
        return
    relative = _over_mixture(masses, densities, movable[:count])
    width, current = relative.shape[1], 0.0
    mixture, changed, scratch = np.ones(width), np.empty(width), np.empty(width // 8)
    for _ in range(_PROPOSALS * (count - 1)):
        first, second = draw_index(rng, count), draw_index(rng, count - 1)
        second += second >= first
        a, b = movable[first], movable[second]
        old_a, old_b, stride = masses[a], masses[b], _STRIDE * (0.3 + 0.7 * rng.random())
        forth = 1 / (1 + old_a) + 1 / (1 + old_b)
        shift = stride * math.sqrt(forth) * draw_normal(rng)
        new_b = (old_a + old_b) / (1 + old_a / old_b * math.exp(shift))
        new_a = old_a + old_b - new_b
        if min(new_a, new_b) < _LEAST_MASS:
            continue
        back = 1 / (1 + new_a) + 1 / (1 + new_b)
        ratio = shapes[a] * math.log(new_a / old_a) + shapes[b] * math.log(new_b / old_b)
        ratio += 0.5 * (math.log(forth / back) + (shift / stride) ** 2 * (1 / forth - 1 / back))
        for i in range(width):
            changed[i] = mixture[i] + (new_a - old_a) * (relative[first, i] - relative[second, i])
        proposed = _log_product(changed, scratch)
        if accept(chain, move, ratio + proposed - current, draw_log_uniform(rng)):
            masses[a], masses[b], current = new_a, new_b, proposed
            for i in range(width):
                mixture[i] = changed[i]


@spliced
def _move_context(
    chain: ChainState, move: int, view: int, rows: np.ndarray, counts: np.ndarray, concentration: float, rng: Generator
) -> None:
    masses, shapes, totals = np.empty(len(counts)), np.empty(len(counts)), np.empty((len(counts), len(rows)))
    for k in range(len(counts)):
        shapes[k] = concentration * chain.weights[view, k]
        masses[k] = draw_mass(rng, shapes[k] + counts[k]) if concentration < np.inf else chain.weights[view, k]
    likelihoods(chain, view, rows, totals)
    if concentration < np.inf:  # Otherwise the proportions are q itself.
        _move_masses(chain, move, masses, shapes, totals, rng)
    for k in range(len(counts)):
        values, before, mass = totals[k], totals[max(k - 1, 0)], masses[k]
        for i in range(len(rows)):
            values[i] = mass * values[i] + (before[i] if k else 0.0)
    labels, picks = chain.labels[view], pick_columns(totals, draw_key(rng), rows)
    for i in range(len(rows)):
        if picks[i] >= 0:
            labels[np.uint32(rows[i])] = picks[i]


@compiled
def _sort_by_context(chain: ChainState, context_of: np.ndarray, found: int, order: np.ndarray) -> np.ndarray:
    """Fill `order` with the entities, context by context; return where each context begins, and n."""
    bounds, cell_of = np.zeros(found + 2, np.int64), chain.cell_of
    for cell in range(chain.n_cells):
        bounds[context_of[cell] + 2] += chain.cell_counts[cell]
    for context in range(found):
        bounds[context + 2] += bounds[context + 1]
    for i in range(len(order)):
        cursor = np.uint32(context_of[np.uint32(cell_of[i])] + 1)
        order[np.uint32(bounds[cursor])] = i
        bounds[cursor] += 1
    return bounds


@attrs.frozen
class Reweigh(Schedule):
    """Metropolis-Hastings on each context's proportions, then a draw of its labels.

    Args:
        smallest: contexts with fewer entities are left alone, as Gibbs steps serve them better.
    """

    smallest: int = checked(lambda value, name: as_integer(value, name, least=1), 20)

    def reach(self, problem: Problem) -> list[Reach]:
        return ["entities" if problem.n >= self.smallest else "nothing"] * len(problem.views)

    def prepare(self, problem: Problem) -> Mapping[str, Any]:
        return {"smallest": self.smallest, "order": np.zeros(problem.n, np.int32), "reweigh": Move("reweigh")}

    @staticmethod
    @compiled
    def step(chain: ChainState, data: Fields, rng: Generator) -> None:
        for view in range(len(chain.components)):
            context_of, counts, concentrations = contexts(chain, view)
            bounds = _sort_by_context(chain, context_of, len(concentrations), data.order)
            for context in range(len(concentrations)):
                rows = data.order[bounds[context] : bounds[context + 1]]
                if data.smallest <= len(rows) <= _MOST_DENSITIES // chain.components[view]:
                    _move_context(chain, data.reweigh, view, rows, counts[context], concentrations[context], rng)
            recount(chain)
        chain.counted = True


@hookimpl
def clic_plugins() -> Mapping[str, type[Schedule]]:
    return {"reweigh": Reweigh}
