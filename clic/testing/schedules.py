"""The conformance checks for schedules and dependence priors, and the simulation that both rest on."""

import math
from collections.abc import Mapping, Sequence
from itertools import combinations, cycle, product
from typing import Any

import attrs
import numpy as np
from numpy.random import Generator
from scipy import special, stats

from clic import prior
from clic.engine.chain import Chain
from clic.engine.layout import make_layout
from clic.engine.runner import Runner
from clic.model.config import GammaPrior, Model, View
from clic.model.inputs import select_tables
from clic.model.plan import make_plan
from clic.model.serialize import decode, encode
from clic.plugin import Dependence, Fields, Kernel, Parameter, Prepared, Schedule, Table, compiled, registry, resolve
from clic.plugin.dependence import Step, steps_of
from clic.plugin.maths import HALF_LOG_2_PI, draw_normal
from clic.testing.common import FALSE_ALARM, check_round_trip, failing_on_errors, frequency_p_value, require
from clic.validation import as_integer, as_names

# A joint-distribution test of the engine and a schedule: sweeps must keep the whole model's distribution.

# The kernel that schedules are checked with. It has every ability, and an evidence in closed form.


@compiled
def _draw_component(data: Fields, params: Fields, rows: np.ndarray, k: int, rng: Generator) -> None:
    total = 0.0
    for row in rows:
        total += data.y[row]
    params.mean[k] = total / (1 + len(rows)) + draw_normal(rng) / math.sqrt(1 + len(rows))


@attrs.frozen
class UnitNormal(Kernel):
    """y ~ N(mean[k], 1) and mean[k] ~ N(0, 1)."""

    holds_out: bool = True

    def prepare(self, table: Table) -> Prepared:
        return Prepared({"y": table.numbers()[:, 0]}, {"mean": Parameter("component")}, holds_out=self.holds_out)

    @staticmethod
    @compiled
    def log_density(data: Fields, params: Fields, rows: np.ndarray, out: np.ndarray) -> None:
        for k in range(len(out)):
            for i in range(len(rows)):
                out[k, i] = -HALF_LOG_2_PI - 0.5 * (data.y[rows[i]] - params.mean[k]) ** 2

    @staticmethod
    @compiled
    def update(data: Fields, params: Fields, labels: np.ndarray, rng: Generator) -> None:
        for k in range(len(params.mean)):
            _draw_component(data, params, np.nonzero(labels == k)[0].astype(np.int32), k, rng)

    draw_component = staticmethod(_draw_component)

    @staticmethod
    @compiled
    def log_evidence(data: Fields, params: Fields, rows: np.ndarray, k: int) -> float:
        total = 0.0
        for row in rows:
            total += data.y[row]
        return 0.5 * (total**2 / (1 + len(rows)) - math.log(1 + len(rows)))

    @staticmethod
    @compiled
    def held_out(
        data: Fields, params: Fields, rows: np.ndarray, shares: np.ndarray, memory: np.ndarray, out: np.ndarray
    ) -> None:
        for k in range(len(out)):
            precision, total = 1.0, 0.0
            for i in range(len(rows)):
                precision, total = precision + shares[k, i], total + shares[k, i] * data.y[rows[i]]
            for i in range(len(rows)):
                others, y = precision - shares[k, i], data.y[rows[i]]
                variance = 1 + 1 / others
                out[k, i] = -0.5 * ((y - (total - shares[k, i] * y) / others) ** 2 / variance + math.log(variance))

    @staticmethod
    @compiled
    def log_prior(data: Fields, params: Fields, k: int) -> float:
        return -0.5 * params.mean[k] ** 2


_STICKS = 80  # of an untruncated view; less than 1e-7 is left beyond them at gamma = 4


def _draw_weights(gamma: float, components: int | None, rng: Generator) -> np.ndarray:
    if components:
        return rng.dirichlet(np.full(components, gamma / components))
    shares = rng.beta(1, gamma, _STICKS)
    return shares * np.cumprod(np.append(1, 1 - shares[:-1]))


def _draw_step(step: Step, rho: float, weights: list[np.ndarray], labels: np.ndarray, rng: Generator) -> None:
    """In each group, an entity copies an earlier one's labels, or draws its own from the weights."""
    for view in step.views:
        totals = np.cumsum(weights[view])
        labels[view] = np.searchsorted(totals[:-1], rng.random(labels.shape[1]) * totals[-1], side="right")
    groups: dict[tuple[int, ...], list[int]] = {}
    for entity, given in enumerate(labels[list(step.given)].T.tolist()):
        groups.setdefault(tuple(given), []).append(entity)
    for given, members in groups.items():
        a = rho * np.prod([weights[view][k] for view, k in zip(step.given, given, strict=True) if step.weighted])
        points, source = rng.random(len(members)) * (a + np.arange(len(members))), list(members)
        for place in np.flatnonzero(points < np.arange(len(members))).tolist():
            source[place] = source[int(points[place])]
        for view in step.views:
            labels[view, members] = labels[view, source]


