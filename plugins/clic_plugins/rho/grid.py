"""A uniform prior for rho on a grid."""

import math
from collections.abc import Iterable, Mapping

import attrs
import numpy as np
from numpy.random import Generator

from clic import ClicError
from clic.plugin import Fields, RhoUpdater, as_number, compiled, hookimpl
from clic.plugin.maths import log_rising, normalize_logs


def _as_grid(values: Iterable[float], name: str = "GridRho.values") -> tuple[float, ...]:
    if not isinstance(values, Iterable) or not (values := list(values)):
        raise ClicError(f"{name} must be a list of positive numbers, not {values!r}.")
    return tuple(as_number(value, f"Each of {name}", positive=True) for value in values)


@attrs.frozen
class GridRho(RhoUpdater):
    """rho is one of `values`, each equally likely a priori."""

    values: tuple[float, ...] = attrs.field(converter=_as_grid)

    def prepare(self, n: int) -> Mapping[str, np.ndarray]:
        rising = np.array([log_rising(value, float(n)) for value in self.values])
        return {"values": np.array(self.values), "logs": np.log(self.values), "log_rising": rising}

    def start(self, n: int, rng: Generator) -> float:
        return float(rng.choice(self.values))

    @staticmethod
    @compiled
    def update(data: Fields, rho: float, roots: int, n: int, rng: Generator) -> float:
        chances = np.empty(len(data.values))
        for g in range(len(chances)):
            chances[g] = roots * data.logs[g] - data.log_rising[g]
        normalize_logs(chances)
        left, g = rng.random(), 0
        while g < len(chances) - 1 and left >= chances[g]:
            left -= chances[g]
            g += 1
        return data.values[g]

    def log_prior(self, rho: float, n: int) -> float:
        return math.log(self.values.count(rho)) if rho in self.values else -math.inf


@hookimpl
def clic_plugins() -> Mapping[str, type[RhoUpdater]]:
    return {"grid": GridRho}
