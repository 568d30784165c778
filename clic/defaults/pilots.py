"""Short chains on some of the rows, which every choice here is made from."""

import threading
from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from typing import Any, TypeVar

import attrs
import numpy as np
from numpy.random import Generator

from clic.defaults.merging import Points
from clic.engine.binding import BoundPart
from clic.engine.chain import Chain
from clic.engine.features import narrow_features
from clic.engine.layout import make_layout
from clic.engine.predictive import LabelPrior
from clic.engine.runner import Runner
from clic.engine.start import start
from clic.model.plan import Plan
from clic.plugin import Schedule, resolve
from clic.plugin.kernel import can

Found = TypeVar("Found")
Labels = dict[str, np.ndarray]  # by view

_SETTLING_SWEEPS = 3
_MOST_PRICE = 15  # of a parameter: that of one whose posterior is a millionth as wide as its prior


def number_of(plan: Plan, view: str) -> int | None:
    return clusters if isinstance(clusters := plan.model.views[view].clusters, int) else None


def streams(seed: Any, count: int) -> list[Generator]:
    return [np.random.Generator(np.random.SFC64(each)) for each in np.random.SeedSequence(seed).spawn(count)]


def rows_in_order(plan: Plan, most: int) -> np.ndarray:
    """At most `most` rows, evenly spread over the data, in an order that depends only on what they hold."""
    features = np.hstack([narrow_features(parts, plan.n) for parts in plan.parts.values()])
    rng = np.random.default_rng(0)
    ordered = np.argsort(np.einsum("ij,j->i", features, rng.normal(size=features.shape[1])), kind="stable")
    return rng.permutation(ordered[np.linspace(0, plan.n - 1, min(most, plan.n)).round().astype(int)])


@attrs.frozen
class Pilots:
    """No chain makes more than `most_sweeps`. `show` is told the name of the step, and the share of it that is done."""

    pool: Executor
    stop: threading.Event
    most_sweeps: float = np.inf
    show: Callable[[str, float], None] = lambda step, share: None
    _made: threading.local = attrs.Factory(threading.local)
    _points: dict[Any, tuple[Plan, Points | None]] = attrs.Factory(dict)  # A plan keeps its parts' ids in use.

    def each(self, step: str, task: Callable[..., Found], *arguments: Iterable[Any]) -> list[Found]:
        """`task` for each set of arguments, on the cores that there are."""
        futures, found = [self.pool.submit(task, *own) for own in zip(*arguments, strict=True)], []
        try:
            for done, future in enumerate(futures):
                self.show(step, done / len(futures))
                found.append(future.result())
        finally:
            for future in futures:
                future.cancel()
        return found

    def points(self, plan: Plan) -> dict[str, Points]:
        """Of the views, as the engine has them, that are to have a set number of clusters."""
        plan, found = plan.sampled, {}
        for name in (name for name, view in plan.model.views.items() if view.clusters):
            if (key := (plan.model.views[name].known, *map(id, plan.parts[name]))) not in self._points:
                self._points[key] = plan, Points.of(plan, name)
            if points := self._points[key][1]:
                found[name] = points
        return found

    def begin(self, plan: Plan, labels: Labels, rng: Generator) -> "Pilot":
        """A chain under the default schedule, so that no choice depends on the run's own.

        It ends this thread's last pilot on the same parts, whose memory it takes over.
        """
        self.check()
        schedule, made = resolve("default", Schedule), vars(self._made).setdefault("pilots", {})
        if (key := tuple((name, *map(id, parts)) for name, parts in plan.parts.items())) not in made:
            free = plan.with_clusters({name: "auto" for name, view in plan.model.views.items() if view.clusters})
            made[key] = Pilot(self, Runner(Chain(free, schedule, warmup=2**62), make_layout(free)))
        chain, views = (pilot := made[key]).chain, plan.sampled.model.views
        numbers = {v: number_of(plan, name) for v, name in enumerate(views) if chain.views[v].clusters}
        chain.set_clusters(numbers)
        given = {list(plan.parts).index(name): own for name, own in labels.items() if name in views}
        start(chain, schedule, rng, given, self.stop, _SETTLING_SWEEPS)
        return pilot

    def check(self) -> None:
        if self.stop.is_set():
            raise KeyboardInterrupt


@attrs.frozen
class Pilot:
    _pilots: Pilots
    _runner: Runner

    @property
    def chain(self) -> Chain:
        return self._runner.chain

    def sweep(self, count: int) -> Labels:
        for _ in range(int(min(count, max(self._pilots.most_sweeps - self.chain.sweeps, not self.chain.sweeps)))):
            self._pilots.check()
            self._runner.skip(self.chain.sweeps + 1)
        return dict(zip(self.chain.whole.parts, self.chain.fields.labels[self.chain.places], strict=True))

    def weigh(self) -> tuple[float, list[np.ndarray]]:
        """About the log marginal likelihood of this mode, and each view's (component, entity) probabilities.

        The labels are summed out of the likelihood, and the parameters pay what they would with the labels known
        (Cheeseman and Stutz, 1996).
        """
        chain, fields, densities, price = self.chain, self.chain.fields, [], 0.0
        for v, (parts, labels) in enumerate(zip(chain.parts, fields.labels, strict=True)):
            densities.append(np.zeros((fields.components[v], len(labels))))
            for bound in parts:
                bound.call("log_density", fields.entities, own := np.empty_like(densities[v]))
                densities[v] += (own := np.maximum(fields.power[v] * own, -1e300))
                for k in np.unique(labels).tolist():
                    rows = fields.entities[labels == k]
                    price += _price(bound, k, rows, own[k, rows].sum())
        weights = [fields.weights[v, : len(each)] for v, each in enumerate(densities)]
        prior = LabelPrior(chain.plan.steps, list(fields.rhos), weights, list(fields.labels))
        logs, chances = prior.allocate(densities, fields.entities)
        return float(logs.sum() - price), [chances[v] for v in chain.places]


def _price(bound: BoundPart, component: int, rows: np.ndarray, log_likelihood: float) -> float:
    """How far a component's log evidence falls short of its log likelihood; failing that, BIC's penalty.

    `log_evidence` is one importance weight, which an extreme row can throw out by any amount.
    """
    count = sum(bound.arrays[name][component].size for name in bound.per_component)
    if can(bound.kernel, "log_evidence"):
        price = log_likelihood - bound.call("log_evidence", rows, component)
        if -count - 5 < price < _MOST_PRICE * (count + 1):
            return price
    return count * np.log(len(rows)) / 2
