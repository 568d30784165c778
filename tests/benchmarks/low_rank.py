"""Whether the low-rank kernel's loadings trap chains in different subspaces, on real data."""

import warnings

import numpy as np
import pandas as pd

from clic_plugins.kernels import Gaussian
from tests.benchmarks.common import reference
from tests.benchmarks.labelled import SETS
from tests.plugins.kernels.weighing import bound

CHAINS, UPDATES, APART = 8, 400, 0.5


def mean_projector(part, labels, seed, at_random):
    """The mean over a chain's second half of the projection onto its loadings' span."""
    rng, total = np.random.default_rng(seed), 0.0
    part.reset()
    if at_random:
        part.params.loadings, part.params.noise_sd = rng.normal(0, 0.3, part.params.loadings.shape), 1.0
    for update in range(UPDATES):
        part.call("update", labels, rng)
        if update >= UPDATES // 2 and update % 5 == 0:
            basis = np.linalg.qr(part.params.loadings.T).Q
            total += basis @ basis.T / (UPDATES // 10)
    return total


def subspaces():
    """Pairs of chains whose subspaces are over 30 degrees apart, with the labels held at two known classes."""
    for name in ("nutrimouse", "tcga_breast_mixomics"):
        (views, classes), table = SETS[name], reference(f"real/{name}.csv")
        labels = (pd.factorize(table[f"label_{classes}"])[0] > 0).astype(np.int32)
        for view in views.split():
            for rank in (4, 6, 8):
                part = bound(Gaussian("low_rank", rank=rank), table, f"{view}_*")
                part.data.chance, counts = 1.0, []
                for at_random in (True, False):
                    means = [mean_projector(part, labels, seed, at_random) for seed in range(CHAINS)]
                    sines = [np.abs(np.linalg.eigvalsh(a - b)).max() for i, a in enumerate(means) for b in means[:i]]
                    counts.append(sum(sine > APART for sine in sines))
                print(f"{view:8} rank {rank}: {counts[0]} pairs apart from random starts, {counts[1]} from the default")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    subspaces()
