"""Exact CLIC prior and posterior for a handful of entities, by enumerating partitions.

Slow and plain on purpose: it shares no code and no algorithm with a sampler, so it can judge one.
`data/cases.json` holds its results for eight problems.
"""

import itertools
import math
from collections import Counter
from functools import cache

import numpy as np
from scipy import stats
from scipy.special import gammaln


def partitions(n, most=None):
    """Every partition of n entities, as labels numbered by first appearance."""
    found = [(0,)]
    for _ in range(n - 1):
        found = [(*p, k) for p in found for k in range(max(p) + 2)]
    return [p for p in found if most is None or max(p) < most]


@cache
def stirling(n, m):
    """Unsigned Stirling number of the first kind."""
    if n == 0 or m == 0:
        return int(n == m)
    return (n - 1) * stirling(n - 1, m) + stirling(n - 1, m - 1)


def rising(x, n):
    return math.prod(x + i for i in range(n))


def root_probability(sizes, gamma, components):
    """Probability of one root partition: CRP, or Dirichlet-multinomial with `components`."""
    if components is None:
        weight = math.prod(gamma * math.factorial(s - 1) for s in sizes)
    else:
        weight = math.perm(components, len(sizes)) * math.prod(rising(gamma / components, s) for s in sizes)
    return weight / rising(gamma, sum(sizes))


def prior_polynomial(labels, gammas, components):
    """Coefficients a with P(partitions | rho) = sum_r a[r] rho^r / rising(rho, n)."""
    cells = Counter(zip(*labels, strict=False))
    a = np.zeros(len(labels[0]) + 1)
    for roots in itertools.product(*(range(1, size + 1) for size in cells.values())):
        term = math.prod(stirling(size, r) for size, r in zip(cells.values(), roots, strict=False))
        for v, (gamma, most) in enumerate(zip(gammas, components, strict=False)):
            margin = Counter()
            for cell, r in zip(cells, roots, strict=False):
                margin[cell[v]] += r
            term *= root_probability(list(margin.values()), gamma, most)
        a[sum(roots)] += term
    return a


def prior_probability(labels, rho, gammas, components):
    a = prior_polynomial(labels, gammas, components)
    return float(np.polyval(a[::-1], rho) / rising(rho, len(labels[0])))


def gamma_nodes(shape, rate):
    """Quadrature nodes and weights for a Gamma(shape, rate) prior."""
    nodes = np.exp(np.linspace(-25, 6, 700))
    weights = stats.gamma.pdf(nodes, shape, scale=1 / rate) * nodes
    return nodes, weights / weights.sum()


def rho_nodes(rho):
    if "fixed" in rho:
        return np.array([rho["fixed"]]), np.ones(1)
    if "grid" in rho:
        return np.array(rho["grid"], float), np.full(len(rho["grid"]), 1 / len(rho["grid"]))
    return gamma_nodes(*rho["gamma"])


def normal_evidence(columns, covariance):
    """Density of zero-mean columns with covariance + I / precision, precision ~ Gamma(1, 1)."""
    precisions, weights = gamma_nodes(1.0, 1.0)
    values, vectors = np.linalg.eigh(covariance)
    variances = np.clip(values, 0, None) + 1 / precisions[:, None]
    squares = ((vectors.T @ columns) ** 2).sum(axis=1)
    log_density = -0.5 * (columns.shape[1] * np.log(2 * np.pi * variances) + squares / variances).sum(axis=1)
    return float(weights @ np.exp(log_density))


def evidence(view, partition):
    """Marginal likelihood of one view given its partition; None in `y` is a missing value."""
    seen = [i for i, value in enumerate(view["y"]) if value is not None]
    y = np.array([view["y"][i] for i in seen])
    labels = np.array(partition)[seen]
    together = (labels[:, None] == labels).astype(float)
    if view["kernel"] == "gaussian":
        return normal_evidence(y.reshape(len(y), -1), together)
    if view["kernel"] == "regression":
        x = np.array(view["x"])[seen]
        return normal_evidence(y[:, None], together * np.outer(x, x))
    if view["kernel"] == "spike_slab":
        return sum(spike_and_slab_evidence(view, partition))
    if view["kernel"] == "categorical":
        levels = sorted(set(y))
        counts = np.array([[np.sum((labels == k) & (y == level)) for level in levels] for k in set(labels)])
        return math.exp(
            (gammaln(len(levels)) - gammaln(len(levels) + counts.sum(1)) + gammaln(1 + counts).sum(1)).sum()
        )
    raise ValueError(view["kernel"])


def spike_and_slab_evidence(view, partition):
    """Joint density of y and (every slope zero, slopes free), each with prior probability 1/2."""
    labels, x, y = np.array(partition), np.array(view["x"]), np.array(view["y"])[:, None]
    together = (labels[:, None] == labels).astype(float)
    return normal_evidence(y, together) / 2, normal_evidence(y, together * (1 + np.outer(x, x))) / 2


def allowed(view, partition):
    """Whether it has the view's number of `clusters`, and keeps its `known` classes together and apart."""
    pairs = {(name, k) for name, k in zip(view.get("known", ()), partition, strict=False) if name}
    whole = len(pairs) == len({name for name, _ in pairs}) == len({k for _, k in pairs})
    return whole and view.get("clusters") in (None, max(partition) + 1)


def rand_index(a, b):
    pairs = list(itertools.combinations(range(len(a)), 2))
    return sum((a[i] == a[j]) == (b[i] == b[j]) for i, j in pairs) / len(pairs)


def posterior(case):
    """Posterior summaries of one case of cases.json."""
    views = case["views"]
    n = len(views[0]["y"])
    gammas, components = [v["gamma"] for v in views], [v["components"] for v in views]
    spaces = [[p for p in partitions(n, view["components"]) if allowed(view, p)] for view in views]
    evidences = [{p: evidence(view, p) for p in space} for view, space in zip(views, spaces, strict=False)]
    rhos, rho_weights = rho_nodes(case["rho"])
    powers = rhos[:, None] ** np.arange(n + 1) * (rho_weights / rising(rhos, n))[:, None]
    states = list(itertools.product(*spaces))
    joint = np.array(
        [
            powers
            @ prior_polynomial(s, gammas, components)
            * math.prod(e[p] for e, p in zip(evidences, s, strict=False))
            for s in states
        ]
    )
    joint /= joint.sum()
    mass = joint.sum(axis=1)
    result = {"rho_mean": float(joint.sum(axis=0) @ rhos), "rand_mean": {}, "views": []}
    for u, v in itertools.combinations(range(len(views)), 2):
        result["rand_mean"][f"{u},{v}"] = float(mass @ [rand_index(s[u], s[v]) for s in states])
    for v, view in enumerate(views):
        labels = np.array([s[v] for s in states])
        summary = {
            "n_clusters": np.bincount(labels.max(axis=1), mass, minlength=n).round(6).tolist(),
            "similarity": np.tensordot(mass, labels[:, :, None] == labels[:, None, :], 1).round(6).tolist(),
        }
        if view["kernel"] == "spike_slab":
            null = {p: spike_and_slab_evidence(view, p)[0] / evidences[v][p] for p in spaces[v]}
            summary["null_probability"] = float(mass @ [null[s[v]] for s in states])
        result["views"].append(summary)
    return result
