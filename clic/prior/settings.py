"""Check the prior's arguments."""

import math
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from clic.errors import ClicError
from clic.validation import as_integer, as_number

_MOST_COMPONENTS = 10**15


class Margin(NamedTuple):
    """The prior of one view's root partition."""

    gamma: float
    components: int | None

    @property
    def share(self) -> float:
        """1 / L, which is 0 without truncation."""
        return 1 / self.components if self.components else 0.0


def as_rho(rho: Any) -> float:
    rho = _unwrap(rho)
    if isinstance(rho, Real) and rho == math.inf:
        return math.inf
    return as_number(rho, "rho", positive=True)


def as_margin(gamma: Any, components: Any) -> Margin:
    most = None if components is None else as_integer(_unwrap(components), "components", 1, _MOST_COMPONENTS)
    return Margin(as_number(_unwrap(gamma), "gamma", positive=True), most)


def _unwrap(value: Any) -> Any:
    """The number in an array with no dimensions, such as a posterior mean."""
    return value.item() if getattr(value, "shape", None) == () else value


def _listed(value: Any) -> list[Any] | None:
    value = _unwrap(value)
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping) else None


def as_margins(gammas: Any, components: Any, views: int | None = None) -> list[Margin]:
    """One `Margin` a view. Without `views`, there are as many as the lists have values, or else two."""
    lists = {"gammas": _listed(gammas), "components": _listed(components)}
    if views is None:
        views = next((len(values) for values in lists.values() if values), 2)
    for name, values in lists.items():
        if values is not None and len(values) != views:
            raise ClicError(f"{name} must be one value, or {views} (one for each view), but has {len(values)}.")
    pairs = zip(lists["gammas"] or [gammas] * views, lists["components"] or [components] * views, strict=True)
    return [as_margin(*pair) for pair in pairs]


def root_chances(n: int, rho: float) -> np.ndarray:
    """The probability rho / (rho + i) that entity i, from 0, is a root: it copies no earlier entity."""
    return np.ones(n) if rho == math.inf else rho / (rho + np.arange(n))
