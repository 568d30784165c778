"""Normal and t clusters. `kernel.Gaussian` hands its work to one form for each kind of covariance."""

from clic_plugins.kernels.gaussian.kernel import Gaussian, clic_plugins

__all__ = ["Gaussian", "clic_plugins"]
