"""The variation of information."""

import attrs
import numpy as np

from clic.plugin import Loss, hookimpl
from clic_plugins.losses.weighted import Weighted


@attrs.frozen
class VI(Weighted):
    """loss = a * H(estimate | draw) + (2 - a) * H(draw | estimate), in bits.

    `a` lies between 0 and 2; a larger one gives fewer clusters.
    """

    def term(self, proportions: np.ndarray, n: int) -> np.ndarray:
        return proportions * np.log2(proportions)


@hookimpl
def clic_plugins() -> dict[str, type[Loss]]:
    return {"vi": VI}
