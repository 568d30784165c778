"""The low-rank kernel on real data: `python -m tests.benchmarks.low_rank subspaces`, or `... nutrimouse` or `... tcga`.

The first asks whether loadings trap chains. The others time the default call, and ask whether its chains agree.
"""

import sys
import time
import warnings

import numpy as np
import pandas as pd

import clic
from clic_plugins.kernels import Gaussian
from tests.benchmarks.common import reference, timed
from tests.plugins.kernels.weighing import bound

SETS = {
    "nutrimouse": ("nutrimouse", ("gene", "lipid"), "genotype"),
    "tcga": ("tcga_breast_mixomics", ("mrna", "mirna", "protein"), "subtype"),
}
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
    for name, views, classes in SETS.values():
        table = reference(f"real/{name}.csv")
        labels = (pd.factorize(table[f"label_{classes}"])[0] > 0).astype(np.int32)
        for view in views:
            for rank in (4, 6, 8):
                part = bound(Gaussian("low_rank", rank=rank), table, f"{view}_*")
                part.data.chance, counts = 1.0, []
                for at_random in (True, False):
                    means = [mean_projector(part, labels, seed, at_random) for seed in range(CHAINS)]
                    sines = [np.abs(np.linalg.eigvalsh(a - b)).max() for i, a in enumerate(means) for b in means[:i]]
                    counts.append(sum(sine > APART for sine in sines))
                print(f"{view:8} rank {rank}: {counts[0]} pairs apart from random starts, {counts[1]} from the default")


def gap(labels):
    """Of the pairs that either of two chains links, the share whose probabilities differ by over 0.3; at its worst."""
    draws = labels[:, :: max(1, labels.shape[1] // 200)]
    chains = [(each[:, :, None] == each[:, None, :]).mean(0) for each in draws]
    return max(
        (abs(a - b) > 0.3).sum() / (np.maximum(a, b) > 0.3).sum() for i, a in enumerate(chains) for b in chains[:i]
    )


def agreement(key):
    name, views, _ = SETS[key]
    model = clic.Model({view: clic.View(f"{view}_*", Gaussian("low_rank")) for view in views})
    table = reference(f"real/{name}.csv")
    timed(model, table, draws=1)
    began = time.process_time()
    fit = clic.sample(model, table, seed=1, cores=1, progress=False)
    seconds, r_hat = (
        time.process_time() - began,
        fit.diagnostics()["r_hat"].filter(regex=r"^(rho|lp|n_clusters|rand)\b"),
    )
    print(f"{key}: {seconds:.0f} CPU s, converged {fit.converged}, {fit.settings}\n{r_hat.round(3).to_dict()}")
    print({view: round(float(gap(fit.labels.sel(view=view).to_numpy())), 2) for view in views})
    print(fit.moves(), flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for argument in sys.argv[1:]:
        subspaces() if argument == "subspaces" else agreement(argument)
