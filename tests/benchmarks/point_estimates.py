"""Time the VI estimate, and judge it on the galaxy draws.

Run from the repository's root: python -m tests.benchmarks.point_estimates
"""

import resource
import sys
import time

import numpy as np
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform

from clic import ClicError, partitions
from clic.limits import usable_cores
from clic.partitions.objective import Formula, TableObjective, distinct
from clic_plugins.losses import VI
from tests.partitions.posteriors import read_draws, reference_path, simulate

POSTERIORS = {
    "2 clusters, 5% noisy": (2, 0.05),
    "6 clusters, 15% noisy": (6, 0.15),
    "6 clusters, all noisy": (6, 1.0),
}


def peak_gigabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e9 / 1024)


def time_estimates(size, n, target):
    print(f"{size:,} draws of {n:,} entities (target: {target})")
    for name, (clusters, noisy) in POSTERIORS.items():
        draws, truth = simulate(size, n, clusters, noisy)
        start = time.perf_counter()
        found = partitions.estimate(draws)
        seconds = time.perf_counter() - start
        print(
            f"  {name}: {seconds:.2f} s, {found.max() + 1} clusters, "
            f"expected VI {partitions.expected_loss(found, draws):.4f} "
            f"(true partition {partitions.expected_loss(truth, draws):.4f})"
        )
    print(f"  peak memory of the process so far: {peak_gigabytes():.2f} GB")


def judge_galaxy():
    path = reference_path("draws_galaxy.csv")
    if path is None:
        print("galaxy: skipped, as CLIC_REFERENCE_DATA is not set")
        return
    draws = read_draws(path)
    objective = TableObjective(Formula(VI(), draws.shape[1]), distinct(draws)[0])
    tree = hierarchy.linkage(squareform(1 - partitions.similarity(draws)), "average")
    best_draw = min(objective.expected(part).min() for part in np.array_split(draws, 20))
    print(
        f"galaxy, expected VI: estimate {partitions.expected_loss(partitions.estimate(draws), draws):.6f}, "
        f"best draw {best_draw:.6f}, "
        f"best average-linkage cut {objective.expected(hierarchy.cut_tree(tree).T).min():.6f}"
    )


def time_refusal():
    start = time.perf_counter()
    try:
        partitions.similarity(np.zeros((10, 1_000_000), np.int16))
    except ClicError as error:
        print(f"refused in {time.perf_counter() - start:.3f} s: {error}")


def main():
    start = time.perf_counter()
    partitions.estimate(simulate(20, 20)[0])
    print(f"{usable_cores()} cores; first call (compiling or loading): {time.perf_counter() - start:.2f} s")
    time_estimates(10_000, 1_000, "3 s")
    time_estimates(1_000, 100_000, "60 s and 2 GB")
    judge_galaxy()
    time_refusal()


if __name__ == "__main__":
    main()
