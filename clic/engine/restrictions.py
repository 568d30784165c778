"""Posteriors that are restricted: to labels that leave no component empty, and to those that keep known classes.

A Metropolis-Hastings move learns of both from `log_label_prior_if`. A Gibbs step that moves many entities at once
cannot count who is left, so every sweep gives the entities a random order. The first member of each component stays,
and nobody before it may join. Whatever the others then do, the first members are the same, so the step is exact.
"""

import numpy as np
from numpy.random import Generator

from clic.compiled.jit import compiled, inlined
from clic.compiled.random import draw_key, keyed_uniform
from clic.engine.state import ChainState
from clic.errors import ClicError


@compiled
def find_first_members(chain: ChainState) -> None:
    for view in range(len(chain.components)):
        if chain.fixed[view]:
            labels, first, key = chain.labels[view], chain.first_turns[view], chain.turn_key
            for k in range(chain.components[view]):
                first[k] = 1.0
            for entity in range(len(labels)):
                turn, label = keyed_uniform(key, entity), np.uint32(labels[entity])
                if turn < first[label]:
                    first[label] = turn
            last = 0.0
            for k in range(chain.components[view]):
                last = max(last, first[k])
            chain.last_turn[view] = last


@compiled
def draw_order(chain: ChainState, rng: Generator) -> None:
    for fixed in chain.fixed:
        if fixed:
            chain.turn_key = draw_key(rng)
            find_first_members(chain)
            return


@inlined
def is_held(chain: ChainState, view: int, entity: int) -> bool:
    """Whether `may_join` can be false of this entity. It seldom is."""
    return chain.restricted[view] and (
        keyed_uniform(chain.turn_key, entity) <= chain.last_turn[view] or chain.known[view, entity] >= 0
    )


@compiled
def may_join(chain: ChainState, view: int, entity: int, component: int) -> bool:
    """Whether a Gibbs step may give the entity this label. `likelihoods` is 0 where it may not."""
    own, turn, first = chain.labels[view, entity], keyed_uniform(chain.turn_key, entity), chain.first_turns[view]
    if component == own:
        return True
    return chain.known[view, entity] < 0 and not (chain.fixed[view] and (turn < first[component] or turn == first[own]))


@compiled
def fills_components(chain: ChainState, cell_labels: np.ndarray, cells: int) -> bool:
    """Whether these (view, cell) labels leave no component of a fixed view empty."""
    missing = 0
    for view in range(len(chain.components)):
        if chain.fixed[view]:
            used = np.zeros(chain.components[view], np.bool_)
            missing += len(used)
            for cell in range(cells):
                missing -= not used[cell_labels[view, cell]]
                used[cell_labels[view, cell]] = True
    return missing == 0


@compiled
def moves_known(chain: ChainState, rows: np.ndarray, labels: np.ndarray) -> bool:
    """Whether the (view, row) `labels` would move an entity whose class is known."""
    moved = False
    for view in range(len(labels)):
        for i in range(len(rows) if chain.classes[view] else 0):
            moved |= chain.known[view, rows[i]] >= 0 and labels[view, i] != chain.labels[view, rows[i]]
    return moved


@compiled
def require_restrictions(chain: ChainState) -> None:
    """A schedule from elsewhere may know of neither, and set labels by densities of its own."""
    sound = fills_components(chain, chain.cell_labels, chain.n_cells)
    for view in range(len(chain.components)):
        if chain.classes[view]:
            label_of, class_of = np.full(chain.classes[view], -1), np.full(chain.components[view], -1)
            for entity in range(len(chain.entities)):
                known, label = chain.known[view, entity], chain.labels[view, entity]
                if known >= 0:
                    if label_of[known] < 0 and class_of[label] < 0:
                        label_of[known], class_of[label] = label, known
                    sound &= label_of[known] == label
    if not sound:
        raise ClicError(
            "The schedule emptied one of a fixed number of clusters, or moved an entity whose class is known. Use "
            'schedule="default". If the schedule is yours, see engine.may_join and engine.log_label_prior_if.'
        )
