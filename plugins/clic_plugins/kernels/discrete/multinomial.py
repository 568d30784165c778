"""Counts that matter only in proportion to their row's total: taxa, words, reads."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np
import pandas as pd
from numpy.random import Generator

from clic import ClicError
from clic.plugin import Fields, Kernel, Parameter, Prepared, Table, hookimpl, positive
from clic_plugins.kernels.common.hellinger import from_log_affinity
from clic_plugins.kernels.common.principal import principal
from clic_plugins.kernels.discrete import compositions, shares
from clic_plugins.kernels.discrete.counts import LARGEST_COUNT, is_count

_FEATURES = 12  # principal components, from which chains start
_FEW_ROWS, _FEW_ENTRIES = 60, 50_000  # The tables of `check_kernel` are as small as this.


class _Counts(NamedTuple):
    """A CSR array with 0 where a value is missing; each row's place in `present`, or -1 if it lacks nothing or all."""

    matrix: Any
    hole: np.ndarray
    present: np.ndarray


def _read(table: Table) -> _Counts:
    from scipy import sparse

    matrix, hole, present = table.sparse, np.full(table.shape[0], -1), np.ones((0, table.shape[1]))
    if matrix is None:
        values = table.numbers()
        missing = np.isnan(values)
        holed = missing.any(axis=1) & ~missing.all(axis=1)
        hole[holed], present = np.arange(holed.sum()), 1.0 - missing[holed]
        matrix = sparse.csr_array(np.where(missing, 0.0, values))
    if (wrong := np.flatnonzero(~is_count(matrix.data))).size:
        row, column = np.searchsorted(matrix.indptr, wrong[0], side="right") - 1, matrix.indices[wrong[0]]
        raise table.error(
            f"{table.place(row, table.columns[column])} is {matrix.data[wrong[0]]:g}, but Multinomial needs whole "
            f"numbers from 0 to {LARGEST_COUNT:g}. Give it the raw counts, not proportions or logarithms."
        )
    return _Counts(matrix, hole, present)


def _overall(counts: _Counts) -> tuple[np.ndarray, float]:
    """The columns' shares, and the median total. No row counts for more, lest a few deep ones set the prior."""
    totals = counts.matrix.sum(axis=1)
    weights = np.minimum(totals, depth := np.median(totals[totals > 0]))
    exposed = weights.sum() - weights[counts.hole >= 0] @ (1 - counts.present)
    found = (counts.matrix.T @ (weights / np.maximum(totals, 1)) + 0.5) / (exposed + 0.5 * counts.matrix.shape[1])
    return found / found.sum(), depth


