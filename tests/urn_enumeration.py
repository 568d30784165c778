"""The exact posterior of a few entities under a tree of views, in the manner of `enumeration`.

An edge is (parent, child, weighted). The views that are no child are drawn together, as a product centered process.
"""

import itertools
import math
from collections import Counter
from functools import cache

import numpy as np
from scipy.special import roots_jacobi

from tests.enumeration import allowed, evidence, partitions, rand_index, rising, root_probability, stirling

NODES = 10


@cache
def beta_nodes(first, second):
    if second == 0:
        return np.ones(1), np.ones(1)
    nodes, weights = roots_jacobi(NODES, second - 1, first - 1)
    return (nodes + 1) / 2, weights / weights.sum()


@cache
def dirichlet_mean(shapes, rest, terms):
    """E prod (rho q_k)^r / rising(rho q_k, n) over `terms` (k, rho, r, n), for (q, remainder) ~ Dirichlet."""
    left, mass = np.ones(1), np.ones(1)
    for k, shape in enumerate(shapes):
        nodes, weights = beta_nodes(shape, sum(shapes[k + 1 :]) + rest)
        q, mass, left = (
            np.outer(left, nodes).ravel(),
            np.outer(mass, weights).ravel(),
            np.outer(left, 1 - nodes).ravel(),
        )
        for _, rho, roots, size in (term for term in terms if term[0] == k):
            mass = mass * (rho * q) ** roots / rising(rho * q, size)
    return mass.sum()


def view_probability(margin, gamma, most, terms):
    share = gamma / most if most else 0.0
    shapes, rest = tuple(share + margin[k] for k in sorted(margin)), share * (most - len(margin)) if most else gamma
    mean = dirichlet_mean(shapes, rest, tuple(terms)) if terms else 1.0
    return root_probability(list(margin.values()), gamma, most) * mean


def prior_probability(labels, edges, rhos, gammas, components):
    """`rhos` has the first urn's, then each edge's."""
    top = [v for v in range(len(labels)) if v not in [child for _, child, _ in edges]]
    urns = [(None, top, False), *((parent, [child], weighted) for parent, child, weighted in edges)]
    tables = []
    for urn, (parent, drawn, _) in enumerate(urns):
        groups = [0] * len(labels[0]) if parent is None else labels[parent]
        tables += [(urn, *each) for each in Counter(zip(groups, *(labels[v] for v in drawn), strict=True)).items()]
    total = 0.0
    for roots in itertools.product(*(range(1, size + 1) for *_, size in tables)):
        term, margins, terms, in_group, sizes = (
            1.0,
            [Counter() for _ in labels],
            [[] for _ in labels],
            Counter(),
            Counter(),
        )
        for (urn, (group, *outcome), size), count in zip(tables, roots, strict=True):
            term *= stirling(size, count)
            in_group[urn, group] += count
            sizes[urn, group] += size
            for v, k in zip(urns[urn][1], outcome, strict=True):
                margins[v][k] += count
        for (urn, group), count in in_group.items():
            parent, _, weighted = urns[urn]
            if weighted:
                terms[parent].append((group, rhos[urn], count, sizes[urn, group]))
            else:
                term *= rhos[urn] ** count / rising(rhos[urn], sizes[urn, group])
        total += term * math.prod(map(view_probability, margins, gammas, components, terms))
    return total


def posterior(views, edges, grid):
    """As `enumeration.posterior`, with each rho uniform on `grid`; "rho_means" has every urn's."""
    n, gammas, components = len(views[0]["y"]), [v["gamma"] for v in views], [v["components"] for v in views]
    spaces = [{p: evidence(view, p) * allowed(view, p) for p in partitions(n, view["components"])} for view in views]
    states, settings = list(itertools.product(*spaces)), list(itertools.product(grid, repeat=1 + len(edges)))
    prior = np.array([[prior_probability(s, edges, rhos, gammas, components) for rhos in settings] for s in states])
    assert np.allclose(prior.sum(axis=0), 1, atol=1e-4)
    joint = prior * np.array([math.prod(map(dict.get, spaces, s)) for s in states])[:, None]
    joint /= joint.sum()
    mass, rho_means, summaries = joint.sum(axis=1), joint.sum(axis=0) @ np.array(settings), []
    for labels in np.transpose(states, (1, 0, 2)):
        similarity = np.tensordot(mass, labels[:, :, None] == labels[:, None, :], 1)
        summaries.append({"n_clusters": np.bincount(labels.max(axis=1), mass, minlength=n), "similarity": similarity})
    pairs = itertools.combinations(range(len(views)), 2)
    rand = {f"{u},{v}": mass @ [rand_index(s[u], s[v]) for s in states] for u, v in pairs}
    return {"rho_mean": rho_means[0], "rho_means": rho_means, "rand_mean": rand, "views": summaries}
