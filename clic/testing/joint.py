"""Geweke's joint-distribution test, as many short independent chains.

Each starts from an exact draw of parameters, labels and data, and alternates the step under test with new
data. If the step is right, every statistic has the same law at the end as at the start. The chains are
independent, so a paired test is valid however slowly the step mixes.
"""

from collections import defaultdict
from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from scipy import special, stats

from clic.testing.bench import COMPONENTS, WEIGHTS, Bench
from clic.testing.common import FALSE_ALARM, require

Step = Callable[[Bench, Generator], None]
_ROUNDS, _MOVES, _MOST_ELEMENTS = 4, 6, 12


def gibbs(bench: Bench, rng: Generator) -> None:
    densities = bench.densities() + np.log(WEIGHTS)[:, None]
    bench.labels[:] = np.argmax(densities + rng.gumbel(size=densities.shape), axis=0)
    bench.call("update", bench.labels, rng)


def wander(bench: Bench, rng: Generator) -> None:
    """A random walk of one component under `log_prior` alone, and then data to match."""
    k = int(bench.labels[0])
    for name in bench.per_component:
        parameter, own = bench.parameters[name], bench.arrays[name][k : k + 1]
        old, step = own.copy(), rng.normal(size=own.shape) * parameter.free * np.exp(-2 * rng.random())
        ratio = np.sum(step * parameter.positive) - bench.call("log_prior", k)
        own[...] = np.where(parameter.positive, old * np.exp(step), old + step)
        if not np.log(rng.random()) < ratio + bench.call("log_prior", k):
            own[...] = old
    bench.call("draw_data", bench.labels, rng)


def _statistics(bench: Bench, derived: bool) -> dict[str, np.ndarray]:
    densities, labels = bench.densities(), bench.labels
    own, sizes = densities[labels, bench.rows], np.bincount(labels, minlength=COMPONENTS)
    found = {
        "the log likelihood": own.sum(keepdims=True),
        "an entity's log density": own[:4],
        "the log density under another component": densities[labels - 1, bench.rows].sum(keepdims=True),
        "the cluster sizes": np.array([(sizes**2).sum(), np.count_nonzero(sizes)]),
    }
    for name, parameter in bench.parameters.items():
        # Only `update` must keep derived values in step with the others.
        if parameter.axis == "component" and (derived or np.any(parameter.free)):
            found[f"the parameter {name!r}"] = bench.arrays[name][labels[0]].flatten()[:_MOST_ELEMENTS]
            found[f"{name!r} of the smallest component"] = bench.arrays[name][sizes.argmin()].flatten()[:_MOST_ELEMENTS]
        elif parameter.axis is None:
            found[f"the parameter {name!r}"] = bench.arrays[name].flatten()[:_MOST_ELEMENTS]
    return found


def check_invariance(bench: Bench, step: Step, suspects: str, replicates: int, rng: Generator) -> None:
    starts, ends = [], []
    for _ in range(replicates):
        bench.simulate(rng)
        starts.append(_statistics(bench, step is gibbs))
        for done in range(_ROUNDS):
            if done:
                bench.call("draw_data", bench.labels, rng)
            step(bench, rng)
        ends.append(_statistics(bench, step is gibbs))
    changes = {}
    for name in starts[0]:
        # Ranks tame heavy tails; their squares show a wrong spread.
        values = np.array([each[name] for each in starts + ends], float)
        scores = stats.norm.ppf(stats.rankdata(values, axis=0) / (len(values) + 1))
        for feature, measure in (("level", scores), ("spread", scores**2)):
            changes[f"the {feature} of {name}"] = measure[replicates:] - measure[:replicates]
    _require_no_drift(bench, changes, suspects)


def _propose_move(bench: Bench, rng: Generator) -> tuple[float, float]:
    """Move one entity and redraw both components, as split-merge does; return log ratios of evidence and weight."""
    entity = rng.integers(bench.n)
    old = int(bench.labels[entity])
    new = int(old + rng.integers(1, COMPONENTS)) % COMPONENTS
    ratio = -sum(bench.call("log_evidence", bench.members(k), k) for k in (old, new))
    bench.labels[entity] = new
    for k in (old, new):
        bench.call("draw_component", bench.members(k), k, rng)
        ratio += bench.call("log_evidence", bench.members(k), k)
    return ratio, np.log(WEIGHTS[new] / WEIGHTS[old])


def check_balance(bench: Bench, replicates: int, rng: Generator) -> None:
    """From exact draws, moves accepted by the evidence must raise any statistic as often as they lower it.

    Weighting each proposal by its chance of acceptance finds far smaller errors than running the chain does.
    """
    flows: dict[str, list[np.ndarray]] = defaultdict(list)
    for _ in range(replicates):
        bench.simulate(rng)
        state, labels, before = bench.snapshot(), bench.labels.copy(), _statistics(bench, False)
        for _ in range(_MOVES):
            evidence, weight = _propose_move(bench, rng)
            chance = special.expit(evidence + weight)
            flows["the evidence"].append(np.array([chance * np.tanh(evidence)]))
            for name, after in _statistics(bench, False).items():
                flows[name].append(chance * np.sign([after - before[name], np.abs(after) - np.abs(before[name])]))
            bench.restore(state)
            bench.labels[:] = labels
    changes = {name: np.reshape(each, (replicates, _MOVES, -1)).sum(axis=1) for name, each in flows.items()}
    _require_no_drift(bench, changes, "draw_component and log_evidence")


def _require_no_drift(bench: Bench, changes: dict[str, np.ndarray], suspects: str) -> None:
    """`changes` are (replicate, element), and have mean 0 if the kernel is right."""
    drifts = {}
    for name, change in changes.items():
        require(not np.isnan(change).any(), f"{bench.name}: {name} became NaN. Look at {suspects}.")
        errors = np.maximum(change.std(axis=0, ddof=1), 1e-12) / np.sqrt(len(change))
        drifts[name] = float((np.abs(change.mean(axis=0)) / errors).max(initial=0))
    worst, limit = max(drifts, key=drifts.__getitem__), stats.t.isf(FALSE_ALARM / 2, len(change) - 1)
    require(
        drifts[worst] < limit,
        f"{bench.name} fails the joint-distribution test: {worst} drifts by {drifts[worst]:.1f} standard errors, "
        f"and the limit is {limit:.1f}. {suspects} must describe the same model as draw_prior and draw_data.",
    )
