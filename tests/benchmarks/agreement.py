"""How long four chains take to agree on real data, under the ordinary posterior.

Give the CPU seconds to spend on each data set, and perhaps the sets' names. It uses only what the first release has,
so it can be run against that too. Chains agree if every R-hat is at most 1.05 and every gap at most 0.1.
"""

import sys
import time
import warnings
from itertools import combinations

import numpy as np
from arviz_stats.base import array_stats

import clic
from clic_plugins.kernels import Gaussian
from tests.benchmarks.common import reference

SETS = {
    "penguins": ("full", "morph isotope"),
    "ais": ("full", "blood body"),
    "olive": ("full", "saturated unsaturated"),
    "wine27": ("full", "phenol acid mineral ferment"),
    "wdbc": ("full", "mean se worst"),
    "nutrimouse": ("low_rank", "gene lipid"),
    "tcga_breast_mixomics": ("low_rank", "mrna mirna protein"),
}
DRAWS = 2_048


def problem(name):
    form, views = SETS[name]
    return clic.Model({v: clic.View(f"{v}_*", Gaussian(form)) for v in views.split()}), reference(f"real/{name}.csv")


def run(model, data, draws, thin, seed=1):
    began = time.process_time()
    fit = clic.sample(model, data, draws=draws, thin=thin, warmup=0, chains=4, cores=1, seed=seed, progress=False)
    return fit, time.process_time() - began


def gap(labels):
    """Of the pairs that either of two chains links, the share on which they differ by over 0.3; at its worst."""
    some = labels[:, :: max(1, labels.shape[1] // 200), np.random.default_rng(0).permutation(labels.shape[2])[:250]]
    chains = [(each[:, :, None] == each[:, None, :]).mean(axis=0) for each in some]
    return max((np.abs(a - b) > 0.3).sum() / (np.maximum(a, b) > 0.3).sum() for a, b in combinations(chains, 2))


def disagreement(fit, draws):
    """The largest R-hat and gap in the last three quarters of the first `draws`."""
    kept = slice(draws // 4, draws)
    series = np.dstack([fit.sample_stats["lp"], *(fit.posterior[name] for name in ("rho", "n_clusters", "rand"))])
    r_hat = np.nanmax([array_stats.rhat(series[:, kept, j]) for j in range(series.shape[2])])
    return r_hat, max(gap(fit.labels.values[:, kept, v]) for v in range(len(fit.views)))


def main(seconds, names):
    warnings.simplefilter("ignore")
    for name in names or SETS:
        model, data = problem(name)
        _, setting_up, longer = (run(model, data, 1, thin)[1] for thin in (1, 1, 101))
        thin = max(1, round(100 * seconds / (longer - setting_up) / DRAWS))
        fit, used = run(model, data, DRAWS, thin)
        found = {draws: disagreement(fit, draws) for draws in (DRAWS >> halvings for halvings in range(4))}
        rows = (f"{used * draws / DRAWS:.1f} s: {r_hat:.2f}, {apart:.2f}" for draws, (r_hat, apart) in found.items())
        print(f"{name}, {DRAWS * thin:,} sweeps. R-hat and gap after {'; '.join(rows)}", flush=True)


if __name__ == "__main__":
    main(float(sys.argv[1]), sys.argv[2:])
