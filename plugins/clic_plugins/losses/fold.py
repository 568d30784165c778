"""FOLD: Dombowsky and Dunson's fusing of localized densities."""

import attrs
import numpy as np

from clic.plugin import Loss, hookimpl, positive


@attrs.frozen
class Fold(Loss):
    """loss = sum over pairs of D if together, omega * (1 - D) if apart.

    D is the Hellinger distance between the two entities' components, so overlapping components fuse into one
    cluster. A pair is better together when D < omega / (1 + omega): a larger `omega` gives fewer clusters.
    The default puts that threshold at the mean of D over all pairs.
    """

    omega: float | None = positive(None)

    needs_distances = True

    def pair_costs(self, distances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        omega = _average_omega(distances) if self.omega is None else self.omega
        return distances, omega * (1 - distances)


def _average_omega(distances: np.ndarray) -> float:
    n = len(distances)
    mean = float(distances.sum()) / max(n * (n - 1), 1)
    # At either end every pair has the same distance, and any positive omega gives the evident answer.
    return mean / (1 - mean) if 0 < mean < 1 else 1.0


@hookimpl
def clic_plugins() -> dict[str, type[Loss]]:
    return {"fold": Fold}
