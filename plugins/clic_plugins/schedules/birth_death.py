"""Make a small cluster out of members of any others, or dissolve one among them: in one view, or in several at once.

A cluster of outliers, or one that lies between others, is the half of no split. docs/moves.md derives the ratio.
"""

import math
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np
from numpy.random import Generator

from clic.plugin import Fields, Problem, Schedule, compiled, hookimpl, positive
from clic.plugin.engine import (
    BLOCK,
    ChainState,
    Move,
    accept,
    component_densities,
    concentration,
    draw_trial,
    group_cells,
    load_trial,
    recount,
    spliced,
    trial_densities,
)
from clic.plugin.maths import draw_index, draw_key, draw_log_uniform, fast_exp, fast_log, keyed_uniform, total
from clic_plugins.schedules.choices import (
    attempts_now,
    choose,
    choose_by,
    choose_views,
    collect,
    count_true,
    labels_of,
    occupied_in,
    spares_in,
)
from clic_plugins.schedules.regroup import take_back, try_labels
from clic_plugins.schedules.settings import Reach, clusters_where, probability, whole
from clic_plugins.schedules.tally import copy_cells, find_cell, view_offsets

# Propose a new cluster around an anchor, with members from any of the present clusters.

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


# Propose where the members of a dying cluster go: one after another, much as a Gibbs step would place them.

_WIDEST_GAP = 60.0  # between two components, on the log scale, so that none is impossible


