"""The prior's expected Rand index between two views (Theorem 3), and its inverse."""

import math
from typing import Any

from clic.errors import ClicError
from clic.prior.settings import as_margins, as_rho
from clic.validation import as_number


def _independent_rand(gammas: Any, components: Any) -> float:
    """tau0. Two roots share a cluster with probability s = (1 + gamma / L) / (1 + gamma)."""
    first, second = ((1 + m.gamma * m.share) / (1 + m.gamma) for m in as_margins(gammas, components, 2))
    return first * second + (1 - first) * (1 - second)


def expected_rand(rho: float, gammas: Any, components: Any = None) -> float:
    """E[Rand] = nu + (1 - nu) * tau0 for a pair of views, with nu = 1 / (1 + rho)."""
    nu = 1 / (1 + as_rho(rho))
    return nu + (1 - nu) * _independent_rand(gammas, components)


def rho_for_rand(rand: float, gammas: Any, components: Any = None) -> float:
    """The rho at which `expected_rand` is `rand`: `math.inf` at the value for independent views."""
    rand, least = as_number(rand, "rand"), _independent_rand(gammas, components)
    if least == 1:
        raise ClicError("These views always agree, so the expected Rand index is 1 whatever rho is.")
    if math.isclose(rand, least, rel_tol=1e-15):
        return math.inf
    if not least < rand < 1:
        raise ClicError(
            f"No rho gives an expected Rand index of {rand!r}. With these gammas and components, choose one "
            f"from {least:.6g} (independent views) up to, but not including, 1."
        )
    return (1 - rand) / (rand - least)
