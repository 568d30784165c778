"""The default call on labelled sets: whether the chains agree, and the mean ARI of the views with their classes.

`python -m tests.benchmarks.real_data [--keep FOLDER] [FILE ...]`. Without files it runs the reference sets. In a file
of your own, a column's name begins with its view's and "_", and `label_y` holds the classes.
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score

import clic
from tests.benchmarks.common import reference
from tests.benchmarks.labelled import SETS

# The views whose classes are not the first view's.
OWN_CLASSES = {("nutrimouse", "lipid"): "diet", ("byar", "patient"): None, ("lopit_u2os", "dc"): "coarse"}


def classes_of(name):
    views, classes = SETS[name]
    return {view: OWN_CLASSES.get((name, view), classes) for view in views.split()}


def problems(files):
    """A name, a table, and each view's column of classes."""
    for file in files:
        table = pd.read_csv(file)
        yield file.stem, table, {column.split("_")[0]: "y" for column in table if column != "label_y"}
    for name in () if files else SETS:
        yield name, reference(f"real/{name}.csv"), classes_of(name)


def score(fit, view, classes):
    known = classes.notna().to_numpy() & fit.observed()[view].to_numpy()
    return adjusted_rand_score(classes[known], fit.partition(view).to_numpy()[known])


def mean_score(fit, table, views):
    return np.mean([score(fit, view, table[f"label_{column}"]) for view, column in views.items() if column])


def main(files, keep, max_sweeps):
    print("| Set | Clusters | Chains agree | CPU seconds | ARI |\n|---|---|---|---|---|")
    for name, table, views in problems(files):
        model, began = clic.Model({view: clic.View(f"{view}_*") for view in views}), time.process_time()
        fit = clic.sample(model, table, seed=1, path=keep and keep / f"{name}.nc", max_sweeps=max_sweeps)
        seconds = time.process_time() - began
        clusters = ", ".join(str(fit.partition(view).nunique()) for view in views)
        ari = mean_score(fit, table, views)
        agreed = "yes" if fit.converged else "no"
        print(f"| {name} | {clusters} | {agreed} | {seconds:.0f} | {ari:.2f} |", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path)
    parser.add_argument("--keep", type=Path, help="a folder for the fits")
    parser.add_argument("--max-sweeps", type=int)
    main(**vars(parser.parse_args()))
