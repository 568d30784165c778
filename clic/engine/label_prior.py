"""The prior of the labels given the weights: the one place that knows how the views are tied.

It is a product over urns; see `clic.plugin.Urn`. Entities with the same given labels form a *group* g, and those of
a group with the same drawn labels an *outcome* k. With rising factorials,

    P(labels | weights) = prod over urns, groups and outcomes of rising(a_g q_k, n_gk) / prod_g rising(a_g, n_g),

where q_k is the product of the drawn labels' weights, and a_g is rho, times the product of the given labels' weights
if the urn is weighted. The product centered Dirichlet process is one urn with one group, whose outcomes are the cells.
"""

import math
from typing import NamedTuple

import numpy as np

from clic.compiled.jit import compiled
from clic.compiled.maths import log_rising
from clic.engine.cells import cells_if, group_columns
from clic.engine.restrictions import fills_components, moves_known
from clic.engine.state import ChainState, require_rows, require_view
from clic.errors import ClicError

_LEAST_DIVISOR = 1e-300
_OVERWHELMING = 1e40  # a Dirichlet parameter beside which counts vanish, for factors that must not depend on them


class Margin(NamedTuple):
    """The cells, summed to an urn's groups or outcomes. Its Dirichlet parameters are rho times `products`."""

    row_of: np.ndarray  # (cell)
    firsts: np.ndarray  # (row), one of its cells
    counts: np.ndarray
    products: np.ndarray


class Predictive(NamedTuple):
    """The distribution of one entity's labels given all the others', as a product of factors.

    For an entity in `cell`, factor f is `shapes[row] + counts[row]` with `row = rows[f, cell]`, once the entity's own
    count is taken out. Even factors multiply, and odd ones divide. Whoever moves an entity keeps `counts` up to date.
    """

    rows: np.ndarray  # (factor, cell)
    shapes: np.ndarray  # (row, column)
    counts: np.ndarray  # (row, column)


@compiled
def _weighs(chain: ChainState, urn: int, outcomes: bool, view: int) -> bool:
    """Whether the view's weight enters the Dirichlet parameters of an urn's groups or outcomes."""
    return (outcomes and chain.urn_of[view] == urn) or (chain.given[urn, view] and chain.weighted[urn])


@compiled
def margin(chain: ChainState, urn: int, outcomes: bool, skip: int, labels: np.ndarray, counts: np.ndarray) -> Margin:
    """Of the cells with these (view, cell) labels and counts, ignoring the view `skip`."""
    sizes, everywhere = np.empty_like(chain.components), True
    for v in range(len(sizes)):
        used = v != skip and (chain.given[urn, v] or (outcomes and chain.urn_of[v] == urn))
        sizes[v], everywhere = chain.components[v] * used, everywhere and used
    row_of = firsts = np.empty(len(counts), np.int32)
    for cell in range(len(counts)):
        row_of[cell] = cell
    if not everywhere:
        firsts = group_columns(labels, sizes, row_of)[0]
    summed, products = np.empty(len(firsts), np.int64), np.empty(len(firsts))
    for row in range(len(firsts)):
        summed[row], products[row] = 0, 1.0
    for cell in range(len(counts)):
        summed[row_of[cell]] += counts[cell]
    for v in range(len(sizes)):
        if v != skip and _weighs(chain, urn, outcomes, v):
            for row in range(len(firsts)):
                products[row] *= chain.weights[v, labels[v, firsts[row]]]
    return Margin(row_of, firsts, summed, products)


@compiled
def present_margin(chain: ChainState, urn: int, outcomes: bool, skip: int) -> Margin:
    return margin(chain, urn, outcomes, skip, chain.cell_labels, chain.cell_counts[: chain.n_cells])


@compiled
def log_risings(rho: float, table: Margin) -> float:
    total = 0.0
    for row in range(len(table.counts)):
        total += log_rising(rho * table.products[row], float(table.counts[row]))
    return total


@compiled
def log_urns(chain: ChainState, first: int, labels: np.ndarray, counts: np.ndarray) -> float:
    """The log prior of these cells under the urns from `first` on."""
    total = 0.0
    for urn in range(first, len(chain.rhos)):
        rho = chain.rhos[urn]
        if rho < np.inf:
            total += log_risings(rho, margin(chain, urn, True, -1, labels, counts))
            total -= log_risings(rho, margin(chain, urn, False, -1, labels, counts))
            continue
        for v in range(len(chain.components)):
            for cell in range(len(counts) if chain.urn_of[v] == urn else 0):
                total += counts[cell] * math.log(chain.weights[v, labels[v, cell]])
    return total


