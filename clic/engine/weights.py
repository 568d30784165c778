"""What is drawn given the labels, urn by urn: root counts, rho, and each view's gamma_v and weights q_v."""

import math

import numpy as np
from numpy.random import Generator

from clic.compiled.jit import compiled, spliced
from clic.compiled.links import method_of
from clic.compiled.maths import log_rising
from clic.compiled.random import draw_concentration, draw_dirichlet, draw_index, draw_log_uniform, draw_table_count
from clic.compiled.raw import call
from clic.engine.kernels import copy_component, set_components
from clic.engine.label_prior import Margin, log_risings, log_urns, present_margin
from clic.engine.metropolis import EDGE_RHO, PARENT_WEIGHTS, accept
from clic.engine.state import ChainState
from clic.errors import ClicError

# Root counts, and each urn's rho given them.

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


# The weights, given the root counts.

# The floor, as a share of a one-root component's typical weight. Any value is exact: a lower one lets more
# empty components take part in a sweep, about gamma * log(1 / share) of them.
_FLOOR_SHARE = 0.05
_TYPICAL_GROUPS = 8  # of a conditional urn, each with its own roots. The floor may not depend on the true number.


class CapacityError(Exception):
    """An untruncated view needs more components than the limit. The argument is the view's position."""


@spliced
def draw_weights(chain: ChainState, rng: Generator) -> None:
    """It needs the cells up to date and leaves them so."""
    for urn in range(len(chain.rhos)):
        roots = draw_root_counts(chain, urn, rng)
        draw_rho(chain, urn, roots, rng)
        for view in range(len(chain.components)):
            if chain.urn_of[view] == urn:
                _draw_view(chain, view, roots, rng)


@spliced
def _draw_view(chain: ChainState, view: int, roots: int, rng: Generator) -> None:
    """Without truncation, the weights drawn are the occupied components' and, last, the remainder."""
    count = chain.components[view] if chain.truncated[view] else _drop_empty_components(chain, view) + 1
    weights, drawn = chain.weights[view][:count], np.empty(count)
    gamma = _draw_gamma(chain, view, roots, rng) if chain.gamma_prior[view, 0] > 0 else chain.gamma[view]
    for k in range(count):
        drawn[k] = _posterior_shape(chain, view, k, count, gamma)
    draw_dirichlet(rng, drawn)
    if _weighs_later_urns(chain, view):
        gamma = _correct_for_later_urns(chain, view, drawn, gamma, rng)
    else:
        for k in range(count):
            weights[k] = drawn[k]
    chain.gamma[view] = gamma
    derive_view(chain, view)
    if not chain.truncated[view]:
        _break_remainder(chain, view, count - 1, rng)


@compiled
def _posterior_shape(chain: ChainState, view: int, k: int, count: int, gamma: float) -> float:
    if chain.truncated[view]:
        return gamma / count + chain.root_counts[view, k]
    return gamma if k == count - 1 else float(chain.root_counts[view, k])


@compiled
def derive_view(chain: ChainState, view: int) -> None:
    """Its shape and floor. The floor depends on nothing that a schedule moves, which keeps restricted moves exact."""
    n, urn, gamma = len(chain.entities), chain.urn_of[view], chain.gamma[view]
    rho, groups = chain.rhos[urn], _TYPICAL_GROUPS if is_conditional(chain, urn) else 1
    typical_roots = n if rho == np.inf else groups - 1 + groups * rho * math.log1p(n / rho)
    chain.floor[view] = _FLOOR_SHARE / (1 + gamma + typical_roots)
    chain.shape[view] = gamma / chain.components[view] if chain.truncated[view] else 0.0


@spliced
def _draw_gamma(chain: ChainState, view: int, roots: int, rng: Generator) -> float:
    """Draw gamma_v with q_v integrated out. At shape 0 every occupied component counts one table."""
    tables = 0
    for k in range(chain.components[view]):
        tables += draw_table_count(rng, chain.shape[view], chain.root_counts[view, k])
    shape, rate = chain.gamma_prior[view, 0], chain.gamma_prior[view, 1]
    return draw_concentration(rng, chain.gamma[view], shape, rate, float(tables), float(roots))


@spliced
def _weighs_later_urns(chain: ChainState, view: int) -> bool:
    found = False
    for urn in range(len(chain.rhos)):
        found |= chain.given[urn, view] and chain.weighted[urn] and chain.rhos[urn] < np.inf
    return found


@spliced
def _correct_for_later_urns(chain: ChainState, view: int, drawn: np.ndarray, gamma: float, rng: Generator) -> float:
    """Take the draws as a proposal; then redivide pairs of weights, which passes more often. Returns gamma_v.

    Every proposal keeps the posterior without the later urns, so the ratio is that of their likelihood.
    """
    count, later, cell_counts = len(drawn), chain.urn_of[view] + 1, chain.cell_counts[: chain.n_cells]
    weights, pair = chain.weights[view][:count], np.empty(2)
    current = log_urns(chain, later, chain.cell_labels, cell_counts)
    for a in range(-1, count):
        if a >= 0:
            if count == 1 or chain.root_counts[view, a] == 0 or (a == count - 1 and not chain.truncated[view]):
                continue
            b = (a + 1 + draw_index(rng, count - 1)) % count
            for k in range(count):
                drawn[k] = weights[k]
            pair[0], pair[1] = (
                _posterior_shape(chain, view, a, count, gamma),
                _posterior_shape(chain, view, b, count, gamma),
            )
            draw_dirichlet(rng, pair)
            drawn[a], drawn[b] = pair[0] * (weights[a] + weights[b]), pair[1] * (weights[a] + weights[b])
        _exchange(weights, drawn)
        proposed = log_urns(chain, later, chain.cell_labels, cell_counts)
        if accept(chain, PARENT_WEIGHTS, proposed - current, draw_log_uniform(rng)):
            current = proposed
        else:
            _exchange(weights, drawn)
            gamma = gamma if a >= 0 else chain.gamma[view]
    return gamma


@compiled
def _exchange(first: np.ndarray, second: np.ndarray) -> None:
    for k in range(len(first)):
        first[k], second[k] = second[k], first[k]


@spliced
def _break_remainder(chain: ChainState, view: int, count: int, rng: Generator) -> None:
    """Draw every empty component that reaches the floor. Breaking goes on until less is left, so none is missed."""
    weights = chain.weights[view]
    remainder = weights[count]
    while remainder >= chain.floor[view]:
        piece = -remainder * math.expm1(draw_log_uniform(rng) / chain.gamma[view])
        remainder -= piece
        if piece >= chain.floor[view]:
            if count == chain.capacity[view]:
                raise CapacityError(view)
            weights[count] = piece
            count += 1
    set_components(chain, view, count)


@compiled
def _drop_empty_components(chain: ChainState, view: int) -> int:
    """Close the gaps in the view's labels, put the remainder after the weights, and count the occupied components."""
    margins, weights = chain.root_counts[view], chain.weights[view]
    renamed = np.empty(chain.components[view], np.int32)
    count, moved, remainder = 0, False, 1.0
    for k in range(len(renamed)):
        if margins[k] > 0:
            if k != count:
                copy_component(chain, view, k, count)
                margins[count], weights[count] = margins[k], weights[k]
                moved = True
            renamed[k], remainder = count, remainder - weights[count]
            count += 1
    weights[count], chain.components[view] = max(remainder, 0.0), count
    if moved:
        for labels in (chain.labels[view], chain.cell_labels[view][: chain.n_cells]):
            for i in range(len(labels)):
                labels[i] = renamed[labels[i]]
    return count
