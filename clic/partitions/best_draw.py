"""Find whether any draw has a lower expected loss than an estimate.

Scoring every draw against every other is quadratic, so with many draws the hopeless ones are screened out
first, by a sequential test. Sample a judge d with probability proportional to weight(d) * loss(d, estimate).
For a draw c that beats the estimate, the ratio loss(d, c) / loss(d, estimate) is non-negative with a mean
below 1. So the product of (1 - STAKE + STAKE * ratio) over judges is a supermartingale, and by Ville's
inequality it ever reaches 1 / RISK with probability at most RISK. Only a draw whose product does is dropped.
The bound assumes nothing about the draws, and of the loss only that it is not negative.
"""

import math

import numpy as np

from clic.partitions.labels import blocks
from clic.partitions.objective import TableObjective
from clic.partitions.pairs import PairObjective

RISK = 1e-9
EXHAUSTIVE_WORK = 200_000_000  # distinct draws squared, times entities
_STAKE = 0.9
_JUDGES = 32  # in the first round


def _screen(objective: TableObjective, estimate: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The draws that might beat `estimate`."""
    draws = objective.draws
    own = objective.losses(estimate[None])[0].clip(0)
    chances = own * draws.weights
    if not chances.any():
        return np.arange(0)
    alive, evidence, spent = np.arange(draws.size), np.zeros(draws.size), 0
    while len(alive) and spent < draws.size / 2:
        judges = rng.choice(draws.size, max(_JUDGES, spent // 2), p=chances / chances.sum())
        panel = objective.subset(judges, np.ones(len(judges)))
        for rows in blocks(len(alive), max(len(judges), draws.n // 16)):
            ratios = panel.losses(draws.by_draw[alive[rows]]).clip(0) / own[judges]
            evidence[alive[rows]] += np.log1p(_STAKE * (ratios - 1)).sum(axis=1)
        alive = alive[evidence[alive] < -math.log(RISK)]
        spent += len(judges)
    return alive


def better_draw(
    objective: TableObjective | PairObjective, estimate: np.ndarray, rng: np.random.Generator
) -> np.ndarray | None:
    """The draw of least expected loss, if it beats `estimate`."""
    draws = objective.draws
    rivals = np.arange(draws.size)
    if isinstance(objective, TableObjective) and draws.size**2 * draws.n > EXHAUSTIVE_WORK:
        rivals = _screen(objective, estimate, rng)
    best, least = None, objective.expected(estimate[None])[0]
    for rows in blocks(len(rivals), max(draws.size, draws.n // 16)):
        values = objective.expected(draws.by_draw[rivals[rows]])
        if values.min() < least:
            best, least = draws.by_draw[rivals[rows][values.argmin()]], values.min()
    return best
