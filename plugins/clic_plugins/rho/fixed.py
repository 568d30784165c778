"""A fixed rho."""

import math
from collections.abc import Mapping

import attrs
from numpy.random import Generator

from clic.plugin import Fields, RhoUpdater, compiled, hookimpl, positive


class ConstantRho(RhoUpdater):
    """rho stays at `value`. Each view's weights are still drawn."""

    __slots__ = ()
    value: float

    def start(self, n: int, rng: Generator) -> float:
        return self.value

    @staticmethod
    @compiled
    def update(data: Fields, rho: float, roots: int, n: int, rng: Generator) -> float:
        return rho

    def log_prior(self, rho: float, n: int) -> float:
        return 0.0 if rho == self.value else -math.inf


@attrs.frozen
class FixedRho(ConstantRho):
    """rho is `value`."""

    value: float = positive()


@hookimpl
def clic_plugins() -> Mapping[str, type[RhoUpdater]]:
    return {"fixed": FixedRho}
