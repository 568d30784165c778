"""The contract of a loss."""

from typing import Any, ClassVar

import numpy as np

from clic.plugin.registry import Plugin


class Loss(Plugin):
    """What a point estimate of a partition minimises. A loss is never negative.

    Most losses depend on the table of joint proportions p of a draw (rows) and the estimate (columns):

        loss = combine(sum of term(row totals), sum of term(column totals), sum of term(cells))

    Such a loss defines `term` and `combine`. A loss on the distances between components sets
    `needs_distances` and defines `pair_costs` instead.
    """

    __slots__ = ()
    kind = "loss"

    #: True promises that `combine` is a weighted sum of its three arguments, which makes the search faster.
    linear: ClassVar[bool] = False
    needs_distances: ClassVar[bool] = False

    def term(self, proportions: np.ndarray, n: int) -> np.ndarray:
        """The term of each proportion 1/n, 2/n, ..., 1 of `n` entities. An empty cell's term is zero."""
        raise NotImplementedError

    @staticmethod
    def combine(settings: Any, rows: np.ndarray, columns: np.ndarray, cells: np.ndarray, out: np.ndarray) -> None:
        """Write the loss of each table into `out`, from its three sums. All four vectors have one length.

        The function may be plain or `@compiled`. `settings` has the loss's numeric fields as attributes.
        """
        raise NotImplementedError

    def pair_costs(self, distances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The costs of putting each pair of entities together and apart, as two symmetric matrices.

        `distances` (entity, entity) is the posterior mean Hellinger distance between two entities'
        components. The expected loss is the sum of the costs over pairs i < j.
        """
        raise NotImplementedError
