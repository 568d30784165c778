"""The expected loss of a loss on contingency tables."""

import copy
import math
from typing import Any

import attrs
import numpy as np

from clic.compiled.bundle import Bundle, address_of
from clic.compiled.calls import VECTOR, Callee, require_arguments
from clic.compiled.jit import is_compiled
from clic.errors import ClicError
from clic.partitions.tables import Draws, cell_sums
from clic.plugin.loss import Loss


def require_methods(loss: Loss, *names: str) -> None:
    for name in names:
        if getattr(type(loss), name) is getattr(Loss, name):
            raise ClicError(f"The loss {type(loss).__name__} must define {name}().")


def _tabulate(loss: Loss, n: int) -> np.ndarray:
    """The term of each count from 0 to n, rounded to a grid on which float64 adds without error.

    So a sum does not depend on its order, a running sum does not drift, and equal partitions cancel exactly.
    """
    counts = np.arange(1, n + 1)
    terms = np.asarray(loss.term(counts / n, n), float)
    if terms.shape != (n,) or not np.isfinite(terms).all():
        raise ClicError(f"{type(loss).__name__}.term must return one finite number for each proportion.")
    largest_sum = n * np.abs(terms / counts).max()
    grid = math.ldexp(1.0, math.frexp(largest_sum)[1] - 51)
    return np.concatenate([[0.0], np.rint(terms / grid) * grid])


class Formula:
    """A loss made ready for `n` entities: its `terms` by count, and its `combine` for any caller."""

    def __init__(self, loss: Loss, n: int) -> None:
        require_methods(loss, "term", "combine")
        self.loss = loss
        self.terms = _tabulate(loss, n)
        cls: Any = type(loss)
        fields = {each.name: getattr(loss, each.name) for each in attrs.fields(cls)} if attrs.has(cls) else {}
        numeric = {name: value for name, value in fields.items() if isinstance(value, int | float)}
        bundle = Bundle({name: value for name, value in numeric.items() if not name.startswith("_")})
        function: Any = loss.combine if is_compiled(loss.combine) else self._plain
        self._callee = Callee(function, [bundle, *[VECTOR] * 4])
        self._function, self._bundle = function, bundle
        self.address, self.settings_address = self._callee.address, address_of(bundle)

    def _plain(self, _: Bundle, *vectors: np.ndarray) -> None:
        combine: Any = self.loss.combine
        require_arguments(combine, 1 + len(vectors))
        if combine(self.loss, *vectors) is not None:
            raise ClicError(f"{type(self.loss).__name__}.combine must write into `out` and return nothing.")

    def call(self, *vectors: np.ndarray) -> None:
        """The loss's own `combine` on rows, columns, cells and out."""
        self._function(self._bundle, *vectors)

    def combine(self, rows: Any, columns: Any, cells: Any) -> np.ndarray:
        """The loss of each table; the three sums are broadcast together."""
        sums = np.array(np.broadcast_arrays(rows, columns, cells), float, order="C")
        out = np.full(sums.shape[1:], np.nan)
        self.call(*sums.reshape(3, -1), out.reshape(-1))
        if not np.isfinite(out).all():
            raise ClicError(f"{type(self.loss).__name__}.combine must write a finite loss for every table.")
        return out


class TableObjective:
    """The expected loss over weighted draws."""

    def __init__(self, formula: Formula, draws: Draws) -> None:
        self.formula, self.draws = formula, draws
        self.rows = cell_sums(np.zeros((1, draws.n), np.uint8), draws, formula.terms)[0]

    def subset(self, which: np.ndarray, weights: np.ndarray) -> "TableObjective":
        """The same loss over some of the draws."""
        part = copy.copy(self)
        part.draws, part.rows = Draws(self.draws.by_draw[which], weights), self.rows[which]
        return part

    def losses(self, partitions: np.ndarray) -> np.ndarray:
        """(partition, draw): the loss of each estimate, with labels from 0, if each draw were the truth."""
        terms = self.formula.terms
        columns = np.array([terms[np.bincount(partition)].sum() for partition in partitions])
        return self.formula.combine(self.rows, columns[:, None], cell_sums(partitions, self.draws, terms))

    def expected(self, partitions: np.ndarray) -> np.ndarray:
        return (self.losses(partitions) * self.draws.weights).sum(axis=1)
