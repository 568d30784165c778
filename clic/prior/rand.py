"""The prior's expected Rand index between two views (Theorem 3), and its inverse."""

import math
from typing import Any

from clic.errors import ClicError
from clic.prior.settings import as_margins, as_rho
from clic.validation import as_number


def tie_probability(gamma: Any, share: Any) -> Any:
    """s = (1 + gamma / L) / (1 + gamma), that two roots share a cluster in one view. `share` is 1 / L."""
    return (1 + gamma * share) / (1 + gamma)


def rand_given_ties(rho: Any, first: Any, second: Any) -> Any:
    """`expected_rand` from two views' tie probabilities, for numbers or arrays. At rho = inf it is tau0."""
    nu = 1 / (1 + rho)
    return nu + (1 - nu) * (first * second + (1 - first) * (1 - second))


def expected_rand(rho: float, gammas: Any, components: Any = None) -> float:
    """E[Rand] = nu + (1 - nu) * tau0 for a pair of views, with nu = 1 / (1 + rho)."""
    return rand_given_ties(as_rho(rho), *(tie_probability(m.gamma, m.share) for m in as_margins(gammas, components, 2)))


def rho_for_rand(rand: float, gammas: Any, components: Any = None) -> float:
    """The rho at which `expected_rand` is `rand`: `math.inf` at the value for independent views."""
    rand, least = as_number(rand, "rand"), expected_rand(math.inf, gammas, components)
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