class Simulation:
    """Views of `UnitNormal` data, each given as (gamma, components). Every urn's rho has the prior `rho`."""

    def __init__(
        self,
        views: Mapping[str, tuple[float | GammaPrior, int | None]],
        n: int,
        dependence: Dependence | str,
        schedule: Schedule,
        rho: GammaPrior | None,
    ) -> None:
        updater = registry.lookup("rho", "gamma")(rho.shape, rho.rate) if rho else "independent"  # type: ignore[call-arg]
        # Moves propose in one way if a kernel has held-out densities and in another if not, so both kinds are here.
        kernels = {name: UnitNormal(holds_out=v % 2 == 0) for v, name in enumerate(views)}
        model = Model({name: View(name, kernels[name], *each) for name, each in views.items()}, updater, dependence)  # type: ignore[arg-type]
        plan = make_plan(model, select_tables(model, {name: np.arange(n) + v / 2 for v, name in enumerate(views)}))
        self.chain, self._rho = Chain(plan, schedule, warmup=10**9), rho
        self._runner = Runner(self.chain, make_layout(plan))

    def draw(self, rng: Generator) -> None:
        """Put the chain, and its data, at a draw from the model."""
        chain, fields, steps = self.chain, self.chain.fields, self.chain.plan.steps
        gammas = [_draw(view.gamma, rng) for view in chain.views]
        rhos = [_draw(self._rho or np.inf, rng) for _ in steps]
        weights = [_draw_weights(gamma, view.components, rng) for gamma, view in zip(gammas, chain.views, strict=True)]
        labels = np.zeros_like(fields.labels)
        for step, rho in zip(steps, rhos, strict=True):
            _draw_step(step, rho, weights, labels, rng)
        for v, view in enumerate(chain.views):
            chain.parts[v][0].data.y = rng.normal(rng.normal(size=len(weights[v]))[labels[v]])
            if view.components is None:
                occupied, labels[v] = np.unique(labels[v], return_inverse=True)
                weights[v] = weights[v][occupied]
        chain.begin(labels, rng, settling=1)  # Settling draws the means and the spare components.
        fields.rhos, fields.gamma = np.array(rhos), np.array(gammas)
        for v, own in enumerate(weights):
            fields.weights[v, : len(own)] = own
        chain.derive()

    def statistics(self) -> dict[str, float]:
        fields, names = self.chain.fields, list(self.chain.plan.parts)
        found: dict[str, Any] = {}
        for v, name in enumerate(names):
            labels, y = fields.labels[v], self.chain.parts[v][0].data.y
            sizes = np.bincount(labels)
            found[f"the number of clusters in {name}"] = np.count_nonzero(sizes)
            found[f"the sizes in {name}"] = np.log(sizes[sizes > 0]).sum()
            found[f"the fit in {name}"] = (np.bincount(labels, y) ** 2 / (1 + sizes)).sum()
            found[f"the weights in {name}"] = np.log(fields.weights[v, labels]).mean()
            found[f"gamma in {name}"] = np.log(fields.gamma[v])
        for u, v in combinations(range(len(names)), 2):
            found[f"the cells of {names[u]} and {names[v]}"] = len(
                np.unique(fields.labels[u] * 2**15 + fields.labels[v])
            )
        return found | {f"the rho of urn {urn}": np.log(rho) for urn, rho in enumerate(fields.rhos) if self._rho}

    def p_values(self, replicates: int, sweeps: int, rng: Generator) -> dict[str, float]:
        """For each statistic that sweeps change, of the hypothesis that they leave its mean as it is."""
        changes = []
        for _ in range(replicates):
            self.draw(rng)
            before = self.statistics()
            self._runner.skip(sweeps)
            changes.append([value - before[name] for name, value in self.statistics().items()])
        columns = zip(before, np.transpose(changes), strict=True)
        return {name: float(stats.ttest_1samp(each, 0).pvalue) for name, each in columns if np.abs(each).max() > 1e-9}


def _draw(value: float | GammaPrior, rng: Generator) -> float:
    return rng.gamma(value.shape) / value.rate if isinstance(value, GammaPrior) else value


# `check_schedule`.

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


# `check_dependence`.

_VIEWS = ((1.5, 3), (GammaPrior(3, 2), None), (GammaPrior(3, 2), 4), (0.8, None))  # (gamma, components), in turn
_ENTITIES, _PRIOR_SWEEPS, _RHO = 12, 8, GammaPrior(2, 0.7)


@failing_on_errors
def check_dependence(
    dependence: Dependence | str, views: Sequence[str] = ("a", "b", "c"), *, seed: int = 0, replicates: int = 2000
) -> None:
    """Check that a dependence prior places each of `views` once, can be stored, and is sampled exactly.

    Each replicate draws labels from the prior's urns, in NumPy, and data given them. A few sweeps of the default
    schedule must then leave the distribution of the labels, the weights and each rho as it was.
    """
    dependence, names = resolve(dependence, Dependence), as_names(views, "views")
    name, steps = type(dependence).__name__, steps_of(dependence, names)
    rng = np.random.Generator(np.random.SFC64(as_integer(seed, "seed", least=0)))
    check_round_trip(dependence)
    for _ in range(20):
        require(
            steps_of(decode(encode(dependence)), names) == steps,
            f"{name}.urns gives other urns on another call, or after it is stored. Use only its fields and `views`.",
        )
    settings: dict[str, Any] = dict(zip(names, cycle(_VIEWS), strict=False))
    simulation = Simulation(settings, _ENTITIES, dependence, resolve("default", Schedule), _RHO)
    p_values = simulation.p_values(as_integer(replicates, "replicates", least=100), _PRIOR_SWEEPS, rng)
    worst = min(p_values, key=p_values.__getitem__)
    require(p_values[worst] > FALSE_ALARM, f"Sampling under {name} changes {worst} (p = {p_values[worst]:.1g}).")
