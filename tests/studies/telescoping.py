"""The t-HDP, which is the paper's main competitor."""

import attrs

import clic
from clic.plugin import Kernel
from clic_plugins.dependence import Telescoping
from clic_plugins.kernels import Gaussian, Regression
from clic_plugins.rho import FixedRho
from tests.studies.running import Length

LENGTH = Length(300, 700, 1)  # A covariance matrix for each cluster makes sweeps dear.


def _papers_kernel(view: clic.View) -> Kernel:
    """Each cluster has its own variance, with the priors that the paper's supplement states."""
    if isinstance(view.kernel, Regression):
        return attrs.evolve(view.kernel, noise="cluster")
    if len(view.columns) == 1:  # normal-inverse-gamma(0, 1, 1, 1)
        return Gaussian("diagonal", view.kernel.standardize, mean_sd=1, precision_shape=1, precision_rate=1)
    # inverse Wishart(columns, I), and a mean with ten times the cluster's covariance
    return Gaussian("full", view.kernel.standardize, mean_sd=10**0.5, precision_shape=0.5, precision_rate=0.5)


def as_in_the_paper(views: dict[str, clic.View]) -> clic.Model:
    """Both concentrations are fixed: at 1, or at 0.1 for views of several columns."""
    value = 0.1 if any(len(view.columns) > 1 for view in views.values()) else 1.0
    own = {name: attrs.evolve(view, kernel=_papers_kernel(view), gamma=value) for name, view in views.items()}
    return clic.Model(own, FixedRho(value), Telescoping())
