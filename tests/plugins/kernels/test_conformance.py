import pytest

from clic.testing import check_kernel
from clic_plugins.kernels import Auto, Categorical, Counts, Gaussian, Mixed, Regression, SpikeSlab, StudentT

ODD_PRIOR = {"mean": 0.7, "mean_sd": 1.6, "precision_shape": 2.5, "precision_rate": 0.8}
ODD_LINE = {"coefficient_sd": 1.7, "precision_shape": 2.5, "precision_rate": 0.8}
KERNELS = {
    "shared": Gaussian("shared", **ODD_PRIOR),
    "diagonal": Gaussian("diagonal", **ODD_PRIOR),
    "selecting": Gaussian("diagonal", select=True, inclusion_prior=(2, 1)),
    "full": Gaussian("full", **ODD_PRIOR),
    "tied": Gaussian("tied", collinear=True, **ODD_PRIOR),
    "t": StudentT(3, **ODD_PRIOR),
    "low_rank": Gaussian("low_rank", rank=2, noise_shape=2, noise_rate=1.5, loading_sd=0.9, **ODD_PRIOR),
    "rank_above_columns": Gaussian("low_rank", rank=4, log1p=True),
    "categorical": Categorical(0.6),
    "selecting_categorical": Categorical(select=True, inclusion_prior=(1, 2)),
    "centred": Categorical(0.3, centred=True, concentration_sd=1.5, select=True),
    "adjustable": Categorical(0.3, centred=True, concentration_sd=1.5),
    "counts": Counts("depth", rate_shape=1.5),
    "regression": Mixed({"y": Regression(["u", "v"], **ODD_LINE)}),
    "no_intercept": Mixed({"y": Regression("u", intercept=False, noise="cluster", **ODD_LINE)}),
    "view_spike": Mixed({"y": SpikeSlab(["u", "v"], null_prior=(2, 3), **ODD_LINE)}),
    "cluster_spike": Mixed({"y": SpikeSlab(["u", "v"], "cluster", null_prior=(2, 3), noise="cluster")}),
}


QUICK = ["selecting", "t", "centred", "adjustable", "counts", "cluster_spike"]  # These cover most of the others' code.
# Each compiles up to four times, so only the default kernel's two families run in `make test`.
MARKS = dict.fromkeys(("t", "centred"), ()) | dict.fromkeys(("low_rank", "rank_above_columns"), pytest.mark.exhaustive)


@pytest.mark.parametrize("name", [pytest.param(name, marks=MARKS.get(name, pytest.mark.long)) for name in KERNELS])
def test_every_bundled_kernel_conforms(name):
    check_kernel(KERNELS[name], replicates=750 if name in QUICK else 1500)


@pytest.mark.long
@pytest.mark.parametrize("kernel", [Auto(), Mixed({"n": Counts(), "kind": "categorical"})], ids=["auto", "mixed"])
def test_kernels_that_only_hand_columns_to_those_above_conform(kernel):
    check_kernel(kernel, replicates=500)
