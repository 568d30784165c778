"""The prior probability of partitions (Theorem 2), on the log scale.

With r_k roots in each occupied cell k of n_k entities, r in all, and r_vj in cluster j of view v,

    P = sum over root counts of  rho^r / rising(rho, n) * prod_k |s(n_k, r_k)| * prod_v P(root partition v),
    P(root partition v) = opening(K_v) * prod_j rising(1 + gamma_v / L_v, r_vj - 1) / rising(gamma_v, r),
    opening(K) = prod over j < K of gamma_v * (1 - j / L_v).
"""

import math
from typing import Any

import numpy as np

from clic.errors import ClicError
from clic.partitions.labels import as_partition
from clic.prior.root_sums import joint_sums, log_stirling, marginal_sums, plan
from clic.prior.settings import Margin, as_margins, as_rho

MAX_ENTITIES = 10_000


def _as_partitions(partitions: Any) -> np.ndarray:
    """(view, entity), from one partition or several."""
    try:
        views = list(partitions.to_numpy() if hasattr(partitions, "to_numpy") else partitions)
    except TypeError:
        raise ClicError(f"partitions must be a list of labels, or one for each view, not {partitions!r}.") from None
    if not views or not np.iterable(views[0]):
        return as_partition(views, name="partitions")[None]
    n = len(as_partition(views[0], name="partitions[0]"))
    return np.array([as_partition(labels, n, f"partitions[{view}]") for view, labels in enumerate(views)])


def _log_rising(x: float, n: int) -> np.ndarray:
    """log(x * (x + 1) * ...) with 0 to n factors. Differences of log-gammas would cancel for a large x."""
    return np.concatenate([[0.0], np.cumsum(np.log(x + np.arange(n)))])


def _log_opening(margin: Margin, clusters: int) -> float:
    return clusters * math.log(margin.gamma) + float(np.log1p(-margin.share * np.arange(clusters)).sum())


def log_probability(partitions: Any, rho: float, gammas: Any, components: Any = None) -> float:
    """The log prior probability of `partitions`: joint for labels (view, entity), marginal for one partition.

    It is -inf if a view has more clusters than components. A sum over root counts that is too large to
    compute exactly is refused; docs/prior.md gives the limits.
    """
    labels = _as_partitions(partitions)
    (views, n), rho = labels.shape, as_rho(rho)
    margins = as_margins(gammas, components, views)
    counts = [int(each) + 1 for each in labels.max(axis=1)]
    if any(count > (margin.components or n) for margin, count in zip(margins, counts, strict=True)):
        return -math.inf
    # cluster_weights[v][r - 1] belongs to a cluster with r roots, and total_weights[r] to r roots in all.
    cluster_weights = [_log_rising(1 + margin.gamma * margin.share, n) for margin in margins]
    total_weights = sum(map(_log_opening, margins, counts)) - np.sum(
        [_log_rising(margin.gamma, n) for margin in margins], axis=0
    )
    if rho == math.inf:  # Every entity is a root.
        within = (weights[np.bincount(view) - 1].sum() for weights, view in zip(cluster_weights, labels, strict=True))
        return float(total_weights[n] + sum(within))
    if n > MAX_ENTITIES:
        raise ClicError(
            f"The prior probability is computed for at most {MAX_ENTITIES:,} entities, not {n:,}. "
            "Use a subset of the entities: the prior of a subset is the same model."
        )
    cells, sizes = np.unique(labels.T, axis=0, return_counts=True)
    if views == 1:
        sums = marginal_sums(sizes, log_stirling(sizes), cluster_weights[0])
    else:
        steps = plan(cells, sizes)
        sums = joint_sums(cells, steps, log_stirling(sizes), cluster_weights)
    roots = np.arange(len(cells), n + 1)
    terms = sums + roots * math.log(rho) + total_weights[roots]
    return float(np.logaddexp.reduce(terms) - _log_rising(rho, n)[n])
