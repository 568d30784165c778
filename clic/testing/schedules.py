"""`check_schedule`."""

from itertools import product

import numpy as np
from scipy import special, stats

from clic import prior
from clic.engine.chain import Chain
from clic.engine.runner import Runner
from clic.engine.variables import make_layout
from clic.model.config import Model, View
from clic.model.inputs import select_tables
from clic.model.plan import make_plan
from clic.plugin import Schedule, registry, resolve
from clic.testing.common import FALSE_ALARM, check_round_trip, failing_on_errors, frequency_p_value, require
from clic.testing.simulation import UnitNormal
from clic.validation import as_integer

_DATA = {"first": [-0.5, 0.3, 1.0, -1.2], "second": [-2.4, -1.8, 2.2, 1.5]}
_GAMMAS = (1.5, 0.8)
_CASES = {"finite": (1.0, (3, 4)), "untruncated": (2.0, (None, None)), "independent": (np.inf, (3, None))}
_SETTLING, _SWEEPS = 20, 12
_PARTITIONS = [p for p in product(range(4), repeat=4) if all(p[i] <= max(p[:i], default=-1) + 1 for i in range(4))]


@failing_on_errors
def check_schedule(schedule: Schedule | str, *, seed: int = 0, replicates: int = 5000) -> None:
    """Check that a schedule moves labels, depends on nothing but the chain's state, and keeps the posterior.

    Each replicate starts from an exact draw, by enumeration, for four entities in the views "first" and
    "second". A few sweeps later the partitions must still have the exact distribution. So a move that cannot reach
    every state on its own can be checked on its own.
    """
    schedule, rng = (
        resolve(schedule, Schedule),
        np.random.Generator(np.random.SFC64(as_integer(seed, "seed", least=0))),
    )
    name, replicates = type(schedule).__name__, as_integer(replicates, "replicates", least=100)
    check_round_trip(schedule)
    states = list(product(_PARTITIONS, repeat=2))
    for case, (rho, components) in _CASES.items():
        exact, runner = _posterior(states, rho, components), _runner(schedule, rho, components)
        counts, moved = np.zeros(len(states)), 0
        for first in rng.choice(len(states), replicates, p=exact):
            runner.chain.begin(np.array(states[first]), rng, _SETTLING)
            runner.skip(_SWEEPS)
            last = states.index(tuple(map(_by_first_appearance, runner.chain.fields.labels.tolist())))
            counts[last] += 1
            moved += last != first
        require(moved, f"{name} never changed a partition in the {case} model.")
        _check_memoryless(name, runner, _runner(schedule, rho, components))
        sizes = np.array([[max(each) for each in state] for state in states])
        p_values = [frequency_p_value(counts, exact)]
        # Margins have few outcomes, and so more power against a bias in the number of clusters.
        p_values += [frequency_p_value(np.bincount(each, counts), np.bincount(each, exact)) for each in sizes.T]
        require(
            min(p_values) > FALSE_ALARM,
            f"{name} does not keep the exact posterior of the {case} model (p = {min(p_values):.1g}).",
        )


def _by_first_appearance(labels: list[int]) -> tuple[int, ...]:
    return tuple(map(list(dict.fromkeys(labels)).index, labels))


def _posterior(states: list[tuple[tuple[int, ...], ...]], rho: float, components: tuple[int | None, ...]) -> np.ndarray:
    evidence = [
        {p: stats.multivariate_normal.logpdf(y, cov=np.eye(4) + np.equal.outer(p, p)) for p in _PARTITIONS}
        for y in _DATA.values()
    ]
    logs = [prior.log_probability(s, rho, _GAMMAS, components) + evidence[0][s[0]] + evidence[1][s[1]] for s in states]
    return special.softmax(logs)


def _runner(schedule: Schedule, rho: float, components: tuple[int | None, ...]) -> Runner:
    views = {
        name: View((name,), UnitNormal(), gamma, limit)
        for name, gamma, limit in zip(_DATA, _GAMMAS, components, strict=True)
    }
    fixed = "independent" if rho == np.inf else registry.lookup("rho", "fixed")(rho)  # type: ignore[call-arg]
    model = Model(views, fixed)  # type: ignore[arg-type]
    plan = make_plan(model, select_tables(model, _DATA))
    return Runner(Chain(plan, schedule, warmup=10**9), make_layout(plan))


def _check_memoryless(name: str, used: Runner, fresh: Runner) -> None:
    fresh.chain.restore(used.chain.save())
    for until in range(_SWEEPS + 1, _SWEEPS + 50):
        used.skip(until)
        fresh.skip(until)
        require(
            np.array_equal(used.chain.fields.labels, fresh.chain.fields.labels),
            f"{name} gives other draws after a resume. Draw only from `rng`, and keep no state in `data`.",
        )
