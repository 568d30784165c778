"""The contract of a rho updater: the prior of rho, and its draw given the root counts."""

from collections.abc import Mapping
from typing import Any

from numpy.random import Generator

from clic.plugin.kernel import Fields
from clic.plugin.registry import Plugin


class RhoUpdater(Plugin):
    """Subclass it with `@attrs.frozen`. rho is positive, or infinite for independent views."""

    __slots__ = ()
    kind = "rho"

    def prepare(self, n: int) -> Mapping[str, Any]:
        """Arrays and numbers that `update` reads as `data.<name>`, for a table of n entities."""
        return {}

    def start(self, n: int, rng: Generator) -> float:
        """A first value of rho."""
        raise NotImplementedError

    def update(self, data: Fields, rho: float, roots: int, n: int, rng: Generator, /) -> float:
        """The next rho, leaving prior(rho) * rho^roots * Gamma(rho) / Gamma(rho + n) invariant.

        A plain method, or a `@staticmethod @compiled` function.
        """
        raise NotImplementedError

    def log_prior(self, rho: float, n: int) -> float:
        """The log prior density up to a constant, or the log mass if discrete. Only checks call it."""
        raise NotImplementedError
