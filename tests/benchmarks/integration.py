"""The views and their consensus on the harder multiview sets, beside peers that use all the views.

Usage: python -m tests.benchmarks.integration [--given] [SET ...]. With --given, the views have one partition with the
true number of classes. The peers' scores come with the reference data.
"""

import json
import os
import sys
import time
import warnings
from pathlib import Path

import numpy as np

import clic
from clic.partitions import adjusted_rand_index


def row(folder, name, about, is_given):
    with np.load(folder / f"{name}.npz") as file:
        data, classes = {key[5:]: file[key].astype(float) for key in file if key.startswith("view_")}, file["label"]
    views = {view: clic.View(view, clusters=about["classes"] if is_given else "auto") for view in data}
    began = time.perf_counter()
    fit = clic.sample(clic.Model(views, dependence="shared" if is_given else "product"), data, seed=1, progress=False)

    def score(view, seen):
        rows = (classes != "") & seen.to_numpy()
        return adjusted_rand_index(classes[rows], fit.partition(view).to_numpy()[rows])

    each, peers = np.mean([score(*item) for item in fit.observed().items()]), about["peers"]
    seconds, agreed = time.perf_counter() - began, "yes" if fit.converged else "no"
    graphs = peers["k given"]["spectral_sumgraph"] if is_given else peers["all views"]["leiden_sumgraph"]
    consensus = score("consensus", fit.observed().any(axis=1))
    return f"| {name} | {each:.2f} | {consensus:.2f} | {graphs:.2f} | {agreed} | {seconds:.0f} |"


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    folder = Path(os.environ["CLIC_REFERENCE_DATA"]) / "benchmark"
    index = json.loads((folder / "index.json").read_text())
    print("| Set | Views | Consensus | Summed graphs | Chains agree | Seconds |\n|---|---|---|---|---|---|")
    for name in [word for word in sys.argv[1:] if word != "--given"] or index:
        print(row(folder, name, index[name], "--given" in sys.argv), flush=True)
