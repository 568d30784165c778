"""What the benchmarks share. Run each from the project's root, as `python -m tests.benchmarks.<name>`."""

import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats

import clic
from clic_plugins.kernels import Gaussian

CPP_COLUMNS = ("birth_weight_g", "gestational_age_days")


def reference(name):
    if "CLIC_REFERENCE_DATA" not in os.environ:
        sys.exit("This benchmark needs the reference data: set CLIC_REFERENCE_DATA to their folder.")
    return pd.read_csv(Path(os.environ["CLIC_REFERENCE_DATA"], name))


def paper_model(columns=("x1", "x2"), standardize=False, components=5):
    kernel = Gaussian("shared", standardize)
    return clic.Model({name: clic.View(name, kernel, components=components) for name in columns})


def paper_problems():
    """The two problems on which the authors' code is compared."""
    return {
        "n = 200": (paper_model(), reference("paper/two_view_case2_eta045.csv")),
        "n = 1,000": (paper_model(CPP_COLUMNS, True), reference("real/cpp_paper_sample.csv")),
    }


def dependent_views(n, variance=0.45, seed=0):
    """The paper's case 2: the second label copies the first with probability 2/3."""
    rng = np.random.default_rng(seed)
    first = rng.integers(2, size=n)
    second = np.where(rng.random(n) < 2 / 3, first, rng.integers(2, size=n))
    return {"x1": rng.normal(2 * first - 1, 0.2**0.5), "x2": rng.normal(1 - 2 * second, variance**0.5)}


def timed(model, data, **arguments):
    """The fit and the seconds that the whole call took, with the cache warm."""
    arguments = {"chains": 1, "cores": 1, "seed": 1, "progress": False} | arguments
    clic.sample(model, data, **arguments | {"draws": 1, "warmup": 0, "thin": 1, "path": None})
    began = time.perf_counter()
    fit = clic.sample(model, data, **arguments)
    return fit, time.perf_counter() - began


def effective_size(draws):
    return float(array_stats.ess(draws, method="bulk"))


def peak_bytes():
    import resource  # Windows lacks it, and tests import this module.

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def in_new_process(program, **variables):
    """What `program` prints, and the seconds until its process ended."""
    began = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", program], env=os.environ | variables, stdout=subprocess.PIPE, check=True
    )
    return done.stdout.decode().strip(), time.perf_counter() - began