@compiled
def log_label_prior(chain: ChainState) -> float:
    """log P(labels | weights, rho), from the cells."""
    return log_urns(chain, 0, chain.cell_labels, chain.cell_counts[: chain.n_cells])


@compiled
def log_label_prior_if(chain: ChainState, rows: np.ndarray, labels: np.ndarray) -> float:
    """What `log_label_prior` would be if the distinct entities `rows` had the (view, row) `labels`.

    It is -inf if that would empty a component of a fixed view, or move an entity whose class is known.
    """
    require_rows(chain, 0, rows)
    if labels.shape != (len(chain.components), len(rows)):
        raise ClicError("A schedule's `labels` must have the shape (views, len(rows)).")
    cell_labels, counts = cells_if(chain, rows, labels)
    if moves_known(chain, rows, labels) or not fills_components(chain, cell_labels, len(counts)):
        return -np.inf
    return log_urns(chain, 0, cell_labels, counts)


@compiled
def concentration(chain: ChainState, view: int, weights: np.ndarray) -> float:
    """The Dirichlet parameter, in the urn that draws `view`, of a cell whose components have these (view) weights."""
    require_view(chain, view)
    if len(weights) != len(chain.components):
        raise ClicError("A schedule's `weights` must have one number for each view.")
    urn, product = chain.urn_of[view], 1.0
    for v in range(len(weights)):
        product *= weights[v] if _weighs(chain, urn, True, v) else 1.0
    return np.inf if chain.rhos[urn] == np.inf else chain.rhos[urn] * product


@compiled
def _shape(chain: ChainState, urn: int, outcomes: bool, view: int, label: int, others: float) -> float:
    """A Dirichlet parameter, from the product of its weights in the other views."""
    rho = chain.rhos[urn]
    if rho == np.inf:
        return _OVERWHELMING * (chain.weights[view, label] if chain.urn_of[view] == urn else 1.0)
    shape = rho * others * (chain.weights[view, label] if view >= 0 and _weighs(chain, urn, outcomes, view) else 1.0)
    return shape if outcomes else max(shape, _LEAST_DIVISOR)


@compiled
def predictive(chain: ChainState, view: int) -> Predictive:
    """With a column for each label in `view`, the other views' staying as they are.

    If `view` is -1 there is one column, and the product for each occupied cell is the chance of joining that cell.
    That needs a finite rho.
    """
    if view != -1 or chain.rho == np.inf:
        require_view(chain, view)
    urns, found, cells = np.empty(len(chain.rhos), np.int64), 0, chain.n_cells
    for urn in range(len(urns)):
        urns[found] = urn
        found += view < 0 or chain.given[urn, view] or chain.urn_of[view] == urn
    rows, columns, used = np.empty((2 * found, cells), np.int64), chain.components[view] if view >= 0 else 1, 0
    shapes, counts = np.empty((2 * found * cells, columns)), np.empty((2 * found * cells, columns))
    for factor in range(2 * found):
        urn, outcomes = urns[factor // 2], factor % 2 == 0
        table, rho = present_margin(chain, urn, outcomes, view), chain.rhos[urn]
        constant = not outcomes and (rho == np.inf or (view >= 0 and not chain.given[urn, view]))
        for row in range(len(table.counts)):
            for k in range(columns):
                shape = _shape(chain, urn, outcomes, view, k, table.products[row])
                shapes[used + row, k], counts[used + row, k] = _OVERWHELMING if constant else shape, 0.0
        for cell in range(cells):
            rows[factor, cell] = used + table.row_of[cell]
            counts[rows[factor, cell], chain.cell_labels[view, cell] if view >= 0 else 0] += chain.cell_counts[cell]
        used += len(table.counts)
    return Predictive(rows, shapes[:used], counts[:used])


@compiled
def contexts(chain: ChainState, view: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Group the entities by their labels in all other views. Only for priors of `Problem.product_form`.

    Returns each cell's context, the (context, component) counts of `view`, and each context's
    concentration a: within a context, labels follow Dirichlet(a * q) proportions. With infinite rho there
    is one context, and its a is infinite.
    """
    require_view(chain, view)
    if len(chain.rhos) > 1:
        raise ClicError("A schedule asked for contexts, which exist only under a prior of the product form.")
    table = present_margin(chain, 0, chain.rho < np.inf, view)
    counts, concentrations = np.zeros((len(table.counts), chain.components[view])), table.products
    for cell in range(chain.n_cells):
        counts[table.row_of[cell], chain.cell_labels[view, cell]] += chain.cell_counts[cell]
    for context in range(len(concentrations)):
        concentrations[context] *= chain.rho
    return table.row_of, counts, concentrations
