"""The labelled reference sets, and their default fits."""

import clic
from tests.benchmarks.common import reference

# Each set's views, and the first view's classes.
SETS = {
    "penguins": ("morph isotope", "species"),
    "nutrimouse": ("gene lipid", "genotype"),
    "tcga_breast_mixomics": ("mrna mirna protein", "subtype"),
    "heart_disease": ("clinical exercise imaging", "disease"),
    "citeseq_pbmc": ("rna adt", "cell_type"),
    "ais": ("blood body", "sex"),
    "wine27": ("phenol acid mineral ferment", "type"),
    "olive": ("saturated unsaturated", "area"),
    "wdbc": ("mean se worst", "diagnosis"),
    "byar": ("tumour patient", "stage"),
    "scgem": ("expr meth", "stage"),
    "lopit_u2os": ("hyper dc", "organelle"),
    "snareseq": ("rna atac", "cellline"),
}


def problem(name, *kernel):
    """A set's model and table."""
    model = clic.Model({view: clic.View(f"{view}_*", *kernel) for view in SETS[name][0].split()})
    return model, reference(f"real/{name}.csv")


def default_fit(name, folder):
    """With a folder, the fit is kept there as NAME.nc, or reused if it already is."""
    path = folder and folder / f"{name}.nc"
    return clic.open(path) if path and path.exists() else clic.sample(*problem(name), seed=1, path=path, progress=False)
