"""Normal and t clusters. `kernel.Gaussian` hands its work to one form for each kind of covariance."""

from clic_plugins.kernels.gaussian.kernel import Gaussian, StudentT, clic_plugins

__all__ = ["Gaussian", "StudentT", "clic_plugins"]
