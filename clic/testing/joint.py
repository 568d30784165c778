"""Geweke's joint-distribution test, as many short independent chains.

Each starts from an exact draw of parameters, labels and data, and alternates the step under test with new
data. If the step is right, every statistic has the same law at the end as at the start. The chains are
independent, so a paired test is valid however slowly the step mixes.
"""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from scipy import stats

from clic.plugin import SimpleKernel
from clic.testing.bench import COMPONENTS, WEIGHTS, Bench
from clic.testing.common import FALSE_ALARM, require

Step = Callable[[Bench, Generator], float]  # It gives a change that has mean 0 if the kernel is right.
_ROUNDS = 4
MOST_ELEMENTS = 12  # of each parameter, that a test watches


def gibbs(bench: Bench, rng: Generator) -> float:
    """Labels, then parameters. The update's gain in log likelihood shows sharply if it fits too well or too ill."""
    before = bench.densities()
    bench.labels[:] = np.argmax(before + np.log(WEIGHTS)[:, None] + rng.gumbel(size=before.shape), axis=0)
    bench.update(rng)
    own = bench.labels, bench.rows
    gain = (bench.densities()[own] - before[own]).sum()
    return gain if np.isfinite(gain) else 0.0


def wander(bench: Bench, rng: Generator) -> float:
    """A random walk of one component under `log_prior` alone, and then data to match."""
    k = int(bench.labels[0])
    for name in bench.per_component:
        parameter, own = bench.parameters[name], bench.arrays[name][k : k + 1]
        old, step = own.copy(), rng.normal(size=own.shape) * parameter.free * np.exp(-2 * rng.random())
        ratio = (step * parameter.positive).sum() - bench.call("log_prior", k)
        own[...] = np.where(parameter.positive, old * np.exp(step), old + step)
        if not np.log(rng.random()) < ratio + bench.call("log_prior", k):
            own[...] = old
    bench.draw_data(rng)
    return 0.0


class Statistics:
    """What is compared, as one vector. Only `update` must keep `derived` parameters in step with the others."""

    def __init__(self, bench: Bench, derived: bool) -> None:
        self.bench, self.per_component = bench, bench.per_component if derived else bench.free
        sizes = {"the log likelihood": 1, "the log density under another component": 1, "the cluster sizes": 2}
        sizes["an entity's log density"] = min(4, bench.n)
        for name in self.per_component:
            size = min(bench.values[name][0].size, MOST_ELEMENTS)
            sizes |= {f"the parameter {name!r}": size, f"{name!r} of the smallest component": size}
        sizes |= {f"the parameter {name!r}": min(bench.values[name].size, MOST_ELEMENTS) for name in bench.shared}
        self.names = [name for name, size in sizes.items() for _ in range(size)]

    def __call__(self) -> np.ndarray:
        densities, labels, rows, values = self.bench.densities(), self.bench.labels, self.bench.rows, self.bench.values
        own, sizes = densities[labels, rows], np.bincount(labels, minlength=COMPONENTS)
        totals = own.sum(), densities[labels - 1, rows].sum(), sizes @ sizes, np.count_nonzero(sizes)
        watched = labels[0], sizes.argmin()
        arrays = [values[name][k] for name in self.per_component for k in watched]
        arrays += [values[name] for name in self.bench.shared]
        return np.concatenate([totals, own[:4], *(each.ravel()[:MOST_ELEMENTS] for each in arrays)])


def check_invariance(bench: Bench, step: Step, suspects: str, replicates: int, rng: Generator) -> None:
    statistics = Statistics(bench, derived=step is gibbs)
    values, gains = np.empty((2, replicates, len(statistics.names))), np.zeros(replicates)
    for replicate in range(replicates):
        bench.simulate(rng)
        values[0, replicate] = statistics()
        for done in range(_ROUNDS):
            if done:
                bench.draw_data(rng)
            gains[replicate] += step(bench, rng)
        values[1, replicate] = statistics()
    # Ranks tame heavy tails; their squares show a wrong spread.
    ranks = stats.rankdata(values.reshape(2 * replicates, -1), axis=0)
    start, end = stats.norm.ppf(ranks / (2 * replicates + 1)).reshape(values.shape)
    names = [f"the {feature} of {name}" for feature in ("level", "spread") for name in statistics.names]
    changes = np.column_stack([end - start, end**2 - start**2, gains])
    require_no_drift(bench, [*names, "the fit to the data"], changes, suspects)


def require_no_drift(bench: Bench, names: list[str], changes: np.ndarray, suspects: str, grain: float = 0.0) -> None:
    """`changes` are (replicate, statistic), and have mean 0 if the kernel is right.

    Where many small changes can be offset by a rare large one, `grain` is its size: the error allows for one unseen.
    """
    undefined = np.isnan(changes).any(axis=0)
    require(not undefined.any(), f"{bench.name}: {names[undefined.argmax()]} became NaN. Look at {suspects}.")
    errors = np.hypot(np.maximum(changes.std(axis=0, ddof=1), 1e-12) / np.sqrt(len(changes)), grain / len(changes))
    drifts, limit = np.abs(changes.mean(axis=0)) / errors, stats.t.isf(FALSE_ALARM / 2, len(changes) - 1)
    advice = f"{suspects} must describe the same model as draw_prior and draw_data."
    if isinstance(bench.kernel, SimpleKernel):
        advice = "log_likelihood and simulate must describe the same model."
    require(
        drifts.max() < limit,
        f"{bench.name} fails the joint-distribution test: {names[drifts.argmax()]} drifts by {drifts.max():.1f} "
        f"standard errors, and the limit is {limit:.1f}. {advice}",
    )
