"""The manual's figures. Usage: python -m tests.benchmarks.kernels [batches collinear rare splits speed]."""

import os
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score

import clic
from clic_plugins.kernels import Categorical, Counts, Gaussian, StudentT
from tests.plugins.kernels.planted import bound_part, cloud, four_batches, mutations

LENGTH = {"draws": 500, "warmup": 500, "chains": 2, "seed": 1, "progress": False}


def fit_one(kernel, table, columns="y*", **settings):
    return clic.sample(clic.Model({"v": clic.View(columns, kernel, **settings)}, rho="independent"), table, **LENGTH)


def score(fit, truth, view="v"):
    found = fit.partition(view)
    return f"{adjusted_rand_score(truth, found):.2f} ({found.nunique()})"


def batches():
    """ARI (clusters) without `adjust`, and with it on three data sets; the effects' least effective share."""
    for kernel in (*map(Gaussian, ("shared", "diagonal", "full", "tied")), StudentT(), Counts()):
        cases = [four_batches(seed, counts=kernel == Counts()) for seed in range(3)]
        fits = [fit_one(kernel, table, adjust="batch") for table, _, _ in cases]
        ess = min(fit.diagnostics().filter(like="v_effect", axis=0)["ess"].min() for fit in fits) / 1000
        scores = [score(fit, case[1]) for fit, case in zip(fits, cases, strict=True)]
        print(repr(kernel)[:32], score(fit_one(kernel, cases[0][0]), cases[0][1]), "|", *scores, f"| {ess:.2f}")


def collinear():
    """ARI with sex (clusters) in the two views of `ais`."""
    table = pd.read_csv(Path(os.environ["CLIC_REFERENCE_DATA"]) / "real" / "ais.csv")
    for kernel in (Gaussian("full"), Gaussian("full", collinear=True), StudentT(), Gaussian("tied", collinear=True)):
        model = clic.Model({view: clic.View(f"{view}_*", kernel) for view in ("blood", "body")})
        fit = clic.sample(model, table, **LENGTH | {"warmup": 4000, "thin": 8})
        print(repr(kernel)[:32], *(score(fit, table["label_sex"], view) for view in fit.views))


def rare():
    """ARI (clusters) on five mutation matrices, and CPU seconds for them."""
    for kernel in (Categorical(), Categorical(centred=True)):
        began, cases = time.process_time(), [mutations(seed) for seed in range(5)]
        print(kernel.centred, *(score(fit_one(kernel, {"y": y}, "y"), truth) for y, truth in cases), end=" ")
        print(f"{time.process_time() - began:.1f} s")


def splits():
    """For one t cluster of 2,000 rows: how often a proposal would replace a posterior draw, and an update does."""
    rng, rows = np.random.default_rng(0), np.arange(2000, dtype=np.int32)
    for size, missing, power in [
        (d, *rest) for d in (3, 10, 30) for rest in ((0, 1), (0, 0.2), (0.05, 1), (0.05, 0.2))
    ]:
        part, chances, moved = bound_part(StudentT(), {"y": cloud(len(rows), size, missing, rng)}, power=power), [], []
        for _ in range(110):
            before = part.params.mean[0].copy()
            part.call("update", 0 * rows, rng)
            part.call("draw_component", rows, 1, rng)
            chances.append(np.exp(min(0, part.call("log_evidence", rows, 1) - part.call("log_evidence", rows, 0))))
            moved.append((before != part.params.mean[0]).any())
        print(size, missing, power, f"{np.mean(chances[10:]):.2f} {np.mean(moved[10:]):.2f}")


def speed():
    """CPU seconds for 100,000 rows in 30 columns: densities under 20 components, and an update with 5 in use."""
    rng, rows = np.random.default_rng(0), np.arange(100_000, dtype=np.int32)
    out, labels = np.empty((20, 500)), rows % 5
    for kernel, missing in ((Gaussian("full"), 0), (StudentT(), 0), (StudentT(), 0.02)):
        part, times = bound_part(kernel, {"y": cloud(len(rows), 30, missing, rng)}), []
        for _ in range(2):
            times = [time.process_time()]
            part.call("update", labels, rng)
            times.append(time.process_time())
            for block in rows.reshape(-1, 500):
                part.call("log_density", block, out)
            times.append(time.process_time())
        print(repr(kernel)[:32], missing, "update, densities:", np.diff(times).round(2))


if __name__ == "__main__":
    warnings.simplefilter("ignore", clic.ClicWarning)
    for study in (batches, collinear, rare, splits, speed):
        if study.__name__ in (sys.argv[1:] or [study.__name__]):
            print(study.__doc__)
            study()
