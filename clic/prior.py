"""The CLIC prior on partitions, with no data. See docs/prior.md.

`gammas` and `components` hold gamma_v and L_v: one value for every view, or one for each. A view whose
`components` is None is untruncated. `rho` may be `math.inf`, which makes the views independent.
"""

import math
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from clic.errors import ClicError
from clic.limits import MAX_ENTITIES, require_memory
from clic.partitions.labels import as_partition, blocks, canonical
from clic.validation import as_integer, as_number

__all__ = ["expected_rand", "log_probability", "n_clusters", "rho_for_rand", "sample"]


# Check the prior's arguments.

_MOST_COMPONENTS = 10**15


class Margin(NamedTuple):
    """The prior of one view's root partition."""

    gamma: float
    components: int | None

    @property
    def share(self) -> float:
        """1 / L, which is 0 without truncation."""
        return 1 / self.components if self.components else 0.0


def as_rho(rho: Any) -> float:
    rho = _unwrap(rho)
    if isinstance(rho, Real) and rho == math.inf:
        return math.inf
    return as_number(rho, "rho", positive=True)


def as_margin(gamma: Any, components: Any) -> Margin:
    most = None if components is None else as_integer(_unwrap(components), "components", 1, _MOST_COMPONENTS)
    return Margin(as_number(_unwrap(gamma), "gamma", positive=True), most)


def _unwrap(value: Any) -> Any:
    """The number in an array with no dimensions, such as a posterior mean."""
    return value.item() if getattr(value, "shape", None) == () else value


def _listed(value: Any) -> list[Any] | None:
    value = _unwrap(value)
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping) else None


def as_margins(gammas: Any, components: Any, views: int | None = None) -> list[Margin]:
    """One `Margin` a view. Without `views`, there are as many as the lists have values, or else two."""
    lists = {"gammas": _listed(gammas), "components": _listed(components)}
    if views is None:
        views = next((len(values) for values in lists.values() if values), 2)
    for name, values in lists.items():
        if values is not None and len(values) != views:
            raise ClicError(f"{name} must be one value, or {views} (one for each view), but has {len(values)}.")
    pairs = zip(lists["gammas"] or [gammas] * views, lists["components"] or [components] * views, strict=True)
    return [as_margin(*pair) for pair in pairs]


def root_chances(n: int, rho: float) -> np.ndarray:
    """The probability rho / (rho + i) that entity i, from 0, is a root: it copies no earlier entity."""
    return np.ones(n) if rho == math.inf else rho / (rho + np.arange(n))


# The prior distribution of one view's number of clusters.

_MOST_COUNTED = 1_000_000  # entities
_NEGLIGIBLE = 1e-300


class _Count:
    """The distribution of a count that starts at 1 and grows by single steps; it is zero outside `support`."""

    def __init__(self, n: int) -> None:
        self.distribution = np.zeros(n + 2)
        self.distribution[1] = 1.0
        self.support = slice(1, 2)

    def step(self, grow: Any, stay: Any) -> None:
        distribution, low, high = self.distribution, self.support.start, self.support.stop
        grown = distribution[low:high] * grow
        distribution[low:high] *= stay
        distribution[low + 1 : high + 1] += grown
        while distribution[low] < _NEGLIGIBLE:
            distribution[low], low = 0.0, low + 1
        while distribution[high] < _NEGLIGIBLE:
            distribution[high], high = 0.0, high - 1
        self.support = slice(low, high + 1)


def n_clusters(n: int, rho: float, gamma: float, components: int | None = None) -> np.ndarray:
    """P(K = 1), ..., P(K = n) for the number of clusters K among `n` entities in one view.

    P(K = m) = sum over w of P(w roots among n entities | rho) * P(m clusters among w roots | gamma).
    """
    n, rho, margin = as_integer(n, "n", 1, _MOST_COUNTED), as_rho(rho), as_margin(gamma, components)
    roots = _Count(n)
    for i, chance in enumerate(root_chances(n, rho)[1:], 1):
        roots.step(chance, i / (rho + i))
    # The share of gamma that the components occupied by k clusters hold.
    taken = np.arange(n + 2) / margin.components if margin.components else np.zeros(n + 2)
    clusters, result = _Count(n), np.zeros(n + 2)
    for w in range(1, roots.support.stop):
        support, total = clusters.support, margin.gamma + w
        result[support] += roots.distribution[w] * clusters.distribution[support]
        clusters.step(margin.gamma * (1 - taken[support]) / total, (w + margin.gamma * taken[support]) / total)
    return result[1 : n + 1]


# The prior's expected Rand index between two views (Theorem 3), and its inverse.


def tie_probability(gamma: Any, share: Any) -> Any:
    """s = (1 + gamma / L) / (1 + gamma), that two roots share a cluster in one view. `share` is 1 / L."""
    return (1 + gamma * share) / (1 + gamma)


