"""Distributions of a view's data within a cluster."""

from clic_plugins.kernels.auto import Auto
from clic_plugins.kernels.categorical import Categorical
from clic_plugins.kernels.counts import Counts
from clic_plugins.kernels.gaussian import Gaussian
from clic_plugins.kernels.measurements import Measurements
from clic_plugins.kernels.mixed import Mixed
from clic_plugins.kernels.multinomial import Multinomial
from clic_plugins.kernels.ordinal import Ordinal
from clic_plugins.kernels.projected import Projected
from clic_plugins.kernels.regression import Regression
from clic_plugins.kernels.spike_slab import SpikeSlab
from clic_plugins.kernels.student_t import StudentT
from clic_plugins.kernels.survival import Survival
from clic_plugins.kernels.trajectory import Trajectory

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
