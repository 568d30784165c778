"""One minus the adjusted Rand index."""

from typing import Any

import attrs
import numpy as np

from clic.plugin import Loss, compiled, hookimpl


@attrs.frozen
class OneMinusARI(Loss):
    """loss = 1 - ARI: the share of pairs on which the partitions disagree, over that share by chance."""

    def term(self, proportions: np.ndarray, n: int) -> np.ndarray:
        """The share of all pairs that lie within a group."""
        counts = np.rint(proportions * n)
        return counts * (counts - 1) / max(n * (n - 1), 1)

    @staticmethod
    @compiled
    def combine(settings: Any, rows: np.ndarray, columns: np.ndarray, cells: np.ndarray, out: np.ndarray) -> None:
        for i in range(len(out)):
            by_chance = rows[i] + columns[i] - 2 * rows[i] * columns[i]
            out[i] = (rows[i] + columns[i] - 2 * cells[i]) / by_chance if by_chance > 0 else 0.0


@hookimpl
def clic_plugins() -> dict[str, type[Loss]]:
    return {"one_minus_ari": OneMinusARI}
