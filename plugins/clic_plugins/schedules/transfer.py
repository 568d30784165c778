"""Move mass between two components of a view, with their members' labels integrated out.

Gibbs steps trade mass between overlapping components in steps of about 1 / sqrt(n). Here a pair is a
two-component mixture with its own log odds in each context. Proposals change those odds, the pair's weights
and the gap between its parameters, and keep the parameters' weighted mean, so that the mixture's density
barely changes however much mass moves.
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
    contexts,
    for_chunks,
    is_held,
    keep_trial,
    load_trial,
    may_join,
    read_trial,
    recount,
    spliced,
    trial_densities,
    trial_prior,
    write_trial,
)
from clic.plugin.maths import (
    draw_index,
    draw_key,
    draw_log_gamma,
    draw_log_uniform,
    draw_normal,
    fast_exp,
    fast_log,
    keyed_uniform,
    log_logistic,
    total,
)
from clic_plugins.schedules.choices import attempts_now, choose, collect
from clic_plugins.schedules.pairs import log_odds_prior, set_odds, widest_odds
from clic_plugins.schedules.settings import Reach, clusters_where

# What `Transfer` proposes. A pair's state is x, then the gap between its parameters, then each context's log odds.

_SCALES = (1.5, 0.5, 0.17, 0.06)  # of a fresh gap, for parameters whose prior has a scale near 1


@compiled
def _log_gap_density(gap: np.ndarray) -> float:
    squares, summed = 0.0, 0.0
    for value in gap:
        squares += value * value
    floor = -0.5 * squares / _SCALES[0] ** 2
    for scale in _SCALES:
        summed += math.exp(-0.5 * squares / scale**2 - len(gap) * math.log(scale) - floor)
    return floor + math.log(summed)


@compiled
def draw_odds(rng: Generator, concentration: float, x: float, in_a: float, in_b: float) -> float:
    """A context's log odds given x and its counts."""
    if concentration == np.inf:
        return x
    first = draw_log_gamma(rng, concentration / (1 + math.exp(-x)) + in_a)
    return first - draw_log_gamma(rng, concentration / (1 + math.exp(x)) + in_b)


@compiled
def propose_afresh(
    state: np.ndarray, proposal: np.ndarray, concentrations: np.ndarray, limit: float, rng: Generator
) -> float:
    """A state that owes nothing to the present one, with odds from their prior. Returns the Hastings term."""
    odds_from, scale = len(state) - len(concentrations), _SCALES[draw_index(rng, len(_SCALES))]
    proposal[0] = limit * (2 * rng.random() - 1)
    for j in range(1, odds_from):
        proposal[j] = scale * draw_normal(rng)
    for context in range(len(concentrations)):
        proposal[odds_from + context] = draw_odds(rng, concentrations[context], proposal[0], 0.0, 0.0)
    return _log_gap_density(state[1:odds_from]) - _log_gap_density(proposal[1:odds_from])


@compiled
def propose_nearby(state: np.ndarray, proposal: np.ndarray, concentrations: np.ndarray, rng: Generator) -> float:
    """Shift all the odds together and stretch the gap. Returns the Jacobian and the odds' prior ratio."""
    odds_from, size = len(state) - len(concentrations), math.exp(-2.5 * rng.random())
    shift, stretch = 2 * size * draw_normal(rng), 0.5 * size * draw_normal(rng)
    proposal[0] = state[0] + (shift if concentrations[0] == np.inf else 0.0)
    for j in range(1, odds_from):
        proposal[j] = state[j] * math.exp(stretch)
    ratio, share = stretch * (odds_from - 1), 1 / (1 + math.exp(-state[0]))
    for context in range(len(concentrations)):
        old = state[odds_from + context]
        new = proposal[odds_from + context] = old + shift
        if concentrations[context] < np.inf:
            ratio += concentrations[context] * share * (log_logistic(new) - log_logistic(old))
            ratio += concentrations[context] * (1 - share) * (log_logistic(-new) - log_logistic(-old))
    return ratio


# The move itself.

_PROPOSALS = 4  # per pair
_AFRESH = 0.7  # the share of them that start afresh


