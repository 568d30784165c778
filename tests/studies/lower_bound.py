"""The paper's kind of point estimate, which needs only the similarity matrix."""

import numpy as np
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform


def approximate_vi(labels: np.ndarray, similarity: np.ndarray) -> float:
    """The expected VI in bits, with each expectation moved inside its logarithm."""
    together = labels[:, None] == labels
    sizes, expected, shared = together.sum(axis=1), similarity.sum(axis=1), (together * similarity).sum(axis=1)
    return float(np.log2(sizes * expected / shared**2).mean())


def estimate(similarity: np.ndarray) -> np.ndarray:
    """The best cut of the average-linkage tree into at most n / 4 clusters."""
    tree = hierarchy.linkage(squareform(1 - similarity, checks=False), "average")
    cuts = (hierarchy.fcluster(tree, k, "maxclust") for k in range(1, -(-len(similarity) // 4) + 1))
    return min(cuts, key=lambda labels: approximate_vi(labels, similarity))
