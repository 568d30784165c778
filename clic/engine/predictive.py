"""The distribution of one more entity's labels, given one draw. It is `label_prior`, for analysis in NumPy."""

from collections.abc import Sequence
from functools import reduce

import numpy as np
import pandas as pd

from clic.plugin.dependence import Step, edges_of

Allocation = tuple[np.ndarray, list[np.ndarray]]
_TINY = 1e-300


class LabelPrior:
    """`rhos` has one number for each step. `weights` has each view's, and `labels` is (view, entity)."""

    def __init__(
        self, steps: Sequence[Step], rhos: Sequence[float], weights: Sequence[np.ndarray], labels: Sequence[np.ndarray]
    ) -> None:
        self._steps, self._rhos, self._weights = steps, rhos, [q / q.sum() for q in weights]
        codes = np.zeros(len(labels[0]), np.int64)
        for own, q in zip(labels, weights, strict=True):
            codes = pd.factorize(codes * len(q) + own)[0]
        member = np.empty(codes.max() + 1, int)
        member[codes] = np.arange(len(codes))
        self.cells = np.array([own[member] for own in labels], np.intp)  # (view, cell), the occupied ones
        self._counts, self._cell_of = np.bincount(codes), codes.astype(np.min_scalar_type(len(member)))
        self.sizes = [len(q) for q in weights]

    def allocate(self, densities: Sequence[np.ndarray], left_out: np.ndarray | None = None) -> Allocation:
        """Each row's log density with its labels integrated out, and each view's (component, row) probabilities.

        `densities` has each view's (component, row) log densities. For rows of the fit, `left_out` is their
        positions: each is then judged by the other entities' labels alone.
        """
        cell_of = None if left_out is None else self._cell_of[left_out]
        if len(self._steps) == 1:
            return self._in_one_urn(densities, cell_of)
        if cell_of is None:
            return self._in_urns(densities, self._counts)
        total, chances = np.empty(len(cell_of)), [np.empty(each.shape) for each in densities]
        for cell in np.unique(cell_of):
            rows, others = cell_of == cell, self._counts - (np.arange(len(self._counts)) == cell)
            total[rows], found = self._in_urns([each[:, rows] for each in densities], others)
            for each, part in zip(chances, found, strict=True):
                each[:, rows] = part
        return total, chances

    def _in_one_urn(self, densities: Sequence[np.ndarray], cell_of: np.ndarray | None) -> Allocation:
        """Cell k has the chance (rho prod_v q_v[k_v] + n_k) / (rho + n): a term that factorises, and a sparse one."""
        rho, n = self._rhos[0], self._counts.sum() - (cell_of is not None)
        with np.errstate(divide="ignore"):
            weighted = [each + np.log(q)[:, None] for each, q in zip(densities, self._weights, strict=True)]
            known = sum(each[cells] for each, cells in zip(densities, self.cells, strict=True))
            known = known + np.log(self._counts / (rho + n))[:, None]
            if cell_of is not None:
                known[cell_of, np.arange(len(cell_of))] += np.log1p(-1 / self._counts[cell_of])
        margins = [_log_sum(each) for each in weighted]
        fresh = np.sum(margins, axis=0) - np.log1p(n / max(rho, _TINY))
        total = _log_sum(np.vstack([fresh, known]))
        in_cell, chances = np.exp(known - total), []
        for each, margin, cells in zip(weighted, margins, self.cells, strict=True):
            chances.append(np.exp(each - margin + (fresh - total)) + (cells == np.arange(len(each))[:, None]) @ in_cell)
        return total, [each / each.sum(axis=0) for each in chances]

    def _table(self, step: Step, rho: float, counts: np.ndarray) -> np.ndarray:
        """The chances of the step's labels, on the last axes, given those on the first."""
        views = [*step.given, *step.views]
        seen = np.zeros([len(self._weights[v]) for v in views])
        np.add.at(seen, tuple(self.cells[views]), counts)
        base = reduce(np.multiply.outer, [self._weights[v] for v in step.views])
        if rho == np.inf:
            return np.broadcast_to(base, seen.shape)
        scales = [self._weights[v] if step.weighted else np.ones(len(self._weights[v])) for v in step.given]
        a = np.maximum(reduce(np.multiply.outer, scales, np.array(rho)), _TINY)[(..., *[None] * base.ndim)]
        total = a + seen.sum(axis=tuple(range(-base.ndim, 0)), keepdims=True)
        return a / total * base + seen / total

    def _in_urns(self, densities: Sequence[np.ndarray], counts: np.ndarray) -> Allocation:
        """Sum the views out one at a time, the last drawn first."""
        row, order = len(densities), [v for step in self._steps for v in step.views]
        tops = [each.max(axis=0) for each in densities]
        factors = [(np.exp(each - top), [v, row]) for v, (each, top) in enumerate(zip(densities, tops, strict=True))]
        for step, rho in zip(self._steps, self._rhos, strict=True):
            factors.append((self._table(step, rho, counts), [*step.given, *step.views]))
        margins = [_marginal(factors, [u for u in order[::-1] if u != v], [v, row]) for v in range(row)]
        total = np.log(np.maximum(margins[0].sum(axis=0), _TINY)) + np.sum(tops, axis=0)
        return total, [(each + _TINY) / (each + _TINY).sum(axis=0) for each in margins]


def _log_sum(logs: np.ndarray) -> np.ndarray:
    """SciPy's `logsumexp` along the first axis. Its checks would take half of the time."""
    top = np.maximum(logs.max(axis=0), np.finfo(float).min)
    with np.errstate(divide="ignore"):
        return top + np.log(np.exp(logs - top).sum(axis=0))


def _marginal(factors: list[tuple[np.ndarray, list[int]]], summed: list[int], kept: list[int]) -> np.ndarray:
    """The product of `factors`, which name their axes, summed over the axes `summed`."""
    while summed:
        spans = {axis: {a for _, axes in factors if axis in axes for a in axes} - {axis} for axis in summed}
        axis = min(summed, key=lambda each: len(spans[each]))
        product = _contract([each for each in factors if axis in each[1]], sorted(spans[axis]))
        factors = [each for each in factors if axis not in each[1]] + [(product, sorted(spans[axis]))]
        summed = [each for each in summed if each != axis]
    return _contract(factors, kept)


def _contract(factors: list[tuple[np.ndarray, list[int]]], kept: list[int]) -> np.ndarray:
    names = list(dict.fromkeys(axis for _, axes in factors for axis in axes))  # einsum takes only small numbers.
    operands = [item for array, axes in factors for item in (array, [names.index(axis) for axis in axes])]
    return np.einsum(*operands, [names.index(axis) for axis in kept])


def urn_rhos(steps: Sequence[Step], rho: np.ndarray, edge_rho: np.ndarray | None) -> np.ndarray:
    """The (draw, step) rhos, from the stored (draw) `rho` and (draw, edge) `edge_rho`; one step needs only `rho`."""
    owners = list(edges_of(steps).values())
    return np.column_stack([rho, *(np.asarray(edge_rho)[:, owners.index(step)] for step in range(1, len(steps)))])
