"""A linear regression in each cluster."""

from clic_plugins.kernels.regression.kernel import Regression, SpikeSlab, clic_plugins

__all__ = ["Regression", "SpikeSlab", "clic_plugins"]
