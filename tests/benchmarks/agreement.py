"""How long four chains take to agree on real data, under the ordinary posterior.

Give the most CPU seconds to spend on each data set, and perhaps the sets' names.
Chains agree if every R-hat is at most 1.05 and every gap at most 0.1.
"""

import sys
import tempfile
import time
import warnings
from itertools import combinations
from pathlib import Path

import numpy as np
from arviz_stats.base import array_stats

import clic
from clic_plugins.kernels import Gaussian
from tests.benchmarks import labelled

SETS = dict.fromkeys(("penguins", "ais", "olive", "wine27", "wdbc"), "full")
SETS |= dict.fromkeys(("nutrimouse", "tcga_breast_mixomics"), "low_rank")
FEWEST_DRAWS, MOST_DRAWS = 100, 1_500


def problem(name):
    return labelled.problem(name, Gaussian(SETS[name]))


def run(model, data, draws, thin, path=None):
    began = time.process_time()
    fit = clic.sample(
        model, data, draws=draws, thin=thin, warmup=0, chains=4, cores=1, seed=1, path=path, progress=False
    )
    return fit, time.process_time() - began


def gap(labels):
    """Of the pairs that either of two chains links, the share on which they differ by over 0.3; at its worst."""
    some = labels[:, :: max(1, labels.shape[1] // 200), np.random.default_rng(0).permutation(labels.shape[2])[:250]]
    chains = [(each[:, :, None] == each[:, None, :]).mean(axis=0) for each in some]
    return max((np.abs(a - b) > 0.3).sum() / (np.maximum(a, b) > 0.3).sum() for a, b in combinations(chains, 2))


def disagreement(fit):
    """The largest R-hat and gap in the last three quarters of the draws."""
    kept = slice(fit.posterior.sizes["draw"] // 4, None)
    series = np.dstack([fit.sample_stats["lp"], *(fit.posterior[name] for name in ("rho", "n_clusters", "rand"))])
    r_hat = np.nanmax([array_stats.rhat(series[:, kept, j]) for j in range(series.shape[2])])
    return r_hat, max(gap(fit.labels.values[:, kept, v]) for v in range(len(fit.views)))


def time_to_agreement(name, seconds, path):
    """The same chains go on, 1.4 times as far each time, until they agree or have had about `seconds`."""
    model, data = problem(name)
    _, setting_up, longer = (run(model, data, 1, thin)[1] for thin in (1, 1, 101))
    thin = max(1, round(100 * seconds / (longer - setting_up) / MOST_DRAWS))
    fit, used = run(model, data, draws := FEWEST_DRAWS, thin, path)
    while True:
        r_hat, apart = disagreement(fit)
        agreed = r_hat <= 1.05 and apart <= 0.1
        if agreed or used > 0.95 * seconds:
            verdict = "agree" if agreed else "DISAGREE"
            return f"{verdict} after {used:.0f} CPU s, {draws * thin:,} sweeps: R-hat {r_hat:.2f}, gap {apart:.2f}"
        began, draws = time.process_time(), round(draws * min(1.4, seconds / used))
        fit = clic.resume(path, draws, cores=1, progress=False)
        used += time.process_time() - began


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        for each in sys.argv[2:] or SETS:
            print(f"{each}: {time_to_agreement(each, float(sys.argv[1]), Path(folder, each + '.nc'))}", flush=True)
