"""Whether the default call reports the true agreement between two views, and keeps the true groups.

Usage: python -m tests.benchmarks.calibration [SEED]. Another seed gives other tables of the same kinds.
"""

import sys
import warnings
from itertools import product

import numpy as np
import pandas as pd

import clic
from clic.partitions import adjusted_rand_index
from tests.benchmarks.common import reference

NOISE = {
    "normal": lambda rng, size: rng.normal(size=size),
    "skewed": lambda rng, size: rng.exponential(size=size) - 1,
    "flat": lambda rng, size: rng.uniform(-(3**0.5), 3**0.5, size),
}
SHUFFLED = [
    ("snareseq", "rna", "atac", "cellline"),
    ("tcga_breast_mixomics", "mrna", "protein", "subtype"),
    ("olive", "saturated", "unsaturated", "area"),
    ("ais", "blood", "body", "sex"),
]


def ring(rng, labels, apart, noise):
    """Groups of unit variance in three columns, whose means lie on a circle with neighbours this far `apart`."""
    angles = 2 * np.pi * np.arange(labels.max() + 1) / (labels.max() + 1)
    means = np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    return means[labels] * apart / np.linalg.norm(means[0] - means[1]) + NOISE[noise](rng, (len(labels), 3))


def simulated(seed):
    """The views, and the true labels of a and of b. A third view is skewed, and has a's groups."""
    for place, (kept, noise, has_third) in enumerate(product((0, 0.55, 0.85, 1), NOISE, (False, True))):
        rng, count = np.random.default_rng([seed, place]), 2 + place % 3
        a = rng.integers(count, size=300)
        b = np.where(rng.random(300) < kept, a, rng.integers(count, size=300))
        views = {"a": ring(rng, a, 5, noise), "b": ring(rng, b, 5, noise)}
        yield views | ({"c": ring(rng, a, 10, "skewed")} if has_third else {}), a, b


def overlapping(seed):
    """Normal groups that are close, unequal or rare."""
    kinds = ((3, [1, 1]), (4, [1, 1]), (4, [4, 1]), (4, [1, 1, 1]), (4, [8, 3, 1]), (8, [59, 1]))
    for place, ((apart, sizes), kept) in enumerate(product(kinds, (0, 0.7))):
        rng = np.random.default_rng([seed, 100 + place])
        a, other = rng.choice(len(sizes), (2, 400), p=np.divide(sizes, sum(sizes)))
        b = np.where(rng.random(400) < kept, a, other)
        yield {"a": ring(rng, a, apart, "normal"), "b": ring(rng, b, apart, "normal")}, a, b


def shuffled(seed):
    """Real sets, with some rows of the second view exchanged. Their classes stand in for clusters."""
    for (name, *views, classes), share in product(SHUFFLED, (0.3, 0.6)):
        table, rng = reference(f"real/{name}.csv").dropna(subset=f"label_{classes}"), np.random.default_rng(seed)
        order = np.arange(len(table))
        moved = rng.choice(order, int(share * len(order)), replace=False)
        order[moved] = rng.permutation(moved)
        a, b = (table.filter(regex=f"^{view}_").to_numpy(float) for view in views)
        known = pd.factorize(table[f"label_{classes}"])[0]
        yield {"a": a, "b": b[order]}, known, known[order]


def judge(views, a, b, **lengths):
    """An interval covers if it comes within 0.02 of the truth, and b's groups are found at an ARI of 0.7."""
    with warnings.catch_warnings(action="ignore"):
        fit = clic.sample(clic.Model({name: clic.View(name) for name in views}), views, **{"seed": 1} | lengths)
    draws, truth = np.nan_to_num(fit.posterior["ari"].values[..., 0]), adjusted_rand_index(a, b)
    lower, upper = np.quantile(draws, [0.025, 0.975])
    found = adjusted_rand_index(fit.partition("b"), b) >= 0.7
    return {"error": draws.mean() - truth, "covers": lower - 0.02 <= truth <= upper + 0.02, "found": found}


def card(problems, **lengths):
    return pd.DataFrame([judge(*each, **lengths) for each in problems])


if __name__ == "__main__":
    for kind in (simulated, overlapping, shuffled):
        rows = card(kind(int(sys.argv[1]) if sys.argv[1:] else 0))
        print(
            f"{kind.__name__}: of {len(rows)}, {rows.covers.sum()} cover and {rows.found.sum()} are found; mean error "
            f"{rows.error.abs().mean():.2f}, worst overstatement {rows.error.max():.2f}"
        )
