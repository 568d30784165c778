"""Root counts, and what is drawn given them: rho, each gamma_v and each view's weights q_v."""

import math

import numpy as np
from numpy.random import Generator

from clic.compiled.jit import compiled, spliced
from clic.compiled.random import draw_concentration, draw_dirichlet, draw_log_uniform, draw_table_count
from clic.compiled.raw import call
from clic.engine.cells import concentration
from clic.engine.kernels import copy_component, set_components
from clic.errors import ClicError
from clic.plugin.kernel import Fields

# The floor, as a share of a one-root component's typical weight. Any value is exact: a lower one lets more
# empty components take part in a sweep, about gamma * log(1 / share) of them.
_FLOOR_SHARE = 0.05


class CapacityError(Exception):
    """An untruncated view needs more components than the limit. The argument is the view's position."""


@spliced
def draw_weights(chain: Fields, rng: Generator) -> None:
    """Steps 1 to 3 of the sweep. It needs the cells up to date and leaves them so."""
    n = len(chain.entities)
    roots = _draw_root_counts(chain, rng)
    chain.rho = call(chain.rho_update, chain.rho_data, chain.rho, roots, n, rng)
    if not chain.rho > 0:
        raise ClicError("The rho updater returned a value that is not positive. Run clic.testing.check_rho on it.")
    for view in range(len(chain.components)):
        if chain.gamma_prior[view, 0] > 0:
            _draw_gamma(chain, view, roots, rng)
        set_floor(chain, view)
        if chain.shape[view] > 0:
            weights = chain.weights[view][: chain.components[view]]
            for k in range(len(weights)):
                weights[k] = chain.shape[view] + chain.root_counts[view, k]
            draw_dirichlet(rng, weights)
        else:
            _draw_untruncated(chain, view, rng)


@compiled
def set_floor(chain: Fields, view: int) -> None:
    """The floor depends on nothing that a schedule moves, which is what keeps restricted moves exact."""
    n = len(chain.entities)
    typical_roots = n if chain.rho == np.inf else chain.rho * math.log1p(n / chain.rho)
    chain.floor[view] = _FLOOR_SHARE / (1 + chain.gamma[view] + typical_roots)


@spliced
def _draw_root_counts(chain: Fields, rng: Generator) -> int:
    """Draw each cell's root count, keep their margins by view, and return their sum."""
    margins, views = chain.root_counts, len(chain.components)
    for v in range(views):
        for k in range(chain.components[v]):
            margins[v, k] = 0
    total = 0
    for cell in range(chain.n_cells):
        roots = chain.cell_counts[cell]
        if chain.rho < np.inf:
            roots = draw_table_count(rng, concentration(chain, cell, -1), roots)
        total += roots
        for v in range(views):
            margins[v, chain.cell_labels[v, cell]] += roots
    return total


@spliced
def _draw_gamma(chain: Fields, view: int, roots: int, rng: Generator) -> None:
    """Draw gamma_v with q_v integrated out. At shape 0 every occupied component counts one table."""
    tables = 0
    for k in range(chain.components[view]):
        tables += draw_table_count(rng, chain.shape[view], chain.root_counts[view, k])
    shape, rate = chain.gamma_prior[view, 0], chain.gamma_prior[view, 1]
    chain.gamma[view] = draw_concentration(rng, chain.gamma[view], shape, rate, float(tables), float(roots))
    if chain.shape[view] > 0:
        chain.shape[view] = chain.gamma[view] / chain.components[view]


@spliced
def _draw_untruncated(chain: Fields, view: int, rng: Generator) -> None:
    """Draw the occupied components' weights, then every other weight that reaches the floor.

    The others come by breaking the remainder until what is left is below the floor, so none is missed.
    """
    count = _drop_empty_components(chain, view)
    weights = chain.weights[view]
    for k in range(count):
        weights[k] = chain.root_counts[view, k]
    weights[count] = chain.gamma[view]
    draw_dirichlet(rng, weights[: count + 1])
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
def _drop_empty_components(chain: Fields, view: int) -> int:
    """Close the gaps in the view's labels, and return how many components are occupied."""
    margins = chain.root_counts[view]
    renamed = np.empty(chain.components[view], np.int32)
    count, moved = 0, False
    for k in range(len(renamed)):
        if margins[k] > 0:
            if k != count:
                copy_component(chain, view, k, count)
                margins[count] = margins[k]
                moved = True
            renamed[k] = count
            count += 1
    if moved:
        for labels in (chain.labels[view], chain.cell_labels[view][: chain.n_cells]):
            for i in range(len(labels)):
                labels[i] = renamed[labels[i]]
    return count