def suits(coordinates: int) -> bool:
    """With more numbers to a component, blind proposals fail, and the posterior has few near-twins anyway."""
    return 0 < coordinates <= 6


@compiled
def _weigh(chain: ChainState, data: Fields, first: int, stop: int) -> np.ndarray:
    """For a block of members: each slot's share times its density, over the larger density; and its log."""
    rows = data.members[first : min(first + BLOCK, stop)]
    densities, out = trial_densities(chain, data.in_view, rows), np.empty((3, len(rows)))
    groups, shares, view = data.groups[first:], data.shares, data.in_view
    for i in range(len(rows)):
        for slot in range(2 * is_held(chain, view, rows[i])):
            if not may_join(chain, view, rows[i], data.b if slot else data.a):
                densities[slot, i] = -1e300
    for i in range(len(rows)):
        out[0, i], out[1, i] = shares[np.uint32(groups[i]), 0], shares[np.uint32(groups[i]), 1]
    one, two, left, right, top = densities[0], densities[1], out[0], out[1], out[2]
    for i in range(len(rows)):
        difference = one[i] - two[i]
        lesser = fast_exp(-abs(difference))
        left[i] *= 1.0 if difference > 0 else lesser
        right[i] *= lesser if difference > 0 else 1.0
        top[i] = one[i] if difference > 0 else two[i]
    return out


@compiled
def _log_mixture(chain: ChainState, data: Fields, start: int, stop: int) -> float:
    density = 0.0
    for first in range(start, stop, BLOCK):
        out = _weigh(chain, data, first, stop)
        left, right, top = out[0], out[1], out[2]
        for i in range(len(top)):
            top[i] += fast_log(left[i] + right[i])
        density += total(top)
    return density


@compiled
def _relabel(chain: ChainState, data: Fields, start: int, stop: int) -> float:
    labels, members, a, b, key = chain.labels[data.in_view], data.members, data.a, data.b, data.key
    for first in range(start, stop, BLOCK):
        out = _weigh(chain, data, first, stop)
        for i in range(out.shape[1]):
            point = keyed_uniform(key, first + i) * (out[0, i] + out[1, i])
            labels[np.uint32(members[first + i])] = a if point < out[0, i] else b
    return 0.0


# A pair's state is one vector: x, then the gap between the two components, then each context's log odds.


@compiled
def _share(state: np.ndarray, sizes: np.ndarray) -> float:
    """The expected share of the members that are in a."""
    odds, inside, summed = state[len(state) - len(sizes) :], 0.0, 0.0
    for context in range(len(sizes)):
        inside += sizes[context] / (1 + math.exp(-odds[context]))
        summed += sizes[context]
    return inside / summed


@compiled
def _try(chain: ChainState, data: Fields, state: np.ndarray, centre: np.ndarray, sizes: np.ndarray) -> float:
    """Put `state` in the slots, and return the log prior of its weights and parameters."""
    share, values = _share(state, sizes), np.empty(len(centre))
    summed = log_odds_prior(chain, data.in_view, state[0])
    for slot in range(2):
        for j in range(len(centre)):
            values[j] = centre[j] + (1 - slot - share) * state[1 + j]
        write_trial(chain, data.in_view, slot, values)
        summed += trial_prior(chain, data.in_view, slot)
    for context in range(len(sizes)):
        odds = state[1 + len(centre) + context]
        data.shares[context, 0], data.shares[context, 1] = 1 / (1 + math.exp(-odds)), 1 / (1 + math.exp(odds))
    return summed


