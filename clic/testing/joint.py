"""Geweke's joint-distribution test, as many short independent chains.

Each starts from an exact draw of parameters, labels and data, and alternates the step under test with new
data. If the step is right, every statistic has the same law at the end as at the start. The chains are
independent, so a paired test is valid however slowly the step mixes.
"""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from scipy import stats

from clic.testing.bench import COMPONENTS, WEIGHTS, Bench
from clic.testing.common import FALSE_ALARM, require

Step = Callable[[Bench, Generator], None]
_ROUNDS, _MOVES, _MOST_ELEMENTS = 4, 4, 12


def gibbs(bench: Bench, rng: Generator) -> None:
    densities = bench.densities() + np.log(WEIGHTS)[:, None]
    bench.labels[:] = np.argmax(densities + rng.gumbel(size=densities.shape), axis=0)
    bench.call("update", bench.labels, rng)


def reallocate(bench: Bench, rng: Generator) -> None:
    for _ in range(_MOVES):
        _move_one(bench, rng)


def _move_one(bench: Bench, rng: Generator) -> None:
    """Move one entity and redraw both components, accepting as split-merge does."""
    entity, before = rng.integers(bench.n), bench.snapshot()
    old = int(bench.labels[entity])
    pair = old, int(old + rng.integers(1, COMPONENTS)) % COMPONENTS
    ratio = np.log(WEIGHTS[pair[1]] / WEIGHTS[old]) - sum(bench.call("log_evidence", bench.members(k), k) for k in pair)
    bench.labels[entity] = pair[1]
    for k in pair:
        bench.call("draw_component", bench.members(k), k, rng)
        ratio += bench.call("log_evidence", bench.members(k), k)
    if not np.log(rng.random()) < ratio:
        bench.labels[entity] = old
        bench.restore(before)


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


def _statistics(bench: Bench, step: Step) -> dict[str, np.ndarray]:
    densities, labels = bench.densities(), bench.labels
    own, sizes = densities[labels, bench.rows], np.bincount(labels, minlength=COMPONENTS)
    found = {
        "the log likelihood": own.sum(keepdims=True),
        "an entity's log density": own[:4],
        "the log density under another component": densities[labels - 1, bench.rows].sum(keepdims=True),
        "the cluster sizes": np.array([(sizes**2).sum(), np.log(sizes + 0.1).sum()]),
    }
    for name, parameter in bench.parameters.items():
        # Only `update` must keep derived values in step with the others.
        if parameter.axis == "component" and (step is gibbs or np.any(parameter.free)):
            found[f"the parameter {name!r}"] = bench.arrays[name][labels[0]].flatten()[:_MOST_ELEMENTS]
            found[f"{name!r} of the smallest component"] = bench.arrays[name][sizes.argmin()].flatten()[:_MOST_ELEMENTS]
        elif parameter.axis is None:
            found[f"the parameter {name!r}"] = bench.arrays[name].flatten()[:_MOST_ELEMENTS]
    return found


def check_invariance(bench: Bench, step: Step, suspects: str, replicates: int, rng: Generator) -> None:
    starts, ends = [], []
    for _ in range(replicates):
        bench.simulate(rng)
        starts.append(_statistics(bench, step))
        for done in range(_ROUNDS):
            if done:
                bench.call("draw_data", bench.labels, rng)
            step(bench, rng)
        ends.append(_statistics(bench, step))
    limit, worst = stats.t.isf(FALSE_ALARM / 2, replicates - 1), (0.0, "", "")
    for name in starts[0]:
        values = np.array([each[name] for each in starts + ends], float)
        require(not np.isnan(values).any(), f"{bench.name}: {name} became NaN. Look at {suspects}.")
        # Ranks tame heavy tails; their squares show a wrong spread.
        scores = stats.norm.ppf(stats.rankdata(values, axis=0) / (len(values) + 1))
        for feature, measure in (("level", scores), ("spread", scores**2)):
            change = measure[replicates:] - measure[:replicates]
            z = np.abs(change.mean(axis=0)) * np.sqrt(replicates) / np.maximum(change.std(axis=0, ddof=1), 1e-12)
            worst = max(worst, (float(z.max(initial=0)), feature, name))
    require(
        worst[0] < limit,
        f"{bench.name} fails the joint-distribution test: the {worst[1]} of {worst[2]} drifts by {worst[0]:.1f} "
        f"standard errors, and the limit is {limit:.1f}. {suspects} must describe the same model as "
        "draw_prior and draw_data.",
    )
