"""`power="auto"`: short pilot runs go down a ladder of powers, and the one with the sharpest clusters is taken.

Misfit shows as clusters that independent chains cut differently. The rule is explained in docs/defaults.md.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from clic import partitions
from clic.defaults.pilots import Pilots, streams
from clic.model.plan import Plan

LADDER = (1.0, 0.9, 0.8, 0.7, 0.6, 0.5, 0.42, 0.35, 0.28, 0.22)
_ROWS = 1_500
_DRAWS = 10
_FIRST, _NEXT, _AFRESH = (200, 5), (100, 8), (300, 50)  # the warm-up and the thin of each kind of visit
_TRIALS = 3
_KEPT = 2 / 3  # of the most information at any power: below it, real groups are being erased
_SHARP = 0.97  # No lower power could do much better.
_THRIFT = 0.4  # in sharpness for a unit of power: of two that are about as sharp, the coarser is the easier to sample
_NEARLY_ONE = 0.9
_DISCORD = 2.0  # Chains that settle on different clusters are worse than ones that share a doubt.
_RESTLESS = 0.6  # more dispute about the same clusters: spare components are then patching their shapes
_BLURRED = 0.12  # Clusters that are no sharper are accidents of a chain.


class Rung(NamedTuple):
    """What the pilot found at one power, as means over the views and over pairs of draws from different chains.

    Attributes:
        shared: the mutual information between the two partitions.
        disputed: the variation of information between them.
        wavering: the same between draws of one chain. What `disputed` has beyond it is the chains' disagreement.
        clusters: each view's number of clusters in the point estimate, without those of one entity.
    """

    power: float
    shared: float
    disputed: float
    wavering: float
    clusters: tuple[int, ...]

    @property
    def sharpness(self) -> float:
        """From 0 to 1. The constant makes it 0, rather than 0 / 0, where all entities share a cluster."""
        disagreement = max(0.0, self.disputed - self.wavering)
        return self.shared / (self.shared + self.disputed + _DISCORD * disagreement + 0.05)


def choose_power(pilots: Pilots, plan: Plan, views: Sequence[str]) -> float:
    """One power for all these views."""
    ladder = _Ladder(pilots, plan, views)
    return confirm(ladder.descend(), ladder.afresh).power


def confirm(rungs: list[Rung], afresh: Callable[[float], Rung]) -> Rung:
    """`choose`, with each choice measured again by longer chains, until one stands or the trials are spent."""
    tried: list[Rung] = []
    for _ in range(_TRIALS):
        if (chosen := choose(rungs)) in tried or len(rungs) == 1:
            return chosen
        place, trial = rungs.index(chosen), afresh(chosen.power)
        tried.append(trial)
        if place == 0 or not erases(trial, rungs):
            rungs = [*rungs[:place], trial, *rungs[place + 1 :]]
        elif rungs[place - 1] in tried:
            rungs = rungs[:place]
        else:  # The clusters had outlasted their power, so the one above is the likeliest to have them.
            rungs = [*rungs[: place - 1], chosen._replace(power=rungs[place - 1].power)]
    return choose([rung for rung in rungs if rung in tried] or rungs)


def erases(rung: Rung, others: Sequence[Rung]) -> bool:
    """Whether it has lost groups that one of the others finds."""
    return any(each.sharpness > _BLURRED and rung.shared < _KEPT * each.shared for each in others)


def choose(rungs: Sequence[Rung]) -> Rung:
    """A power that finds as many clusters as the best does, or the fewest if none is sharp.

    The best has sharp clusters, keeps most of the information, and is low. If the highest such power is nearly 1, the
    kernel fits. Otherwise the middle one is furthest from those at which a cluster comes or goes, where chains are
    slow to agree.
    """
    if sharp := [rung for rung in rungs if rung.sharpness > _BLURRED]:
        most = max(rung.shared for rung in sharp)
        best = max(sharp, key=lambda rung: rung.sharpness * math.sqrt(rung.shared / most) - _THRIFT * rung.power)
    else:
        best = min(rungs, key=lambda rung: (sum(rung.clusters), rung.disputed))
    alike = [each for each in rungs if each.clusters == best.clusters]
    calm = [each for each in alike if each.disputed <= best.disputed + _RESTLESS]
    return calm[0] if alike[0].power >= _NEARLY_ONE else calm[(len(calm) - 1) // 2]


class _Ladder:
    """Two chains on some of the rows.

    It has a seed of its own, so that runs with different seeds sample the same posterior and can be joined.
    """

    def __init__(self, pilots: Pilots, plan: Plan, views: Sequence[str]) -> None:
        rng, *self.streams = streams(0, 3)
        self.plan = plan if plan.n <= _ROWS else plan.subset(np.sort(rng.choice(plan.n, _ROWS, replace=False)))
        self.views, self.pilots = views, pilots
        self.last_labels: dict[float, np.ndarray] = {}

    def descend(self) -> list[Rung]:
        """Each chain goes on from its labels at the power before, until groups are lost or nothing is left to gain."""
        rungs = [self._visit(LADDER[0], [None, None], *_FIRST)]
        for higher, power in pairwise(LADDER):
            last = rungs[-1]
            settled = max(last.clusters) <= 1 and (last.disputed <= _RESTLESS or len(rungs) > 2)
            if settled or last.shared >= _SHARP * (last.shared + last.disputed):
                break
            if erases(rung := self._visit(power, list(self.last_labels[higher]), *_NEXT), rungs):
                break
            rungs.append(rung)
        return rungs

    def afresh(self, power: float) -> Rung:
        """On the way down, groups can outlast the power that supports them. So start as a run does, and wait."""
        return self._visit(power, [None, None], *_AFRESH)

    def _visit(self, power: float, starts: Sequence[np.ndarray | None], warmup: int, thin: int) -> Rung:
        run = partial(_run, self.pilots, self.plan.with_power(self.views, power), warmup, thin)
        labels = np.array(self.pilots.each(f"Trying the power {power}", run, starts, self.streams))
        self.last_labels[power] = labels[:, -1]
        return _measure(power, labels[:, :, [list(self.plan.parts).index(name) for name in self.views]])


def _run(pilots: Pilots, plan: Plan, warmup: int, thin: int, labels: np.ndarray | None, rng: Generator) -> np.ndarray:
    """(draw, view, entity) labels."""
    given = {} if labels is None else dict(zip(plan.parts, labels, strict=True))
    pilot = pilots.begin(plan, {name: np.unique(own, return_inverse=True)[1] for name, own in given.items()}, rng)
    pilot.sweep(warmup)
    return np.array([list(pilot.sweep(thin).values()) for _ in range(_DRAWS)])


def _entropy(labels: np.ndarray) -> float:
    shares = np.unique(labels, return_counts=True)[1] / len(labels)
    return float(-(shares * np.log(shares)).sum())


def _information(first: np.ndarray, second: np.ndarray) -> tuple[float, float]:
    """The mean mutual information and variation of information between two (draw, view, entity) arrays."""
    pairs = list(zip(*(each.reshape(-1, each.shape[-1]).astype(np.int64) for each in (first, second)), strict=True))
    apart = np.mean([_entropy(one) + _entropy(other) for one, other in pairs])
    joint = np.mean([_entropy(one * (other.max() + 1) + other) for one, other in pairs])
    return float(apart - joint), float(2 * joint - apart)


def _measure(power: float, labels: np.ndarray) -> Rung:
    """From (chain, draw, view, entity) labels."""
    estimates = (partitions.estimate(np.concatenate(own), starts=2) for own in np.moveaxis(labels, 2, 0))
    clusters = tuple(int((np.bincount(estimate) > 1).sum()) for estimate in estimates)
    return Rung(power, *_information(*labels), _information(*np.split(labels, 2, axis=1))[1], clusters)