def rand_given_ties(rho: Any, first: Any, second: Any) -> Any:
    """`expected_rand` from two views' tie probabilities, for numbers or arrays. At rho = inf it is tau0."""
    nu = 1 / (1 + rho)
    return nu + (1 - nu) * (first * second + (1 - first) * (1 - second))


def expected_rand(rho: float, gammas: Any, components: Any = None) -> float:
    """E[Rand] = nu + (1 - nu) * tau0 for a pair of views, with nu = 1 / (1 + rho)."""
    return rand_given_ties(as_rho(rho), *(tie_probability(m.gamma, m.share) for m in as_margins(gammas, components, 2)))


def rho_for_rand(rand: float, gammas: Any, components: Any = None) -> float:
    """The rho at which `expected_rand` is `rand`: `math.inf` at the value for independent views."""
    rand, least = as_number(rand, "rand"), expected_rand(math.inf, gammas, components)
    if least == 1:
        raise ClicError("These views always agree, so the expected Rand index is 1 whatever rho is.")
    if math.isclose(rand, least, rel_tol=1e-15):
        return math.inf
    if not least < rand < 1:
        raise ClicError(
            f"No rho gives an expected Rand index of {rand!r}. With these gammas and components, choose one "
            f"from {least:.6g} (independent views) up to, but not including, 1."
        )
    return (1 - rand) / (rand - least)


# Log sums over the cells' root counts, for each total number of roots.
#
# Every occupied cell has at least one root, so the sums run over the extra ones: entry x of a result belongs
# to (number of cells + x) roots in all.

MAX_TERMS = 20_000_000

Cluster = tuple[int, int]  # (view, label)


def log_stirling(sizes: np.ndarray) -> dict[int, np.ndarray]:
    """For each size m, log |s(m, r)| for r from 1 to m."""
    wanted, rows, row = set(sizes.tolist()), {}, np.zeros(1)
    for m in range(1, max(wanted) + 1):
        if m in wanted:
            rows[m] = row
        row = np.logaddexp(np.append(row + math.log(m), -np.inf), np.append(-np.inf, row))
    return rows


def marginal_sums(sizes: np.ndarray, stirling: dict[int, np.ndarray], weights: np.ndarray) -> np.ndarray:
    """With one view the cells are the clusters, and the sum is a convolution."""
    sums = np.zeros(1)
    for size in np.sort(sizes)[::-1]:
        shorter, longer = sorted((sums, stirling[size] + weights[:size]), key=len)
        sums = np.full(len(shorter) + len(longer) - 1, -np.inf)
        for shift, value in enumerate(shorter):
            window = sums[shift : shift + len(longer)]
            np.logaddexp(window, longer + value, out=window)
    return sums


class Step(NamedTuple):
    size: int
    clusters: list[Cluster]  # those that the cell lies in
    finished: list[Cluster]  # those of them with no later cell


def _steps(cells: np.ndarray, sizes: np.ndarray, leading: int) -> list[Step]:
    """The cells that can have extra roots, taking the clusters of the view `leading` one at a time."""
    order = [cell for cell in np.argsort(cells[:, leading], kind="stable") if sizes[cell] > 1]
    clusters = [list(enumerate(cells[cell].tolist())) for cell in order]
    last = {cluster: index for index, each in enumerate(clusters) for cluster in each}
    return [
        Step(int(sizes[cell]), each, [cluster for cluster in each if last[cluster] == index])
        for index, (cell, each) in enumerate(zip(order, clusters, strict=True))
    ]


def _terms(steps: list[Step]) -> int:
    """A bound on the terms that `joint_sums` forms; counting stops once it is past the limit."""
    spans: dict[Cluster, int] = {}
    states, terms, finished_span = 1, 0, 1
    for size, clusters, finished in steps:
        if (terms := terms + states * size) > MAX_TERMS:
            break
        for cluster in clusters:
            spans[cluster] = spans.get(cluster, 1) + size - 1
        for cluster in finished:
            span = spans.pop(cluster)
            finished_span += span - 1 if cluster[0] == 0 else 0
        states = min(states * size, finished_span * math.prod(spans.values()))
    return terms


def plan(cells: np.ndarray, sizes: np.ndarray) -> list[Step]:
    """The cheapest order of the cells. A sum past the limit is refused before any of it is done."""
    steps = min((_steps(cells, sizes, view) for view in range(cells.shape[1])), key=_terms)
    if _terms(steps) > MAX_TERMS:
        raise ClicError(
            f"The joint probability of these partitions ({sizes.sum():,} entities in {len(cells):,} cells) "
            f"is a sum of more than {MAX_TERMS:,} terms, which is the limit. Use fewer entities, or pass one "
            "partition for its marginal probability."
        )
    return steps


