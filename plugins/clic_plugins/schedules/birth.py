"""Propose a new cluster around an anchor, with members from any of the present clusters."""

import math

import numpy as np
from numpy.random import Generator

from clic.plugin import Fields, compiled
from clic.plugin.engine import (
    BLOCK,
    ChainState,
    concentration,
    draw_trial,
    group_cells,
    load_trial,
    spliced,
    trial_densities,
)
from clic.plugin.maths import draw_index, draw_key, fast_exp, fast_log, keyed_uniform, total
from clic_plugins.schedules.choices import collect, occupied_in

_WIDEST_ODDS = 30.0  # on the log scale, so that no set of members is impossible
_CANDIDATE_ODDS = -9.0  # Entities with lower log odds are looked at only every few scans:
_FULL_SCAN_EVERY = 4
_LEAST_COUNT = 0.01  # that an empty cell is given, so that a scan can open it
_MEMORY = 0.6  # the weight of earlier scans in the log odds: one draw of the parameters is too noisy


@compiled
def _add_densities(chain: ChainState, view: int, rows: np.ndarray, second: float, out: np.ndarray) -> None:
    """Add to `out[rows]` a mean of the two slots' log densities, in which slot 1 has the weight `second`."""
    for first in range(0, len(rows), BLOCK):
        some = rows[first : first + BLOCK]
        densities = trial_densities(chain, view, some)
        for i in range(len(some)):
            value = densities[0, i] + (second * (densities[1, i] - densities[0, i]) if second else 0.0)
            out[np.uint32(some[i])] += value if value > -1e100 else -1e100


@compiled
def own_densities(chain: ChainState, views: np.ndarray) -> np.ndarray:
    """Each entity's log density under its own components in these views."""
    own, scratch = np.zeros(len(chain.entities)), np.empty(len(chain.entities) + 1, np.int32)
    for view in views:
        occupied = occupied_in(chain, view)
        for k in range(len(occupied)):
            if occupied[k]:
                load_trial(chain, view, k, 0)
                _add_densities(chain, view, collect(chain.labels[view], k, k, scratch), 0.0, own)
    return own


@compiled
def anchor_chances(chain: ChainState, own: np.ndarray) -> np.ndarray:
    """They favour entities that fit worse than their cell's others, by the square of the shortfall in pooled sds."""
    means, chances, squares = np.zeros(chain.n_cells), np.empty(len(own)), 1e-100
    for i in range(len(own)):
        means[chain.cell_of[i]] += own[i] / chain.cell_counts[chain.cell_of[i]]
    for i in range(len(own)):
        chances[i] = means[chain.cell_of[i]] - own[i]
        squares += chances[i] ** 2 / len(own)
    for i in range(len(own)):
        chances[i] = 0.3 + max(chances[i], 0.0) ** 2 / squares
    scale = 1 / total(chances)
    for i in range(len(own)):
        chances[i] *= scale
    return chances


@spliced
def _neighbours(chain: ChainState, views: np.ndarray, anchor: int, most: int, rng: Generator) -> np.ndarray:
    """The anchor and a random number of its nearest entities. The anchor alone fits widely, and so finds outliers."""
    n, features = len(chain.entities), chain.features
    distances, members, count = np.zeros(n), np.empty(n + 1, np.int32), 0
    for view in views:
        for i in range(n):
            for j in range(chain.first_feature[view], chain.first_feature[view + 1]):
                distances[i] += (features[i, j] - features[anchor, j]) ** 2
    radius = np.inf if rng.random() < 0.75 else 0.0
    for _ in range(1 + int(n / (2 + rng.random() * most / 5))):  # The least of n / m distances has about m below it.
        other = draw_index(rng, n)
        radius = radius if other == anchor else min(radius, distances[other])
    for i in range(n):
        members[count] = i
        count += i == anchor or distances[i] < radius
    return members[:count]


