"""The prior law of one view's number of clusters."""

from typing import Any

import numpy as np

from clic.prior.settings import as_margin, as_rho, root_chances
from clic.validation import as_integer

MAX_ENTITIES = 1_000_000
_NEGLIGIBLE = 1e-300


class _Count:
    """The law of a count that starts at 1 and grows by single steps; it is zero outside `support`."""

    def __init__(self, n: int) -> None:
        self.law = np.zeros(n + 2)
        self.law[1] = 1.0
        self.support = slice(1, 2)

    def step(self, grow: Any, stay: Any) -> None:
        law, low, high = self.law, self.support.start, self.support.stop
        grown = law[low:high] * grow
        law[low:high] *= stay
        law[low + 1 : high + 1] += grown
        while law[low] < _NEGLIGIBLE:
            law[low], low = 0.0, low + 1
        while law[high] < _NEGLIGIBLE:
            law[high], high = 0.0, high - 1
        self.support = slice(low, high + 1)


def n_clusters(n: int, rho: float, gamma: float, components: int | None = None) -> np.ndarray:
    """P(K = 1), ..., P(K = n) for the number of clusters K among `n` entities in one view.

    P(K = m) = sum over w of P(w roots among n entities | rho) * P(m clusters among w roots | gamma).
    """
    n, rho, margin = as_integer(n, "n", 1, MAX_ENTITIES), as_rho(rho), as_margin(gamma, components)
    roots = _Count(n)
    for i, chance in enumerate(root_chances(n, rho)[1:], 1):
        roots.step(chance, i / (rho + i))
    # The share of gamma that the components occupied by k clusters hold.
    taken = np.arange(n + 2) / margin.components if margin.components else np.zeros(n + 2)
    clusters, result = _Count(n), np.zeros(n + 2)
    for w in range(1, roots.support.stop):
        support, total = clusters.support, margin.gamma + w
        result[support] += roots.law[w] * clusters.law[support]
        clusters.step(margin.gamma * (1 - taken[support]) / total, (w + margin.gamma * taken[support]) / total)
    return result[1 : n + 1]
