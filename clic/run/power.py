"""`power="auto"`: short pilot runs go down a ladder of powers, and the one with the sharpest clusters is taken.

Misfit shows as clusters that independent chains cut differently. The rule is explained in docs/defaults.md.
"""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from clic import partitions
from clic.engine.chain import Chain
from clic.engine.runner import Runner
from clic.engine.start import start
from clic.engine.variables import make_layout
from clic.model.config import Model
from clic.model.plan import Plan
from clic.plugin import Schedule, resolve

LADDER = (1.0, 0.9, 0.8, 0.7, 0.6, 0.5, 0.42, 0.35, 0.28, 0.22)
_ROWS, _CHAINS = 1_500, 2
_FIRST_WARMUP, _WARMUP, _DRAWS, _THIN = 200, 60, 10, 5
_KEPT = 0.65  # of the most information at any power: below it, real groups are being erased
_SHARP = 0.97  # No lower power can do much better.


class Rung(NamedTuple):
    """What the pilot found at one power, as means over the views and over pairs of draws from different chains.

    Attributes:
        shared: the mutual information between the two partitions.
        disputed: the variation of information between them.
        clusters: each view's number of clusters in the point estimate, without those of one entity.
    """

    power: float
    shared: float
    disputed: float
    clusters: tuple[int, ...]

    @property
    def sharpness(self) -> float:
        """The constant makes it 0, rather than 0 / 0, where all entities share a cluster."""
        return self.shared / (self.shared + self.disputed + 0.05)


def settle_powers(model: Model, plan: Plan, cores: int = 1) -> Plan:
    """`plan`, which was made from `model`, with one power for all the views that ask for "auto".

    The pilot has a seed of its own, so that runs with different seeds sample the same posterior and can be joined.
    """
    views = [name for name, view in model.views.items() if view.power == "auto"]
    if not views:
        return plan
    rungs: list[Rung] = []
    for rung, _ in descend(plan, views, cores):
        if rungs and rung.shared < _KEPT * max(each.shared for each in rungs):
            break
        rungs.append(rung)
        if rung.shared >= _SHARP * (rung.shared + rung.disputed) > 0:
            break
    return plan.with_power(views, choose(rungs))


def choose(rungs: Sequence[Rung]) -> float:
    """The highest power that finds as many clusters as the sharpest does."""
    sharpest = max(rungs, key=lambda rung: rung.sharpness)
    return next(rung.power for rung in rungs if rung.clusters == sharpest.clusters)


def descend(plan: Plan, views: Sequence[str], cores: int) -> Iterator[tuple[Rung, np.ndarray]]:
    """Each chain goes on from its labels at the power before."""
    streams = [np.random.Generator(np.random.SFC64(each)) for each in np.random.SeedSequence(0).spawn(_CHAINS + 1)]
    if plan.n > _ROWS:
        plan = plan.subset(np.sort(streams[-1].choice(plan.n, _ROWS, replace=False)))
    plan.with_power(views, LADDER[-1])  # A kernel that takes no power is refused before any work.
    places, starts = [list(plan.parts).index(name) for name in views], [None] * _CHAINS
    with ThreadPoolExecutor(min(cores, _CHAINS)) as pool:
        for power in LADDER:
            plans = [plan.with_power(views, power)] * _CHAINS
            labels = np.array(list(pool.map(_run, plans, starts, streams)))
            starts = list(labels[:, -1])
            yield _measure(power, labels[:, :, places]), labels


def _run(plan: Plan, labels: np.ndarray | None, rng: Generator) -> np.ndarray:
    """(draw, view, entity) labels."""
    schedule, warmup = resolve("default", Schedule), _FIRST_WARMUP if labels is None else _WARMUP
    chain = Chain(plan, schedule, warmup, _THIN)
    given = {v: np.unique(own, return_inverse=True)[1] for v, own in enumerate(() if labels is None else labels)}
    start(chain, schedule, rng, given)
    runner, blocks = Runner(chain, make_layout(plan)), []
    while chain.sweeps < warmup + _DRAWS * _THIN:
        blocks += [block["labels"] for block in runner.advance(warmup + _DRAWS * _THIN, np.inf).blocks]
    return np.concatenate(blocks)


def _entropy(labels: np.ndarray) -> float:
    shares = np.unique(labels, return_counts=True)[1] / len(labels)
    return float(-(shares * np.log(shares)).sum())


def _measure(power: float, labels: np.ndarray) -> Rung:
    """From (chain, draw, view, entity) labels."""
    rows = labels.reshape(len(labels), -1, labels.shape[-1]).astype(np.int64)
    pairs = [pair for chains in combinations(rows, 2) for pair in zip(*chains, strict=True)]
    apart = np.mean([_entropy(one) + _entropy(other) for one, other in pairs])
    joint = np.mean([_entropy(one * (other.max() + 1) + other) for one, other in pairs])
    estimates = (partitions.estimate(np.concatenate(own), starts=2) for own in np.moveaxis(labels, 2, 0))
    clusters = tuple(int((np.bincount(estimate) > 1).sum()) for estimate in estimates)
    return Rung(power, float(apart - joint), float(2 * joint - apart), clusters)
