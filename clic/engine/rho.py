"""Root counts, and each urn's rho given them."""

import math

import numpy as np
from numpy.random import Generator

from clic.compiled.jit import compiled, spliced
from clic.compiled.links import method_of
from clic.compiled.maths import log_rising
from clic.compiled.random import draw_log_uniform, draw_table_count
from clic.compiled.raw import call
from clic.engine.label_prior import Margin, log_risings, present_margin
from clic.engine.metropolis import EDGE_RHO, accept
from clic.engine.state import ChainState
from clic.errors import ClicError

_PROPOSALS = 4  # of a conditional urn's rho in a sweep; even with many groups, about one in five is accepted


@spliced
def draw_root_counts(chain: ChainState, urn: int, rng: Generator) -> int:
    """Draw each outcome's root count, keep their margins in the urn's views, and return their sum."""
    outcomes, rho, total = present_margin(chain, urn, True, -1), chain.rhos[urn], 0
    roots = outcomes.counts
    for row in range(len(roots)):
        if rho < np.inf:
            roots[row] = draw_table_count(rng, rho * outcomes.products[row], roots[row])
        total += roots[row]
    for v in range(len(chain.components)):
        if chain.urn_of[v] == urn:
            for k in range(chain.components[v]):
                chain.root_counts[v, k] = 0
            for row in range(len(roots)):
                chain.root_counts[v, chain.cell_labels[v, outcomes.firsts[row]]] += roots[row]
    return total


@compiled
def is_conditional(chain: ChainState, urn: int) -> bool:
    found = False
    for v in range(len(chain.components)):
        found |= chain.given[urn, v]
    return found


@compiled
def _update(chain: ChainState, rho: float, roots: int, rng: Generator) -> float:
    updater = method_of(chain.draw_rho)
    rho = call(updater.function, updater.data, rho, roots, len(chain.entities), rng)
    if not rho > 0:
        raise ClicError("The rho updater returned a value that is not positive. Run clic.testing.check_rho on it.")
    return rho


@spliced
def draw_rho(chain: ChainState, urn: int, roots: int, rng: Generator) -> None:
    """From prior(rho) rho^roots / prod_g rising(a_g, n_g). With one group, that is the updater's own target.

    With several, the updater proposes, as if one group had a number of roots that puts its peak in the same place.
    """
    if not is_conditional(chain, urn) or chain.rhos[urn] == np.inf:
        chain.rhos[urn] = _update(chain, chain.rhos[urn], roots, rng)
        return
    groups, n = present_margin(chain, urn, False, -1), float(len(chain.entities))
    matched = _matched_roots(groups, roots, n)
    for _ in range(_PROPOSALS):
        old = chain.rhos[urn]
        new = _update(chain, old, matched, rng)
        ratio = (roots - matched) * math.log(new / old) + log_rising(new, n) - log_rising(old, n)
        ratio -= log_risings(new, groups) - log_risings(old, groups)
        if accept(chain, EDGE_RHO, ratio, draw_log_uniform(rng)):
            chain.rhos[urn] = new


@compiled
def _typical_roots(concentration: float, size: float) -> float:
    return 1 + concentration * math.log1p((size - 1) / (concentration + 1))


@spliced
def _matched_roots(groups: Margin, roots: int, n: float) -> int:
    """The roots of one group of n at the rho that gives `groups` this many, which bisection finds."""
    low, high = -12.0, 20.0
    for _ in range(10):
        middle, expected = (low + high) / 2, 0.0
        for row in range(len(groups.counts)):
            expected += _typical_roots(math.exp(middle) * groups.products[row], float(groups.counts[row]))
        low, high = (middle, high) if expected < roots else (low, middle)
    return int(min(n, _typical_roots(math.exp(low), n) + 0.5))
