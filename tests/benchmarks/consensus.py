"""The consensus on labelled sets, as its ARI with the first view's classes; and similarity network fusion's.

`python -m tests.benchmarks.consensus [FOLDER] [--no-fusion]`. With a folder, fits are kept there as SET.nc, and those
already there are reused. Fusion needs `pip install snfpy`, and takes longer than all the rest on stored fits.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.cluster import spectral_clustering
from sklearn.metrics import adjusted_rand_score

from tests.benchmarks.labelled import SETS, default_fit, problem


def fusion(frames):
    """snfpy's defaults: 20 neighbours, and the number of clusters, from 2 to 12, by the largest eigengap.

    Columns are standardized, counts after log(1 + count), and a missing value is its column's mean.
    """
    try:
        import snf
    except ImportError:
        return None
    snf.compute.check_array = lambda array, **_: np.array(array)  # It passes an argument that scikit-learn dropped.
    views = []
    for frame in frames:
        frame = pd.get_dummies(frame, dtype=float)
        is_counts = frame.shape[1] >= 10 and frame.min(axis=None) == 0 and not (frame % 1).any(axis=None)
        frame = np.log1p(frame) if is_counts else frame
        views.append(((frame - frame.mean()) / frame.std()).fillna(0).to_numpy())
    fused = snf.snf(snf.make_affinity(views, normalize=False))
    return spectral_clustering(fused, n_clusters=snf.get_n_clusters(fused, range(2, 13))[0], random_state=0)


def scores(name, folder, with_fusion):
    table, views, fit = problem(name)[1], SETS[name][0].split(), default_fit(name, folder)
    classes = table[f"label_{SETS[name][1]}"]
    known = classes.notna().to_numpy() & fit.observed().any(axis=1).to_numpy()

    def score(labels):
        return np.nan if labels is None else adjusted_rand_score(classes[known], np.asarray(labels)[known])

    each = [score(fit.partition(view)) for view in views]
    fused = fusion([table.filter(regex=f"^{view}_") for view in views]) if with_fusion else None
    return {"consensus": score(fit.consensus()), "first view": each[0], "best view": max(each), "fusion": score(fused)}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--no-fusion", action="store_true")
    arguments, found = parser.parse_args(), pd.DataFrame()
    warnings.simplefilter("ignore")
    for name in SETS:
        print(name, end=" ... ", flush=True)
        found[name] = pd.Series(scores(name, arguments.folder, not arguments.no_fusion))
        print(f"{found.loc['consensus', name]:.2f}")
    print(found.assign(mean=found.mean(axis=1)).T.round(2).to_string())
