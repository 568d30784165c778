"""The default call on real data: each view's ARI with the known classes, with scikit-learn beside it."""

import time
import warnings

import numpy as np
from sklearn.metrics import adjusted_rand_score
from sklearn.mixture import BayesianGaussianMixture

import clic
from clic_plugins.kernels import Counts
from tests.benchmarks.common import reference

# By file: each view's column of known classes.
SETS = {
    "penguins": {"morph": "species", "isotope": "species"},
    "nutrimouse": {"gene": "genotype", "lipid": "diet"},
    "tcga_breast_mixomics": dict.fromkeys(("mrna", "mirna", "protein"), "subtype"),
    "citeseq_pbmc": dict.fromkeys(("rna", "adt"), "cell_type"),
    "heart_disease": dict.fromkeys(("clinical", "exercise", "imaging"), "disease"),
}


def score(labels, classes):
    return adjusted_rand_score(classes[classes.notna()], np.asarray(labels)[classes.notna()])


def scikit_learn(table, view, classes, counts):
    """On the view's complete rows, standardized; the better of two covariances, judged by the classes."""
    values = table.filter(regex=f"^{view}_").dropna()
    values = np.log1p(values) if counts else values
    z = (values - values.mean()) / values.std()
    mixtures = [
        BayesianGaussianMixture(n_components=10, covariance_type=kind, random_state=0) for kind in ("diag", "full")
    ]
    return max(score(mixture.fit_predict(z), classes[z.index]) for mixture in mixtures)


def main():
    warnings.simplefilter("ignore")
    print("| Data, view | Kernel | CLIC, 3 seeds | scikit-learn | Seeds agree | Warned |\n|---|---|---|---|---|---|")
    for name, views in SETS.items():
        table = reference(f"real/{name}.csv")
        model, began = clic.Model({view: clic.View(f"{view}_*") for view in views}), time.perf_counter()
        fits = [clic.sample(model, table, seed=seed, progress=False) for seed in (1, 2, 3)]
        seconds, said = (time.perf_counter() - began) / 3, [" ".join(fit.summary().warnings) for fit in fits]
        for view, column in views.items():
            classes, estimates = table[f"label_{column}"], [fit.partition(view) for fit in fits]
            ours = ", ".join(f"{score(each, classes):.2f}" for each in estimates)
            agreement = min(adjusted_rand_score(estimates[i], estimates[i - 1]) for i in range(3))
            theirs = scikit_learn(table, view, classes, name == "citeseq_pbmc")
            kernel, warned = fits[0].kernels[view].partition("(")[0], sum("disagree" in each for each in said)
            print(f"| {name}, {view} | {kernel} | {ours} | {theirs:.2f} | {agreement:.2f} | {warned} of 3 |")
        print(f"| {name}: {seconds:.0f} s a fit | | | | | |")
    table = reference("real/citeseq_pbmc.csv")
    model = clic.Model({"rna": clic.View("rna_*", Counts("total_rna_umi")), "adt": clic.View("adt_*")})
    fit = clic.sample(model, table, seed=1, progress=False)
    print(
        f"citeseq_pbmc, rna, with Counts and its exposure: {score(fit.partition('rna'), table['label_cell_type']):.2f}"
    )


if __name__ == "__main__":
    main()
