"""The agreement between two partitions, by counting pairs."""

from typing import Any

import numpy as np

from clic.partitions.labels import as_partition


def _pairs_within(labels: np.ndarray) -> int:
    sizes = np.unique(labels, return_counts=True)[1]
    return int((sizes * (sizes - 1) // 2).sum())


def _pairs(a: Any, b: Any) -> tuple[int, int, int, int]:
    """The pairs in all, together in `a`, together in `b` and together in both, as exact integers."""
    first = as_partition(a, name="a")
    n = len(first)
    second = as_partition(b, n, "b")
    return n * (n - 1) // 2, _pairs_within(first), _pairs_within(second), _pairs_within(first * n + second)


def rand_index(a: Any, b: Any) -> float:
    """The share of pairs of entities on which two partitions agree; 1 for a single entity."""
    total, in_a, in_b, in_both = _pairs(a, b)
    return (total - in_a - in_b + 2 * in_both) / total if total else 1.0


def adjusted_rand_index(a: Any, b: Any) -> float:
    """The Rand index rescaled so that chance gives 0. Equal partitions give 1, even trivial ones."""
    total, in_a, in_b, in_both = _pairs(a, b)
    room = total * (in_a + in_b) - 2 * in_a * in_b
    return 2 * (total * in_both - in_a * in_b) / room if room else 1.0
