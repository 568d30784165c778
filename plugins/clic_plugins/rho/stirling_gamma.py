"""The Stirling-gamma prior of Zito, Rigon and Dunson."""

import math
from collections.abc import Mapping

import attrs
from numpy.random import Generator

from clic import ClicError
from clic.plugin import Fields, RhoUpdater, as_integer, checked, compiled, hookimpl, positive
from clic.plugin.maths import draw_log_uniform, log_rising

_WIDTH = 2.0  # of a slice sampler's step in log rho
_LIMIT = 500.0  # on |log rho|, beyond which floats give out


@compiled
def _log_target(data: Fields, x: float, roots: int, n: int) -> float:
    """The conditional density of x = log rho."""
    if abs(x) > _LIMIT:
        return -math.inf
    rho = math.exp(x)
    return (data.a + roots) * x - data.b * log_rising(rho, data.m) - log_rising(rho, float(n))


@attrs.frozen
class StirlingGammaRho(RhoUpdater):
    """p(rho) is proportional to rho^(a - 1) / (rho (rho + 1) ... (rho + m - 1))^b.

    a / b is the prior mean of the number of roots among m entities, and must lie between 1 and m. Small b
    makes the prior vague. m defaults to the number of entities.
    """

    a: float = positive(1.0)
    b: float = positive(0.25)
    m: int | None = checked(lambda value, name: as_integer(value, name, least=2), None)

    def __attrs_post_init__(self) -> None:
        self._require_proper(self.m or math.inf)

    def _require_proper(self, m: float) -> None:
        if not 1 < self.a / self.b < m:
            raise ClicError(
                f"StirlingGammaRho needs 1 < a / b < m, but a / b is {self.a / self.b:g} and m, the number "
                f"of entities unless given, is {m:g}."
            )

    def prepare(self, n: int) -> Mapping[str, float]:
        self._require_proper(self.m or n)
        return {"a": self.a, "b": self.b, "m": float(self.m or n)}

    def start(self, n: int, rng: Generator) -> float:
        return self.a / self.b / math.log(self.m or n) * math.exp(rng.normal())

    @staticmethod
    @compiled
    def update(data: Fields, rho: float, roots: int, n: int, rng: Generator) -> float:
        """Neal's slice sampler, with stepping out and shrinkage."""
        x = math.log(rho)
        level = _log_target(data, x, roots, n) + draw_log_uniform(rng)
        low = x - _WIDTH * rng.random()
        high = low + _WIDTH
        while _log_target(data, low, roots, n) > level:
            low -= _WIDTH
        while _log_target(data, high, roots, n) > level:
            high += _WIDTH
        while True:
            proposal = low + (high - low) * rng.random()
            if proposal == x or _log_target(data, proposal, roots, n) >= level:
                return math.exp(proposal)
            low, high = (proposal, high) if proposal < x else (low, proposal)

    def log_prior(self, rho: float, n: int) -> float:
        return (self.a - 1) * math.log(rho) - self.b * log_rising(rho, float(self.m or n))


@hookimpl
def clic_plugins() -> Mapping[str, type[RhoUpdater]]:
    return {"stirling_gamma": StirlingGammaRho}
