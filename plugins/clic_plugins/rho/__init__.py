"""Priors for rho."""

from clic_plugins.rho.fixed import FixedRho
from clic_plugins.rho.gamma import GammaRho
from clic_plugins.rho.grid import GridRho
from clic_plugins.rho.independent import Independent
from clic_plugins.rho.stirling_gamma import StirlingGammaRho

__all__ = ["FixedRho", "GammaRho", "GridRho", "Independent", "StirlingGammaRho"]