def _pool(columns: list[np.ndarray], values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One position for each different row of `columns`, and the log sum of the values of its equals."""
    key = np.zeros(len(values), np.int64)
    for column in columns:
        key = key * (int(column.max()) + 1) + column
        if key.max() > 1 << 47:  # The next column could overflow.
            key = np.unique(key, return_inverse=True)[1]
    order = np.argsort(key, kind="stable")
    starts = np.flatnonzero(np.diff(key[order], prepend=-1))
    return order[starts], np.logaddexp.reduceat(values[order], starts)


def joint_sums(
    cells: np.ndarray, steps: list[Step], stirling: dict[int, np.ndarray], weights: list[np.ndarray]
) -> np.ndarray:
    """Add one cell at a time, pooling the terms that agree on the total and on every unfinished cluster."""
    fewest = {
        (view, label): int(count)
        for view, labels in enumerate(cells.T)
        for label, count in enumerate(np.bincount(labels))
    }
    varying = {cluster for step in steps for cluster in step.clusters}
    values = np.full(1, math.fsum(weights[c[0]][count - 1] for c, count in fewest.items() if c not in varying))
    total = np.zeros(1, np.int16)
    extras: dict[Cluster, np.ndarray] = {}
    for size, clusters, finished in steps:
        added = np.tile(np.arange(size, dtype=np.int16), len(values))
        values = np.add.outer(values, stirling[size]).ravel()
        total = total.repeat(size) + added
        extras = {cluster: column.repeat(size) for cluster, column in extras.items()}
        for cluster in clusters:
            extras[cluster] = extras.get(cluster, 0) + added
        for cluster in finished:
            values += weights[cluster[0]][fewest[cluster] - 1 + extras.pop(cluster)]
        kept, values = _pool([total, *extras.values()], values)
        total, extras = total[kept], {cluster: column[kept] for cluster, column in extras.items()}
    return values


# The prior probability of partitions (Theorem 2), on the log scale.
#
# With r_k roots in each occupied cell k of n_k entities, r in all, and r_vj in cluster j of view v,
#
#     P = sum over root counts of  rho^r / rising(rho, n) * prod_k |s(n_k, r_k)| * prod_v P(root partition v),
#     P(root partition v) = opening(K_v) * prod_j rising(1 + gamma_v / L_v, r_vj - 1) / rising(gamma_v, r),
#     opening(K) = prod over j < K of gamma_v * (1 - j / L_v).

_MOST_SUMMED = 10_000  # entities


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
    if n > _MOST_SUMMED:
        raise ClicError(
            f"The prior probability is computed for at most {_MOST_SUMMED:,} entities, not {n:,}. "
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


# Draws from the prior, by the urn of Theorem 1.


def _founders(chances: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """(draw, item): item i founds a group with probability `chances[i]`, or joins a random earlier item's."""
    items = np.arange(len(chances))
    earlier = rng.integers(np.maximum(items, 1), size=(size, len(items)))
    links = np.where(rng.random(earlier.shape) < chances, items, earlier)
    while not np.array_equal(further := np.take_along_axis(links, links, axis=1), links):
        links = further
    return links


def _draw(size: int, n: int, rho: float, margins: list[Margin], rng: np.random.Generator) -> np.ndarray:
    roots = _founders(root_chances(n, rho), size, rng)
    # Each entity's root, numbered among the roots, which then go through one urn for each view.
    ranks = np.take_along_axis(np.cumsum(roots == np.arange(n), axis=1) - 1, roots, axis=1)
    views = []
    for gamma, components in margins:
        labels = _founders(root_chances(int(ranks.max()) + 1, gamma), size, rng)
        if components:  # A founder picks any component, occupied or not.
            labels = np.take_along_axis(rng.integers(components, size=labels.shape), labels, axis=1)
        views.append(canonical(np.take_along_axis(labels, ranks, axis=1)))
    return np.stack(views, axis=1)


def sample(
    n: int, rho: float, gammas: Any, components: Any = None, *, draws: int = 1000, seed: int | None = None
) -> np.ndarray:
    """Independent draws of the partitions of `n` entities, as labels (draw, view, entity).

    There are as many views as `gammas` or `components` has values, and two if both are single values.
    Clusters are numbered from 0 by first appearance.
    """
    n, draws = as_integer(n, "n", 1, MAX_ENTITIES), as_integer(draws, "draws")
    rho, margins = as_rho(rho), as_margins(gammas, components)
    rng = np.random.default_rng(None if seed is None else as_integer(seed, "seed", 0))
    size = n * (4 * draws * len(margins) + 64)
    require_memory(size, f"{draws:,} draws of {n:,} entities", "Lower draws= or n.")
    result = np.empty((draws, len(margins), n), np.int32)
    for rows in blocks(draws, n):
        result[rows] = _draw(rows.stop - rows.start, n, rho, margins, rng)
    return result
