"""The bundled losses for point estimates of a partition."""

import sys
from typing import Any

import attrs
import numpy as np

from clic import ClicError
from clic.plugin import Loss, as_number, checked, compiled, hookimpl, positive

__all__ = ["NVI", "VI", "Binder", "Fold", "OneMinusARI"]


def _as_weight(value: Any, name: str) -> float:
    weight = as_number(value, name)
    if not 0 < weight < 2:
        raise ClicError(f"{name} must lie strictly between 0 and 2, not {value!r}.")
    return weight


@attrs.frozen
class Weighted(Loss):
    """loss = a * rows + (2 - a) * columns - 2 * cells, with the weight of Dahl, Johnson and Müller.

    `a` is the cost of parting what a draw joins, and 2 - a the cost of joining what it parts.
    """

    a: float = checked(_as_weight, 1.0)

    linear = True

    @staticmethod
    def combine(settings: Any, rows: np.ndarray, columns: np.ndarray, cells: np.ndarray, out: np.ndarray) -> None:
        out[:] = settings.a * (rows - cells) + (2 - settings.a) * (columns - cells)


@attrs.frozen
class VI(Weighted):
    """loss = a * H(estimate | draw) + (2 - a) * H(draw | estimate), in bits.

    `a` lies between 0 and 2; a larger one gives fewer clusters.
    """

    def term(self, proportions: np.ndarray, n: int) -> np.ndarray:
        return proportions * np.log2(proportions)


@attrs.frozen
class Binder(Weighted):
    """loss = (a * pairs wrongly apart + (2 - a) * pairs wrongly together) * 2 / n^2.

    `a` lies between 0 and 2; a larger one gives fewer clusters.
    """

    def term(self, proportions: np.ndarray, n: int) -> np.ndarray:
        return proportions**2


@attrs.frozen
class NVI(Loss):
    """loss = VI / H(draw, estimate), from 0 to 1; it is 0 when both partitions are one cluster."""

    def term(self, proportions: np.ndarray, n: int) -> np.ndarray:
        return -proportions * np.log2(proportions)

    @staticmethod
    @compiled
    def combine(settings: Any, rows: np.ndarray, columns: np.ndarray, cells: np.ndarray, out: np.ndarray) -> None:
        for i in range(len(out)):
            out[i] = (2 * cells[i] - rows[i] - columns[i]) / cells[i] if cells[i] > 0 else 0.0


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
    return {"vi": VI, "binder": Binder, "nvi": NVI, "one_minus_ari": OneMinusARI, "fold": Fold}


# Programs, and installs of earlier releases, look for each of these in a module of its own.
for _name in ("vi", "binder", "nvi", "one_minus_ari", "fold"):
    globals()[_name] = sys.modules[f"{__name__}.{_name}"] = sys.modules[__name__]
