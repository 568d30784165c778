"""Whether `Fit.converged` is honest: the default call with two seeds, and the gap between their pooled clusterings.

Arguments: a limit on sweeps (0 for the default budget), then names of reference sets.
"""

import sys
import time
import warnings

import numpy as np

import clic
from clic.analysis.convergence import gap
from tests.benchmarks.budget import SETS, problem


def main(max_sweeps, names):
    warnings.simplefilter("ignore")
    for name in names:
        began = time.process_time()
        fits = [clic.sample(*problem(name), seed=seed, max_sweeps=max_sweeps, progress=False) for seed in (1, 2)]
        seconds = (time.process_time() - began) / 2
        apart = max(gap(np.array([fit.similarity(view).to_numpy() for fit in fits])) for view in fits[0].views)
        sweeps = [fit.settings["warmup"] + fit.settings["draws"] * fit.settings["thin"] for fit in fits]
        verdicts = [fit.converged for fit in fits]
        print(f"{name:22} converged {verdicts}  sweeps {sweeps}  gap {apart:.3f}  {seconds:.0f} CPU s each", flush=True)


if __name__ == "__main__":
    limit, *names = sys.argv[1:] or ["0"]
    main(int(limit) or None, names or SETS)
