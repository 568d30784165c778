"""The normalised variation of information."""

from typing import Any

import attrs
import numpy as np

from clic.plugin import Loss, compiled, hookimpl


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


@hookimpl
def clic_plugins() -> dict[str, type[Loss]]:
    return {"nvi": NVI}
