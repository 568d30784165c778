"""Point estimates and uncertainty from draws of a partition, made by any sampler. See docs/partitions.md."""

from clic.partitions.labels import adjusted_rand_index, rand_index
from clic.partitions.search import estimate, expected_loss
from clic.partitions.uncertainty import CredibleBall, credible_ball, membership, n_clusters, similarity

__all__ = [
    "CredibleBall",
    "adjusted_rand_index",
    "credible_ball",
    "estimate",
    "expected_loss",
    "membership",
    "n_clusters",
    "rand_index",
    "similarity",
]
