"""The form that VI and Binder's loss share."""

from typing import Any

import attrs
import numpy as np

from clic import ClicError
from clic.plugin import Loss, as_number, checked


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
