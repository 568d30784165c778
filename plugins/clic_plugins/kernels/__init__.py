"""Distributions of a view's data within a cluster."""

import sys

from clic_plugins.kernels.default.auto import Auto
from clic_plugins.kernels.default.measurements import Measurements
from clic_plugins.kernels.default.projected import Projected
from clic_plugins.kernels.discrete.categorical import Categorical
from clic_plugins.kernels.discrete.counts import Counts
from clic_plugins.kernels.discrete.multinomial import Multinomial
from clic_plugins.kernels.discrete.ordinal import Ordinal
from clic_plugins.kernels.gaussian.kernel import Gaussian, StudentT
from clic_plugins.kernels.longitudinal.survival import Survival
from clic_plugins.kernels.longitudinal.trajectory import Trajectory
from clic_plugins.kernels.mixed import Mixed
from clic_plugins.kernels.regression import Regression, SpikeSlab

__all__ = [
    "Auto",
    "Categorical",
    "Counts",
    "Gaussian",
    "Measurements",
    "Mixed",
    "Multinomial",
    "Ordinal",
    "Projected",
    "Regression",
    "SpikeSlab",
    "StudentT",
    "Survival",
    "Trajectory",
]

# A kernel's entry point, and the path that programs may import it by, is `clic_plugins.kernels.<its name>`,
# whichever folder holds it.
_MODULES = {
    "default": ("auto", "measurements", "projected", "typical_cluster"),
    "discrete": ("categorical", "counts", "multinomial", "ordinal"),
    "longitudinal": ("survival", "trajectory"),
}
for _folder, _names in _MODULES.items():
    for _name in _names:
        globals()[_name] = sys.modules[f"{__name__}.{_name}"] = sys.modules[f"{__name__}.{_folder}.{_name}"]
student_t = sys.modules[f"{__name__}.student_t"] = sys.modules[f"{__name__}.gaussian"]
spike_slab = sys.modules[f"{__name__}.spike_slab"] = sys.modules[f"{__name__}.regression"]