def _listed(matrix: Any) -> dict[str, np.ndarray]:
    """The counts as `compositions` reads them, with each row's multinomial coefficient."""
    from scipy.special import gammaln

    (rows, width), totals = matrix.shape, matrix.sum(axis=1)
    if rows <= _FEW_ROWS and width * totals.max(initial=0) <= _FEW_ENTRIES:
        keys = np.arange(width, width * (totals.max(initial=0) + 1))
        found = _with_room(matrix.toarray()) | {"starts": width * np.arange(rows)}
    else:
        entries, keys = pd.factorize(matrix.data.astype(np.int64) * width + matrix.indices)
        log_ways = gammaln(totals + 1) - _with_entries(matrix, gammaln(keys // width + 1)[entries]).sum(axis=1)
        starts = matrix.indptr.astype(np.int64)
        found = {"entries": entries.astype(np.uint32), "lengths": np.diff(starts), "log_ways": log_ways}
        found["starts"] = starts[:-1]
    return found | {"columns": (keys % width).astype(np.uint32), "counts": (keys // width).astype(float)}


def _with_room(counts: np.ndarray) -> dict[str, np.ndarray]:
    """A place for each cell, and a number for each possible entry, so that `draw_data` can write other counts."""
    from scipy.special import gammaln

    columns = np.argsort(counts == 0, axis=1, kind="stable")
    entries = np.maximum(np.take_along_axis(counts, columns, axis=1) - 1, 0) * counts.shape[1] + columns
    log_ways = gammaln(counts.sum(axis=1) + 1) - gammaln(counts + 1).sum(axis=1)
    return {"entries": entries.astype(np.uint32).ravel(), "lengths": (counts > 0).sum(axis=1), "log_ways": log_ways}


def _with_entries(matrix: Any, entries: np.ndarray) -> Any:
    return type(matrix)((entries, matrix.indices, matrix.indptr), matrix.shape)


def _features(matrix: Any) -> np.ndarray:
    """Principal components of the square roots of the rows' proportions, whose noise is about even."""
    totals = matrix.sum(axis=1)
    roots = _with_entries(matrix, np.sqrt(matrix.data / np.repeat(totals, np.diff(matrix.indptr))))
    scores = principal(roots, (totals > 0)[:, None] * 1.0, _FEATURES).scores
    return np.where(totals[:, None] > 0, scores.round(6), np.nan)  # Rounding hides the last bits, which BLAS may vary.


@attrs.frozen
class Multinomial(Kernel):
    """Dirichlet-multinomial counts, given each row's total, which therefore says nothing about its cluster.

    A row's own proportions are Dirichlet(share[k] / dispersion). One dispersion serves all clusters and columns.

    Args:
        share_shape: before they are scaled to sum to 1, a cluster's shares are Gamma with this shape, and the columns'
            overall shares as their means. Larger values expect clusters to be more alike.
        dispersion, dispersion_sd: the log-normal prior of the dispersion: its median, and the standard deviation of
            its logarithm. Near 0 the counts are multinomial.
    """

    share_shape: float = positive(1.0, kw_only=True)
    dispersion: float = positive(0.01, kw_only=True)
    dispersion_sd: float = positive(2.5, kw_only=True)

    def parts(self, table: Table) -> Sequence[tuple[Kernel, Table]]:
        if table.shape[1] < 2:
            raise table.error(
                f"Multinomial compares counts across columns, and the view has only {table.columns[0]!r}. "
                "Name two columns or more, or use Counts()."
            )
        if not _read(table).matrix.nnz:
            table.warn("no count is above 0; left out.")
            return []
        return [(self, table)]

    def prepare(self, table: Table) -> Prepared:
        counts, fitted = _read(table), _read(table.fitted)
        (base, depth), depths = _overall(fitted), fitted.matrix.sum(axis=1)
        matrix, totals = counts.matrix, counts.matrix.sum(axis=1)
        data = _listed(matrix) | {"totals": totals, "hole": counts.hole, "present": counts.present}
        data |= {"seen": table.observed(), "depth": depth}
        data["depths"] = np.quantile(depths[depths > 0], np.linspace(0.005, 0.995, 100), method="nearest")
        data |= {"prior_shapes": np.full(len(base), self.share_shape), "prior_rates": self.share_shape / base}
        data |= {"dispersion": self.dispersion, "dispersion_sd": self.dispersion_sd, "power": table.power}
        parameters = {
            "share": Parameter(("component", "column"), start=base),
            "dispersion": Parameter(start=self.dispersion),
        }
        return Prepared(data, parameters, features=None if table.is_new else _features(matrix), power=table.power)

    log_density = staticmethod(compositions.log_density)
    update = staticmethod(shares.update)
    draw_component = staticmethod(shares.draw_component)
    log_evidence = staticmethod(shares.log_evidence)

    def example(self, n: int, rng: Generator) -> Mapping[str, np.ndarray]:
        return {"a": rng.poisson(3, n), "b": rng.poisson(0.7, n), "c": rng.poisson(1, n), "d": rng.poisson(2, n)}

    def draw_prior(self, data: Fields, params: Fields, rng: Generator) -> None:
        drawn = rng.gamma(data.prior_shapes, 1 / data.prior_rates, params.share.shape)
        params.share = drawn / drawn.sum(axis=1, keepdims=True)
        params.dispersion = data.dispersion * rng.lognormal(0, data.dispersion_sd)

    def draw_data(self, data: Fields, params: Fields, labels: np.ndarray, rng: Generator) -> None:
        if len(data.counts) != len(data.prior_rates) * data.totals.max() or len(labels) > _FEW_ROWS:
            raise ClicError("Multinomial can be checked only on a small table. Use about ten rows, with small counts.")
        own = params.share[labels]
        own[data.hole >= 0] *= data.present
        for name, values in _with_room(_draw_counts(data.totals, own / params.dispersion, rng)).items():
            setattr(data, name, values)

    def draw_values(self, data: Fields, params: Fields, labels: np.ndarray, rng: Generator) -> np.ndarray:
        """At the totals of `expected`. A row with no data takes one like those of the fitted rows."""
        totals = _whole_totals(data, params)[labels, range(len(labels))]
        totals[~data.seen] = rng.choice(data.depths, np.count_nonzero(~data.seen))
        return _draw_counts(totals.round(), params.share[labels] / params.dispersion, rng).astype(float)

    def distances(self, data: Fields, params: Fields) -> np.ndarray:
        """Between the Dirichlets that have the means and variances of a row's proportions, at the median total."""
        from scipy.special import gammaln

        shapes = params.share * data.depth / (1 + data.depth * params.dispersion)
        own = gammaln(shapes).sum(axis=1)
        pooled = np.array([gammaln((each + shapes) / 2).sum(axis=1) for each in shapes])
        return from_log_affinity(pooled - (own[:, None] + own) / 2)

    def expected(self, data: Fields, params: Fields) -> np.ndarray:
        return _whole_totals(data, params)[..., None] * params.share[:, None]


def _whole_totals(data: Fields, params: Fields) -> np.ndarray:
    """(component, entity): what a row's total suggests for all the columns; the median total if it has none."""
    totals = np.tile(np.where(data.seen, data.totals, data.depth), (len(params.share), 1))
    totals[:, data.hole >= 0] /= params.share @ data.present.T
    return np.minimum(totals, 1e3 * LARGEST_COUNT)


def _draw_counts(totals: np.ndarray, shapes: np.ndarray, rng: Generator) -> np.ndarray:
    """On the log scale, since Gamma draws with small shapes underflow."""
    logs = np.log(rng.standard_gamma(shapes + 1)) - rng.exponential(size=shapes.shape) / np.maximum(shapes, 1e-280)
    chances = np.exp(logs - logs.max(axis=1, keepdims=True))
    return rng.multinomial(totals.astype(np.int64), chances / chances.sum(axis=1, keepdims=True))


@hookimpl
def clic_plugins() -> Mapping[str, type[Kernel]]:
    return {"multinomial": Multinomial}