@spliced
def _fits(chain: ChainState, views: np.ndarray, members: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """(member, stacked component): relative densities under the other clusters, or flags for a label that stays."""
    fits = np.zeros((len(members), offsets[-1]))
    for v in range(len(offsets) - 1):
        for i in range(len(members)):
            fits[i, offsets[v] + chain.labels[v, members[i]]] = 1.0
    for view in views:
        densities, others = component_densities(chain, view, members), occupied_in(chain, view)
        others[chain.labels[view, members[0]]] = False
        for i in range(len(members)):
            top = -1e300
            for k in range(len(others)):
                top = max(top, densities[k, i]) if others[k] else top
            for k in range(len(others)):
                gap = densities[k, i] - top
                fits[i, offsets[view] + k] = fast_exp(gap if gap > -_WIDEST_GAP else -_WIDEST_GAP) if others[k] else 0.0
    return fits


@compiled
def reallocate(
    chain: ChainState, views: np.ndarray, members: np.ndarray, labels: np.ndarray, draw: bool, rng: Generator
) -> float:
    """The log chance of the members' (view, member) `labels`, which are first drawn in `views` if `draw`.

    A cell has the weight (its Dirichlet parameter + its count so far) times the densities.
    """
    offsets, count = view_offsets(chain), len(labels)
    fits, room = _fits(chain, views, members, offsets), chain.n_cells + len(members) + 1
    places, counts, in_cells = np.empty((room, count), np.uint32), np.empty(room), np.empty(room + 1)
    cells, log_chance = copy_cells(chain, offsets, places, counts), 0.0
    weights, afresh = np.empty(count), np.empty(offsets[-1])
    for i in range(len(members)):
        for v in range(count):
            weights[v] = chain.weights[v, labels[v, i]]
            for k in range(chain.components[v]):
                afresh[offsets[v] + k] = chain.weights[v, k] * fits[i, offsets[v] + k]
        for view in views:
            weights[view] = 1.0
        shape = min(max(concentration(chain, views[0], weights), 1e-100), 1e100)
        in_cells[cells] = shape
        for view in views:
            in_cells[cells] *= total(afresh[offsets[view] : offsets[view + 1]])
        if in_cells[cells] == 0:
            return -np.inf
        for cell in range(cells):
            in_cells[cell] = counts[cell]
            for v in range(count):
                in_cells[cell] *= fits[i, places[cell, v]]
        if draw:
            cell = choose_by(rng, in_cells[: cells + 1])
            for view in views:
                own = afresh[offsets[view] : offsets[view + 1]]
                labels[view, i] = choose_by(rng, own) if cell == cells else places[cell, view] - offsets[view]
        for v in range(count):
            places[cells, v] = offsets[v] + labels[v, i]
        summed, cell, fit = total(in_cells[: cells + 1]), find_cell(places, counts, cells), 1.0
        for view in views:
            shape *= chain.weights[view, labels[view, i]]
            fit *= fits[i, offsets[view] + labels[view, i]]
        log_chance += math.log((counts[cell] + shape) * fit / summed)
        counts[cell] += 1
        cells = max(cells, cell + 1)
    return log_chance


# The move itself.


@compiled
def _spare_chances(chain: ChainState, view: int) -> np.ndarray:
    """In proportion to the spare components' weights."""
    spare, chances = spares_in(chain, view), np.empty(chain.components[view])
    for k in range(len(spare)):
        chances[k] = chain.weights[view, k] if spare[k] else 0.0
    scale = 1 / max(total(chances), 1e-300)
    for k in range(len(spare)):
        chances[k] *= scale
    return chances


@compiled
def _birth(
    chain: ChainState, data: Fields, views: np.ndarray, born: np.ndarray, members: np.ndarray, rng: Generator
) -> tuple[np.ndarray, float]:
    """The log chance of proposing the birth of `members` in `born`. With no members, they are drawn and returned.

    The anchor of given members is drawn uniformly, as part of the death that they would undergo.
    """
    own = own_densities(chain, views)
    chances = anchor_chances(chain, own)
    anchor: Any = np.int64(members[draw_index(rng, len(members))]) if len(members) else choose_by(rng, chances)
    log_odds = launch_birth(chain, data, views, born, anchor, own, rng)
    if len(log_odds) == 0:
        return members, -np.inf
    if len(members) == 0:
        members = draw_members(chain.entities, log_odds, anchor, draw_key(rng))
    value = math.log(data.births * chances[anchor]) + log_members_chance(members, log_odds, anchor)
    for place in range(len(views)):
        value += math.log(_spare_chances(chain, views[place])[born[place]])
    return members, value


@compiled
def _death(
    chain: ChainState,
    data: Fields,
    views: np.ndarray,
    members: np.ndarray,
    labels: np.ndarray,
    draw: bool,
    rng: Generator,
) -> float:
    """The log chance of proposing that the cluster `members` dissolves into `labels`, which are drawn if `draw`."""
    choices = count_true(occupied_in(chain, views[0])) * len(members)  # of the cluster and of its anchor
    return math.log((1 - data.births) / choices) + reallocate(chain, views, members, labels, draw, rng)


@spliced
def _mortal_cluster(chain: ChainState, data: Fields, views: np.ndarray, born: np.ndarray, rng: Generator) -> np.ndarray:
    """A random cluster's members, with its labels in `born`; none unless it is the same cluster in all the views."""
    label = choose(rng, occupied_in(chain, views[0]))
    members = collect(chain.labels[views[0]], label, label, data.members)
    for place in range(len(views)):
        view = views[place]
        born[place] = chain.labels[view, members[0]]
        for cell in range(chain.n_cells):
            if (chain.cell_labels[view, cell] == born[place]) != (chain.cell_labels[views[0], cell] == label):
                return members[:0]
        if chain.weights[view, born[place]] < chain.floor[view]:
            return members[:0]
    return members


@spliced
def _attempt(chain: ChainState, data: Fields, views: np.ndarray, rng: Generator) -> None:
    is_birth, born, members, forward = rng.random() < data.births, np.empty(len(views), np.int64), data.members[:0], 0.0
    if is_birth:
        for place in range(len(views)):
            born[place] = choose_by(rng, _spare_chances(chain, views[place]))
            if born[place] < 0:
                return
        members, forward = _birth(chain, data, views, born, members, rng)
    else:
        members = _mortal_cluster(chain, data, views, born, rng)
    if not 0 < len(members) <= data.largest:
        return
    labels = labels_of(chain, members)
    if is_birth:
        for place in range(len(views)):
            labels[views[place]].fill(born[place])
    else:
        forward = _death(chain, data, views, members, labels, True, rng)
    if forward == -np.inf:
        return

    ratio, undo = try_labels(chain, members, labels, rng)
    ratio, log_uniform = ratio - forward, draw_log_uniform(rng)
    hopeful = log_uniform < ratio  # Otherwise the reverse move's log probability cannot save it.
    if hopeful:
        recount(chain)
        if is_birth:
            ratio += _death(chain, data, views, members, undo.labels, False, rng)
        else:
            ratio += _birth(chain, data, views, born, members, rng)[1]
    if not accept(chain, data.moves[2 * (len(views) > 1) + (not is_birth)], ratio, log_uniform):
        take_back(chain, undo)
        if hopeful:
            recount(chain)


@attrs.frozen
class BirthDeath(Schedule):
    """Metropolis-Hastings births and deaths of small clusters, which redraw the parameters of all that they touch.

    Args:
        rate: attempts per view and sweep. Views whose kernel lacks `log_evidence` get none.
        births: their share of the attempts. A birth looks at every entity, and costs several deaths.
        across: the share of attempts that take other views along.
        largest: the most members of such a cluster. Larger ones are left to `SplitMerge`.
        scans: how often a birth refits its cluster before proposing it.
    """

    rate: float = positive(1.0)
    births: float = probability(0.25)
    across: float = probability(0.5)
    largest: int = whole(100)
    scans: int = whole(8, least=0)

    def adapt(self, problem: Problem) -> Schedule:
        return self

    def reach(self, problem: Problem) -> list[Reach]:
        return clusters_where(each and 0 < self.births < 1 for each in problem.can_split)

    def prepare(self, problem: Problem) -> Mapping[str, Any]:
        return attrs.asdict(self) | {
            "can_split": np.array(problem.can_split),
            "members": np.zeros(problem.n + 1, np.int32),
            "moves": [Move(kind + where) for where in ("", " across views") for kind in ("birth", "death")],
        }

    @staticmethod
    @compiled
    def step(chain: ChainState, data: Fields, rng: Generator) -> None:
        for view in range(len(data.can_split)):
            for _ in range(attempts_now(rng, data.rate * (data.can_split[view] and not chain.fixed[view]))):
                _attempt(chain, data, choose_views(chain, data.can_split, view, data.across, rng), rng)
        chain.counted = True


@hookimpl
def clic_plugins() -> Mapping[str, type[Schedule]]:
    return {"birth_death": BirthDeath}
