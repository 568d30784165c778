"""Binder's loss."""

import attrs
import numpy as np

from clic.plugin import Loss, hookimpl
from clic_plugins.losses.weighted import Weighted


@attrs.frozen
class Binder(Weighted):
    """loss = (a * pairs wrongly apart + (2 - a) * pairs wrongly together) * 2 / n^2.

    `a` lies between 0 and 2; a larger one gives fewer clusters.
    """

    def term(self, proportions: np.ndarray, n: int) -> np.ndarray:
        return proportions**2


@hookimpl
def clic_plugins() -> dict[str, type[Loss]]:
    return {"binder": Binder}
