"""Log sums over the cells' root counts, for each total number of roots.

Every occupied cell has at least one root, so the sums run over the extra ones: entry x of a result belongs
to (number of cells + x) roots in all.
"""

import math
from typing import NamedTuple

import numpy as np

from clic.errors import ClicError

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
