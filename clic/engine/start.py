"""Where a chain starts: somewhere plausible, and somewhere else than the other chains."""

import threading
from collections.abc import Iterable, Mapping
from contextlib import suppress

import numpy as np
from numpy.random import Generator
from scipy.optimize import linear_sum_assignment

from clic.engine.chain import Chain
from clic.engine.chunks import CHUNK
from clic.engine.features import joined_features, k_means
from clic.engine.kernels import likelihoods
from clic.engine.layout import make_layout
from clic.engine.problem import require_movement
from clic.engine.runner import Runner
from clic.errors import ClicError
from clic.model.plan import Plan
from clic.plugin import Schedule

_SETTLING_SWEEPS = 10  # of weights and parameters alone, before the first label moves
_PILOT_ABOVE, _PILOT_SHARE, _PILOT_SWEEPS = 4_000, 8, 200


def start(
    chain: Chain,
    schedule: Schedule,
    rng: Generator,
    given: Mapping[int, np.ndarray],
    stop: threading.Event | None = None,
    settling: int = _SETTLING_SWEEPS,
) -> bool:
    """Put `chain` at its start, with the labels `given` by view position. False if `stop` cut it short.

    A large table starts from a pilot run on an eighth of its rows. Chains mix far faster there, so it begins
    with about the right number of clusters, and the pilot's wider posterior still spreads the chains out.
    """
    plan, warmup = chain.plan, int(chain.fields.warmup)
    given = {int(chain.places[v]): labels for v, labels in given.items()}
    pilot = None
    if plan.n > _PILOT_ABOVE and not given and not chain.fields.restricted.any():
        with suppress(ClicError):  # A plugin may refuse the smaller table.
            rows = np.sort(rng.choice(plan.n, plan.n // _PILOT_SHARE, replace=False))
            pilot = Chain(chain.whole.subset(rows), schedule, warmup=warmup)
    if pilot:
        sweeps = min(warmup, _PILOT_SWEEPS if pilot.plan.n <= _PILOT_ABOVE else _PILOT_SWEEPS // 4)
        if start(pilot, schedule, rng, {}, stop):
            Runner(pilot, make_layout(pilot.whole)).advance(sweeps, np.inf, stop)
        if stop is not None and stop.is_set():
            return False
        continue_pilot(chain, pilot, rng)
        chain.fields.settling = 1
        return True
    labels = [given[v] if v in given else _first_labels(chain, v, rng) for v in range(len(chain.views))]
    chain.begin(_conformed(chain, labels, rng), rng, settling)
    return True


def rehearse(plan: Plan, schedule: Schedule) -> None:
    """One throwaway sweep, so that compiling, and a broken plugin's error, come before any file is touched."""
    require_movement(plan, schedule)
    chain = Chain(plan, schedule)
    chain.begin(_conformed(chain, np.zeros_like(chain.fields.labels), chain.rng), chain.rng, settling=1)
    Runner(chain, make_layout(plan)).advance(1, np.inf)


def _first_labels(chain: Chain, view: int, rng: Generator) -> np.ndarray:
    """Rather too many clusters than too few: Gibbs steps empty a cluster sooner than they find one."""
    n, capacity = chain.plan.n, chain.limits[view] or chain.capacity[view]
    count = capacity if chain.fields.fixed[view] else min(int(rng.integers(4, 10)), capacity, max(1, n // 3))
    features = joined_features([bound.part for bound in chain.parts[view]])
    labels = rng.integers(count, size=n) if features is None else k_means(features, count, rng)
    return np.unique(labels, return_inverse=True)[1]


def _conformed(chain: Chain, labels: Iterable[np.ndarray], rng: Generator) -> np.ndarray:
    """With each known class in a component of its own, no more than there are, and none of a fixed view empty."""
    found, fields = np.array(list(labels), np.int32), chain.fields
    for view in np.flatnonzero(fields.restricted):
        own, known, most = found[view], fields.known[view], chain.limits[view] or chain.capacity[view]
        free = known < 0
        shared = np.zeros((fields.classes[view], max(own.max() + 1, fields.classes[view])))
        np.add.at(shared, (known[~free], own[~free]), 1)
        taken = linear_sum_assignment(shared, maximize=True)[1]
        own[~free] = taken[known[~free]]
        sizes = np.bincount(own).astype(float)
        sizes[taken] = np.inf
        own[:] = np.minimum(np.argsort(np.argsort(-sizes, kind="stable"))[own], most - 1)
        for empty in range(own.max() + 1, most if fields.fixed[view] else 0):
            spare = np.bincount(own[free], minlength=empty) - (np.arange(empty) >= len(taken))
            members = rng.permutation(np.flatnonzero(free & (own == spare.argmax())))
            own[members[: (spare.max() + 1) // 2]] = empty
    return found


def continue_pilot(chain: Chain, pilot: Chain, rng: Generator) -> None:
    """Take the pilot's parameters and weights, and draw every entity's labels from them, without restrictions."""
    fields, n = chain.fields, chain.plan.n
    chain.rng, restricted, fields.restricted = rng, fields.restricted.copy(), np.zeros_like(fields.restricted)
    for name in ("components", "rhos", "gamma"):
        setattr(fields, name, getattr(pilot.fields, name))
    fields.weights = pilot.fields.weights[:, : fields.weights.shape[1]]
    chain.derive()
    for v, count in enumerate(fields.components):
        for bound, source in zip(chain.parts[v], pilot.parts[v], strict=True):
            bound.reset(slice(count))
            for name, parameter in bound.parameters.items():
                if parameter.axis != "entity":
                    setattr(bound.params, name, getattr(source.params, name))
        fields.floor[v] = 0.0
        for first in range(0, n, CHUNK):
            rows = fields.entities[first : first + CHUNK]
            with chain.explaining():
                likelihoods(fields, v, rows, odds := np.empty((count, len(rows))))
            totals = np.cumsum(odds * fields.weights[v, :count, None], axis=0)
            fields.labels[v, rows] = (totals[:-1] < rng.random(len(rows)) * totals[-1]).sum(axis=0)
    fields.restricted = restricted
    chain.derive()
