"""Effective samples of the Rand index: per second, and at n = 10,000.

To score another sampler with the same estimator, give files that hold its seconds, and then its Rand index
in each sweep, one a line. The first tenth of the sweeps is dropped.
"""

import sys

import numpy as np

import clic
from clic_plugins.kernels import Gaussian
from tests.benchmarks.common import dependent_views, effective_size, paper_model, paper_problems, reference, timed


def main(files):
    for file in files:
        seconds, *rand = np.loadtxt(file)
        size = effective_size(np.array([rand[len(rand) // 10 :]]))
        print(f"{file}: ESS {size:.0f} in {seconds:.0f} s, {size / seconds:.3g} a second")
    wide = clic.Model({view: clic.View(f"{view}_*", Gaussian(), components=10) for view in ("x1", "x2")})
    others = {
        "n = 200, equal partitions": (paper_model(), reference("paper/two_view_case1_eta020.csv")),
        "n = 500, 27 columns": (wide, reference("paper/dimension_n500_d25.csv")),
    }
    for name, problem in (paper_problems() | others).items():
        rates = {}
        for schedule in ("joint", "default"):
            fit, seconds = timed(*problem, schedule=schedule, draws=45_000, warmup=5_000)
            rates[schedule] = effective_size(fit.posterior["rand"].values[..., 0]) / seconds
        print(f"{name}: ESS a second, joint {rates['joint']:.0f}, default {rates['default']:.0f}")
    for variance in (0.45, 0.2):
        for seed in range(3):
            for schedule in ("joint", "default") if seed == 0 else ("default",):
                fit = clic.sample(paper_model(), dependent_views(10_000, variance, seed), schedule=schedule, seed=seed)
                row = fit.diagnostics().loc["rand[x1 ~ x2]"]
                print(
                    f"n = 10,000, variance {variance}, seed {seed}, {schedule}: "
                    f"R-hat {row.r_hat:.3f}, ESS {row.ess:.0f}"
                )


if __name__ == "__main__":
    main(sys.argv[1:])
