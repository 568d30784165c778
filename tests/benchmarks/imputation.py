"""TCGA's protein view, hidden for a fifth of the rows that have it: `impute`, column means and nearest neighbours.

`python -m tests.benchmarks.imputation [SPLITS]`. Errors are root mean squares, in standard deviations of each column.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from sklearn.impute import KNNImputer

import clic
from tests.benchmarks.common import reference


def outcomes(table, seed):
    protein = table.filter(regex="^protein_").dropna()
    truth, given = protein.sample(frac=0.2, random_state=seed), table.filter(regex="^(mrna|mirna|protein)_").copy()
    given.loc[truth.index, truth.columns] = np.nan
    model = clic.Model({view: clic.View(f"{view}_*") for view in ("mrna", "mirna", "protein")})
    filled = clic.sample(model, given, draws=200, warmup=500, chains=2, seed=seed, progress=False).impute("protein")
    scaled = (given - given.mean()) / given.std()
    guesses = {"impute": filled.mean, "column means": given.fillna(given.mean())}
    for count in (5, 10, 20):
        near = pd.DataFrame(KNNImputer(n_neighbors=count).fit_transform(scaled), given.index, given.columns)
        guesses[f"{count} nearest neighbours"] = near * given.std() + given.mean()
    errors = {name: (each.reindex_like(truth) - truth) / protein.std() for name, each in guesses.items()}
    inside = (filled.lower.reindex_like(truth) <= truth) & (truth <= filled.upper.reindex_like(truth))
    return {name: (each**2).mean(axis=None) ** 0.5 for name, each in errors.items()} | {
        "coverage": inside.mean(axis=None)
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    data = reference("real/tcga_breast_mixomics.csv")
    found = pd.DataFrame([outcomes(data, seed) for seed in range(int(sys.argv[1]) if sys.argv[1:] else 5)])
    print(found.agg(["mean", "min", "max"]).T.round(3).to_string())
