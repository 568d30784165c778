"""Geweke's joint-distribution test, as many short independent chains.

Each starts from an exact draw of parameters, labels and data, and alternates the step under test with new
data. If the step is right, every statistic has the same law at the end as at the start. The chains are
independent, so a paired test is valid however slowly the step mixes.
"""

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
        ratio = (step * parameter.positive).sum() - bench.call("log_prior", k)
        own[...] = np.where(parameter.positive, old * np.exp(step), old + step)
        if not np.log(rng.random()) < ratio + bench.call("log_prior", k):
            own[...] = old
    bench.call("draw_data", bench.labels, rng)


class _Statistics:
    """What is compared, as one vector. Only `update` must keep `derived` parameters in step with the others."""

    def __init__(self, bench: Bench, derived: bool) -> None:
        self.bench, self.per_component = bench, bench.per_component if derived else bench.free
        self.common = [name for name, parameter in bench.parameters.items() if parameter.axis is None]
        sizes = {"the log likelihood": 1, "the log density under another component": 1, "the cluster sizes": 2}
        sizes["an entity's log density"] = min(4, bench.n)
        for name in self.per_component:
            size = min(bench.values[name][0].size, _MOST_ELEMENTS)
            sizes |= {f"the parameter {name!r}": size, f"{name!r} of the smallest component": size}
        sizes |= {f"the parameter {name!r}": min(bench.values[name].size, _MOST_ELEMENTS) for name in self.common}
        self.names = [name for name, size in sizes.items() for _ in range(size)]

    def __call__(self) -> np.ndarray:
        densities, labels, rows, values = self.bench.densities(), self.bench.labels, self.bench.rows, self.bench.values
        own, sizes = densities[labels, rows], np.bincount(labels, minlength=COMPONENTS)
        totals = own.sum(), densities[labels - 1, rows].sum(), sizes @ sizes, np.count_nonzero(sizes)
        watched = labels[0], sizes.argmin()
        arrays = [values[name][k] for name in self.per_component for k in watched]
        arrays += [values[name] for name in self.common]
        return np.concatenate([totals, own[:4], *(each.ravel()[:_MOST_ELEMENTS] for each in arrays)])


def check_invariance(bench: Bench, step: Step, suspects: str, replicates: int, rng: Generator) -> None:
    statistics = _Statistics(bench, derived=step is gibbs)
    values = np.empty((2, replicates, len(statistics.names)))
    for replicate in range(replicates):
        bench.simulate(rng)
        values[0, replicate] = statistics()
        for done in range(_ROUNDS):
            if done:
                bench.call("draw_data", bench.labels, rng)
            step(bench, rng)
        values[1, replicate] = statistics()
    # Ranks tame heavy tails; their squares show a wrong spread.
    ranks = stats.rankdata(values.reshape(2 * replicates, -1), axis=0)
    start, end = stats.norm.ppf(ranks / (2 * replicates + 1)).reshape(values.shape)
    names = [f"the {feature} of {name}" for feature in ("level", "spread") for name in statistics.names]
    _require_no_drift(bench, names, np.hstack([end - start, end**2 - start**2]), suspects)


def _propose_move(bench: Bench, rng: Generator) -> tuple[float, float]:
    """Move one entity and redraw both components, as split-merge does; return log ratios of evidence and weight."""
    entity = rng.integers(bench.n)
    old = int(bench.labels[entity])
    new = int(old + rng.integers(1, COMPONENTS)) % COMPONENTS
    ratio = -bench.call("log_evidence", bench.members(old), old) - bench.call("log_evidence", bench.members(new), new)
    bench.labels[entity] = new
    for k in (old, new):
        bench.call("draw_component", members := bench.members(k), k, rng)
        ratio += bench.call("log_evidence", members, k)
    return ratio, np.log(WEIGHTS[new] / WEIGHTS[old])


def check_balance(bench: Bench, replicates: int, rng: Generator) -> None:
    """From exact draws, moves accepted by the evidence must raise any statistic as often as they lower it.

    Weighting each proposal by its chance of acceptance finds far smaller errors than running the chain does.
    """
    statistics, flows = _Statistics(bench, derived=False), []
    for _ in range(replicates):
        bench.simulate(rng)
        state, labels, before = bench.snapshot(), bench.labels.copy(), statistics()
        ratios, after = np.empty((_MOVES, 2)), np.empty((_MOVES, len(before)))
        for move in range(_MOVES):
            ratios[move], after[move] = _propose_move(bench, rng), statistics()
            bench.restore(state)
            bench.labels[:] = labels
        changes = np.tanh(ratios[:, :1]), np.sign(after - before), np.sign(np.abs(after) - np.abs(before))
        flows.append(special.expit(ratios.sum(axis=1)) @ np.hstack(changes))
    names = ["the evidence", *statistics.names, *statistics.names]
    _require_no_drift(bench, names, np.array(flows), "draw_component and log_evidence")


def _require_no_drift(bench: Bench, names: list[str], changes: np.ndarray, suspects: str) -> None:
    """`changes` are (replicate, statistic), and have mean 0 if the kernel is right."""
    undefined = np.isnan(changes).any(axis=0)
    require(not undefined.any(), f"{bench.name}: {names[undefined.argmax()]} became NaN. Look at {suspects}.")
    errors = np.maximum(changes.std(axis=0, ddof=1), 1e-12) / np.sqrt(len(changes))
    drifts, limit = np.abs(changes.mean(axis=0)) / errors, stats.t.isf(FALSE_ALARM / 2, len(changes) - 1)
    require(
        drifts.max() < limit,
        f"{bench.name} fails the joint-distribution test: {names[drifts.argmax()]} drifts by {drifts.max():.1f} "
        f"standard errors, and the limit is {limit:.1f}. {suspects} must describe the same model as draw_prior "
        "and draw_data.",
    )
