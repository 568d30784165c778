"""A linear regression in each cluster."""

from clic_plugins.kernels.regression.kernel import Regression, clic_plugins

__all__ = ["Regression", "clic_plugins"]
