"""Priors for rho."""

import math
import sys
from collections.abc import Iterable, Mapping

import attrs
import numpy as np
from numpy.random import Generator

from clic import ClicError
from clic.plugin import Fields, RhoUpdater, as_integer, as_number, checked, compiled, hookimpl, positive
from clic.plugin.maths import draw_concentration, draw_log_uniform, log_rising, normalize_logs

__all__ = ["FixedRho", "GammaRho", "GridRho", "Independent", "StirlingGammaRho"]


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


@attrs.frozen
class Independent(ConstantRho):
    """The limit of large rho: each view is a Dirichlet process mixture of its own. rho is stored as inf."""

    value = math.inf


@hookimpl
def clic_plugins() -> Mapping[str, type[RhoUpdater]]:
    return {
        "gamma": GammaRho,
        "stirling_gamma": StirlingGammaRho,
        "grid": GridRho,
        "fixed": FixedRho,
        "independent": Independent,
    }


# Programs, and installs of earlier releases, look for each of these in a module of its own.
for _name in ("gamma", "stirling_gamma", "grid", "fixed", "independent"):
    globals()[_name] = sys.modules[f"{__name__}.{_name}"] = sys.modules[__name__]