@spliced
def _cell_shapes(chain: ChainState, views: np.ndarray, born: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each cell, the cell that its members would go to, and the Dirichlet parameters of the one and the other."""
    labels, weights = np.empty((len(chain.labels), chain.n_cells), np.int32), np.empty(len(chain.labels))
    here, there = np.empty(chain.n_cells), np.empty(chain.n_cells)
    for cell in range(chain.n_cells):
        for v in range(len(labels)):
            labels[v, cell] = chain.cell_labels[v, cell]
            weights[v] = chain.weights[v, labels[v, cell]]
        here[cell], ratio = min(concentration(chain, views[0], weights), 1e10), 1.0
        for place in range(len(views)):
            labels[views[place], cell] = born[place]
            ratio *= chain.weights[views[place], born[place]] / max(weights[views[place]], 1e-10)
        there[cell] = min(here[cell] * ratio, 1e20)
    return group_cells(chain, labels)[0], here, there


@compiled
def draw_members(rows: np.ndarray, log_odds: np.ndarray, anchor: int, key: int) -> np.ndarray:
    members, count = np.empty(len(rows) + 1, np.int32), 0
    for row in rows:
        members[count] = row
        count += (keyed_uniform(key, row) * (1 + fast_exp(-log_odds[np.uint32(row)])) < 1) | (row == anchor)
    return members[:count]


@compiled
def log_members_chance(members: np.ndarray, log_odds: np.ndarray, anchor: int) -> float:
    terms, value = np.empty(len(log_odds)), 0.0
    for i in range(len(terms)):
        terms[i] = fast_log(1 + fast_exp(log_odds[i]))
    terms[anchor] = 0.0
    for row in members:
        value += log_odds[row] if row != anchor else 0.0
    return value - total(terms)


@compiled
def launch_birth(
    chain: ChainState, data: Fields, views: np.ndarray, born: np.ndarray, anchor: int, own: np.ndarray, rng: Generator
) -> np.ndarray:
    """Each entity's log odds of joining the components `born`, after a few scans; empty if too many would join."""
    n, cell_of = len(own), chain.cell_of
    target_of, here, there = _cell_shapes(chain, views, born)
    members, candidates, active = _neighbours(chain, views, anchor, data.largest, rng), np.empty(n + 1, np.int32), 0
    log_odds, smoothed, alone = np.empty(n), np.empty(n), 0
    for scan in range(data.scans + 1):
        if scan and len(members) > data.largest:
            break
        alone = alone + 1 if len(members) == 1 else 0
        full = scan % _FULL_SCAN_EVERY == 0
        rows = chain.entities if full else candidates[:active]
        left, joined, odds = np.zeros(len(here)), np.zeros(len(here)), np.empty(len(here))
        for row in members:
            left[cell_of[row]] += 1
            joined[target_of[cell_of[row]]] += 1
        for cell in range(len(odds)):
            staying = max(chain.cell_counts[cell] - left[cell] - 1, 0.0) + here[cell] + _LEAST_COUNT
            odds[cell] = math.log((joined[target_of[cell]] + there[cell] + _LEAST_COUNT) / staying)
        for row in rows:
            log_odds[np.uint32(row)] = odds[np.uint32(cell_of[np.uint32(row)])] - own[np.uint32(row)]
        for view in views:
            for slot in range(2):
                draw_trial(chain, view, members, slot, rng)
            _add_densities(chain, view, rows, 0.5, log_odds)
        for row in rows:
            i = np.uint32(row)
            log_odds[i] = min(max(log_odds[i], -_WIDEST_ODDS), _WIDEST_ODDS)
            smoothed[i] = log_odds[i] + (_MEMORY * (smoothed[i] - log_odds[i]) if scan else 0.0)
        if scan == data.scans or alone == 3:
            return smoothed
        if full:
            active = 0
            for entity in range(n):
                candidates[active] = entity
                active += log_odds[entity] > _CANDIDATE_ODDS or entity == anchor
        members = draw_members(candidates[:active], log_odds, anchor, draw_key(rng))
    return smoothed[:0]
