"""A problem small enough to enumerate: two Gaussian views of five entities, clear only in the second."""

import itertools
import math
from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np
from scipy import special, stats

import clic
from clic.plugin import RhoUpdater
from clic_plugins.kernels import Gaussian

DATA = {"x1": [-0.3, 0.2, -0.1, 0.3, 0.1], "x2": [-2.1, -1.9, 2.0, 2.2, -2.0]}
QUANTITIES = ("P(entities 0 and 2 together in view 1)", "The same in view 2", "Mean Rand index")

Partition = tuple[int, ...]
Prior = Callable[[Partition, Partition], float]


def _exponential_rule(points: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights for a mean under Gamma(1, 1), evenly spaced on the log scale."""
    nodes = np.exp(np.linspace(-12, 3.5, points))
    weights = stats.expon.pdf(nodes) * nodes
    return nodes, weights / weights.sum()


def model(rho: RhoUpdater, gammas: Sequence[float], components: Sequence[int]) -> clic.Model:
    kernel = Gaussian("shared", standardize=False)
    views = zip(DATA, gammas, components, strict=True)
    return clic.Model({view: clic.View((view,), kernel, gamma, most) for view, gamma, most in views}, rho)


def quantities(labels: np.ndarray) -> np.ndarray:
    """(draw, quantity), from labels (draw, view, entity)."""
    first, second = np.triu_indices(labels.shape[2], 1)
    together = labels[:, :, first] == labels[:, :, second]
    return np.column_stack([labels[:, :, 0] == labels[:, :, 2], (together[:, 0] == together[:, 1]).mean(axis=1)])


def _partitions(n: int, most: int) -> list[Partition]:
    found: list[Partition] = [(0,)]
    for _ in range(n - 1):
        found = [(*labels, k) for labels in found for k in range(min(max(labels) + 2, most))]
    return found


def _evidence(values: Sequence[float], labels: Partition) -> float:
    """The density of a view's data, with N(0, 1) means and a Gamma(1, 1) precision integrated out."""
    precisions, weights = _exponential_rule(200)
    spectrum, axes = np.linalg.eigh(np.equal.outer(labels, labels).astype(float))
    return float(weights @ stats.norm.pdf(values @ axes, 0, np.sqrt(spectrum + 1 / precisions[:, None])).prod(axis=1))


def clic_prior(rho: float | None, gammas: Sequence[float], components: Sequence[int]) -> Prior:
    """The model's prior, with rho fixed or, for None, integrated over Gamma(1, 1)."""
    nodes, weights = _exponential_rule(32) if rho is None else (np.array([rho]), np.ones(1))
    known: dict[tuple[tuple[int, ...], ...], float] = {}

    def probability(first: Partition, second: Partition) -> float:
        # Only the contingency table matters, and not the order of its rows or columns.
        rows = sorted(stats.contingency.crosstab(first, second).count.tolist())
        table = tuple(sorted(zip(*rows, strict=True)))
        if table not in known:
            logs = [clic.prior.log_probability([first, second], node, gammas, components) for node in nodes]
            known[table] = float(weights @ np.exp(logs))
        return known[table]

    return probability


def symmetric_prior(rho: float, gammas: Sequence[float], components: Sequence[int]) -> Prior:
    """The prior whose label weights are rho * gamma_1 * gamma_2 / (L_1 * L_2) + n_k, up to a constant."""
    weight = rho * math.prod(gammas) / math.prod(components)

    def probability(first: Partition, second: Partition) -> float:
        labellings = math.perm(components[0], max(first) + 1) * math.perm(components[1], max(second) + 1)
        return labellings * special.poch(weight, list(Counter(zip(first, second, strict=True)).values())).prod()

    return probability


def posterior_means(prior: Prior, components: Sequence[int]) -> np.ndarray:
    one, two = (
        {labels: _evidence(values, labels) for labels in _partitions(len(values), most)}
        for values, most in zip(DATA.values(), components, strict=True)
    )
    pairs = list(itertools.product(one, two))
    return np.average(quantities(np.array(pairs)), axis=0, weights=[prior(a, b) * one[a] * two[b] for a, b in pairs])