@spliced
def _gather(chain: ChainState, data: Fields, rng: Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Find the pair's members. Returns its state and centre, and its contexts' sizes and concentrations."""
    view, a, b, width = data.in_view, data.a, data.b, data.coordinates[data.in_view]
    context_of, counts, concentrations = contexts(chain, view)
    state, sizes = np.empty(1 + width + len(concentrations)), np.empty(len(concentrations))
    state[0] = math.log(chain.weights[view, a] / chain.weights[view, b])
    places, used = np.empty(len(concentrations), np.int32), 0
    for context in range(len(concentrations)):  # Contexts with no member integrate out.
        if counts[context, a] + counts[context, b] > 0:
            concentrations[used] = concentrations[context] * (chain.weights[view, a] + chain.weights[view, b])
            state[1 + width + used] = draw_odds(
                rng, concentrations[used], state[0], counts[context, a], counts[context, b]
            )
            sizes[used], places[context] = counts[context, a] + counts[context, b], used
            used += 1
    state, sizes = state[: 1 + width + used], sizes[:used]
    members, groups, cell_of = collect(chain.labels[view], a, b, data.members), data.groups, chain.cell_of
    for i in range(len(members)):
        groups[i] = places[np.uint32(context_of[np.uint32(cell_of[np.uint32(members[i])])])]
    data.size = len(members)
    centre, other, share = np.empty(width), np.empty(width), _share(state, sizes)
    load_trial(chain, view, a, 0)
    load_trial(chain, view, b, 1)
    read_trial(chain, view, 0, centre)
    read_trial(chain, view, 1, other)
    for j in range(width):
        state[1 + j] = centre[j] - other[j]
        centre[j] = other[j] + share * state[1 + j]
    return state, centre, sizes, concentrations[:used]


@spliced
def _attempt(chain: ChainState, data: Fields, view: int, rng: Generator) -> None:
    # A pair is chosen in proportion to its number of members, which the move keeps.
    a = chain.labels[view, draw_index(rng, len(chain.entities))]
    allowed = np.empty(chain.components[view], np.bool_)
    for k in range(len(allowed)):
        allowed[k] = k != a and chain.weights[view, k] >= chain.floor[view]
    b = choose(rng, allowed)
    limit = widest_odds(chain, view, a, b) if b >= 0 else 0.0
    if limit <= 0:
        return
    data.in_view, data.a, data.b = view, a, b
    state, centre, sizes, concentrations = _gather(chain, data, rng)
    proposal, moved = np.empty(len(state)), False
    density = _try(chain, data, state, centre, sizes) + for_chunks(chain, data.log_mixture, data, data.size)
    for _ in range(_PROPOSALS):
        if rng.random() < _AFRESH:
            ratio = propose_afresh(state, proposal, concentrations, limit, rng)
        else:
            ratio = propose_nearby(state, proposal, concentrations, rng)
        if abs(proposal[0]) < limit:
            proposed = _try(chain, data, proposal, centre, sizes) + for_chunks(chain, data.log_mixture, data, data.size)
            if accept(chain, data.transfer, proposed - density + ratio, draw_log_uniform(rng)):
                state, proposal, density, moved = proposal, state, proposed, True
    if moved:
        _try(chain, data, state, centre, sizes)
        data.key = draw_key(rng)
        for_chunks(chain, data.relabel, data, data.size)
        keep_trial(chain, view, a, 0)
        keep_trial(chain, view, b, 1)
        set_odds(chain, view, a, b, state[0])
        recount(chain)


@attrs.frozen
class Transfer(Schedule):
    """Metropolis-Hastings on a pair of components' weights and parameters, with the labels integrated out.

    Args:
        rate: pairs per view and sweep. It leaves out views whose kernel lacks `log_prior`, or has more than
            six numbers to a component.
    """

    rate: float = positive(1.0)

    def reach(self, problem: Problem) -> list[Reach]:
        return clusters_where(map(suits, problem.coordinates))

    def prepare(self, problem: Problem) -> Mapping[str, Any]:
        return {
            "rates": self.rate * np.array([suits(each) for each in problem.coordinates]),
            "coordinates": np.array(problem.coordinates),
            "members": np.zeros(problem.n + 1, np.int32),
            "groups": np.zeros(problem.n, np.int32),
            "shares": np.zeros((problem.n, 2)),
            "log_mixture": _log_mixture,
            "relabel": _relabel,
            "transfer": Move("transfer"),
        } | dict.fromkeys(("in_view", "a", "b", "size", "key"), 0)

    @staticmethod
    @compiled
    def step(chain: ChainState, data: Fields, rng: Generator) -> None:
        for view in range(len(data.rates)):
            for _ in range(attempts_now(rng, data.rates[view])):
                _attempt(chain, data, view, rng)
        chain.counted = True


@hookimpl
def clic_plugins() -> Mapping[str, type[Schedule]]:
    return {"transfer": Transfer}
