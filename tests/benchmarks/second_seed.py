"""Whether the default call's answer stands under a second seed and a longer run.

`python -m tests.benchmarks.second_seed [--keep FOLDER] [--times 10] [SET ...]`. The gap is between the two runs' pooled
co-clusterings, and the shift is the change in the views' mean ARI with their classes.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np

import clic
from clic.results.convergence import gap
from tests.benchmarks.labelled import SETS, default_fit, problem
from tests.benchmarks.real_data import classes_of, mean_score


def main(sets, keep, times):
    for name in sets or SETS:
        first, (model, table) = default_fit(name, keep), problem(name)
        lengths = {each: max(1, round(times * first.settings[each])) for each in ("warmup", "thin")}
        second = clic.sample(model, table, draws=first.settings["draws"], seed=2, progress=False, **lengths)
        fits = first, second
        apart = max(gap(np.array([fit.similarity(view).to_numpy() for fit in fits])) for view in first.views)
        before, after = (mean_score(fit, table, classes_of(name)) for fit in fits)
        verdicts = [fit.converged for fit in fits]
        print(f"{name:22} x{times:g}  converged {verdicts}  gap {apart:.3f}  shift {after - before:+.3f}", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="*")
    parser.add_argument("--keep", type=Path, help="a folder for the first seed's fits")
    parser.add_argument("--times", type=float, default=10)
    main(**vars(parser.parse_args()))
