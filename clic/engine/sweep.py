"""The sweep, and the loop that runs many without returning to Python."""

import numpy as np
from numpy.random import Generator

from clic.compiled.jit import compiled, spliced
from clic.compiled.links import copy_into, method_of
from clic.compiled.raw import call
from clic.engine.cells import recount
from clic.engine.chunks import BLOCK, for_chunks
from clic.engine.kernels import log_densities, refresh_parameters
from clic.engine.label_prior import log_label_prior
from clic.engine.restrictions import draw_order, require_restrictions
from clic.engine.state import ChainState
from clic.engine.trial import SLOTS, load_trial, trial_densities
from clic.engine.weights import draw_weights
from clic.plugin.kernel import Fields

# Write the chain's present state into the next row of a block of draws.


@compiled
def has_room(chain: ChainState, draws: Fields) -> bool:
    room = True
    for v in range(len(chain.components)):
        room &= chain.components[v] <= draws.components[v]
    return room


@compiled
def record(chain: ChainState, draws: Fields) -> None:
    row = draws.count
    for v in range(len(chain.components)):
        labels, stored = chain.labels[v], draws.labels[row, v]
        for i in range(len(labels)):
            stored[i] = labels[i]
        draws.gamma[row, v] = chain.gamma[v]
        draws.n_components[row, v] = chain.components[v]
    draws.rho[row] = chain.rho
    for edge in range(len(chain.edge_urns)):
        draws.edge_rho[row, edge] = chain.rhos[chain.edge_urns[edge]]
    draws.lp[row] = log_label_prior(chain) + for_chunks(chain, chain.likelihood_task, draws, len(chain.entities))
    for v in range(len(chain.components)):
        draws.lp[row] += _log_likelihood_by_pairs(chain, v) if _goes_by_pairs(chain, v) else 0.0
    _record_agreement(chain, draws, row)
    for index in range(len(draws.copies)):
        view = draws.copied_views[index]  # or -1, if the array is not per component
        filled, room = (chain.components[view], draws.components[view]) if view >= 0 else (1, 1)
        copy_into(draws.copies, index, row, filled, room)
    draws.count = row + 1


@compiled
def _goes_by_pairs(chain: ChainState, view: int) -> bool:
    """Whether gathering members costs less than densities under every component, as with many that have matrices."""
    return chain.holds_out[view] and chain.components[view] > 2 * SLOTS and len(chain.entities) > BLOCK


@spliced
def _log_likelihood_by_pairs(chain: ChainState, view: int) -> float:
    """Each pair of components is put in the trial slots, and given only its own members."""
    labels, total, members = chain.labels[view], 0.0, np.empty(len(chain.entities) + 1, np.int32)
    for pair in range(0, chain.components[view], SLOTS):
        for slot in range(SLOTS):
            load_trial(chain, view, min(pair + slot, chain.components[view] - 1), slot)
        count = 0
        for i in range(len(labels)):
            members[count] = i
            count += (pair <= labels[i]) & (labels[i] < pair + SLOTS)
        for first in range(0, count, BLOCK):
            rows = members[first : min(first + BLOCK, count)]
            densities = trial_densities(chain, view, rows)
            for i in range(len(rows)):
                total += densities[labels[rows[i]] - pair, i]
    return total


@compiled
def log_likelihood(chain: ChainState, _data: int, start: int, stop: int) -> float:
    """The log density of some entities' data, given their labels and the parameters, in the other views."""
    total = 0.0
    for view in range(len(chain.components)):
        for first in range(start, start if _goes_by_pairs(chain, view) else stop, BLOCK):
            last = min(first + BLOCK, stop)
            out = np.empty((chain.components[view], last - first))
            log_densities(chain, view, chain.log_density, chain.entities[first:last], out)
            labels = chain.labels[view][first:last]
            for i in range(len(labels)):
                total += out[np.uint32(labels[i]), i]
    return total


@compiled
def _pairs_together(chain: ChainState, u: int, v: int) -> tuple[float, int]:
    """How many pairs of entities share a cluster in both views, and how many such groups there are."""
    width = chain.components[v] if u != v else 0
    sizes = np.zeros(chain.components[u] * width + chain.components[v])
    for cell in range(chain.n_cells):
        sizes[chain.cell_labels[u, cell] * width + chain.cell_labels[v, cell]] += chain.cell_counts[cell]
    pairs, groups = 0.0, 0
    for size in sizes:
        pairs += size * (size - 1) / 2
        groups += size > 0
    return pairs, groups


@spliced
def _record_agreement(chain: ChainState, draws: Fields, row: int) -> None:
    """Each view's number of clusters, and each pair's Rand index and ARI. Equal partitions score 1."""
    views, n = len(chain.components), len(chain.entities)
    every, within = n * (n - 1) / 2, np.empty(views)
    for v in range(views):
        within[v], draws.n_clusters[row, v] = _pairs_together(chain, v, v)
    pair = 0
    for u in range(views):
        for v in range(u + 1, views):
            split = within[u] + within[v] - 2 * _pairs_together(chain, u, v)[0]
            by_chance = (within[u] * (every - within[v]) + within[v] * (every - within[u])) / every
            draws.rand[row, pair] = 1 - split / every if split else 1.0
            draws.ari[row, pair] = 1 - split / by_chance if split else 1.0
            pair += 1


# The sweep.


@compiled
def run_step(chain: ChainState, schedule: np.ndarray, rng: Generator) -> None:
    """Run one schedule of a list that `Schedule.prepare` returned, and recount the cells."""
    chain.counted = False
    step = method_of(schedule)
    call(step.function, chain, step.data, rng)
    if not chain.counted:
        recount(chain)
    chain.counted = False
    for view in range(len(chain.fresh)):
        chain.fresh[view] = False


@compiled
def run_sweeps(chain: ChainState, draws: Fields, until: int, rng: Generator) -> None:
    """Sweep until `chain.sweeps` is `until`, or a draw is due that has more components than `draws` holds."""
    while True:
        if chain.draw_due:
            if not has_room(chain, draws):
                return
            record(chain, draws)
            chain.draw_due = False
        if chain.settling == 0:
            if chain.sweeps >= until:
                return
            draw_order(chain, rng)
            run_step(chain, chain.schedule, rng)
            require_restrictions(chain)
        draw_weights(chain, rng)
        for view in range(len(chain.fresh)):
            chain.fresh[view] = False
            refresh_parameters(chain, view, rng)
        if chain.settling > 0:
            chain.settling -= 1
            continue
        chain.sweeps += 1
        chain.draw_due = chain.sweeps > chain.warmup and (chain.sweeps - chain.warmup) % chain.thin == 0
