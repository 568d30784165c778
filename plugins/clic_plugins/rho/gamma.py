"""A Gamma prior for rho."""

import math
from collections.abc import Mapping

import attrs
from numpy.random import Generator

from clic.plugin import Fields, RhoUpdater, compiled, hookimpl, positive
from clic.plugin.maths import draw_concentration


@attrs.frozen
class GammaRho(RhoUpdater):
    """rho ~ Gamma(shape, rate), updated by Escobar and West's augmentation."""

    shape: float = positive(1.0)
    rate: float = positive(1.0)

    def prepare(self, n: int) -> Mapping[str, float]:
        return {"shape": self.shape, "rate": self.rate}

    def start(self, n: int, rng: Generator) -> float:
        return self.shape / self.rate * math.exp(rng.normal())

    @staticmethod
    @compiled
    def update(data: Fields, rho: float, roots: int, n: int, rng: Generator) -> float:
        return draw_concentration(rng, rho, data.shape, data.rate, float(roots), float(n))

    def log_prior(self, rho: float, n: int) -> float:
        return (self.shape - 1) * math.log(rho) - self.rate * rho


@hookimpl
def clic_plugins() -> Mapping[str, type[RhoUpdater]]:
    return {"gamma": GammaRho}
