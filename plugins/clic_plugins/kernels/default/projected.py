"""The default kernel for many columns."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

from clic.plugin import Fields, Kernel, Prepared, Table, as_integer, checked, choice, hookimpl
from clic_plugins.kernels.common.design import Design, review_design
from clic_plugins.kernels.common.principal import principal
from clic_plugins.kernels.common.scaling import SHARED_NOISE_REACH, Scaling, review
from clic_plugins.kernels.common.screening import informative, report
from clic_plugins.kernels.default.logarithms import choose_cofactors, logged, unlogged
from clic_plugins.kernels.default.typical_cluster import (
    learned,
    prepare_around,
    rounded,
    some_rows,
    typical_prior,
    with_former_prior,
)
from clic_plugins.kernels.gaussian.elliptical import Elliptical

# A fixed projection of many columns on their first principal components. Sparse data stay sparse.

_COUNT_COFACTOR = 2.0  # asinh(count / 2) is close to log(1 + count)
_VALUES_AT_ONCE = 1_000_000
_FEWEST_COMPONENTS = 5  # A component of noise does less harm than a weak one that is left out.
_COLUMNS_COMPARED = 100
_LEAST_SEEN = 0.3  # of a component's weight, in a row that has a score on it


def _unread(table: Table) -> Any:
    """The values, to look at. A wide table takes longer to copy than to scan."""
    if table.sparse is not None:
        return table.sparse
    return table.values.to_numpy(float) if set(table.values.dtypes) == {np.dtype(float)} else table.numbers()


def read(table: Table, as_sparse: bool) -> tuple[Any, Any]:
    """A matrix of the values, with 0 for a missing one, and a sparse one that marks those of rows that have others."""
    if as_sparse and table.sparse is not None:
        return table.sparse, sparse.csr_array(table.shape)
    missing = np.isnan(values := _unread(table) if as_sparse else table.numbers())
    if missing.any():
        values, missing = np.where(missing, 0.0, values), sparse.csr_array(missing & table.observed()[:, None])
    else:
        missing = sparse.csr_array(table.shape)
    return sparse.csr_array(values.T).T.tocsr() if as_sparse else values, missing  # pandas holds columns together.


def mostly_zeros(table: Table) -> bool:
    others = np.count_nonzero(_unread(table)) if table.sparse is None else table.sparse.nnz
    observed = table.observed()
    others -= 0 if table.sparse is not None else (~observed).sum() * table.shape[1]  # NaN counts as not zero.
    return bool(2 * others < observed.sum() * table.shape[1])


def is_embedding(table: Table) -> bool:
    """Whether the columns are components or factors already. Their sizes then say which matter, and must be kept.

    They take both signs, and either have less correlation than chance would give, or come in falling order of size.
    """
    values = table.numbers()
    values = values[~np.isnan(values).any(axis=1)]
    if len(values) < 4 or np.mean((values.min(axis=0) < 0) & (values.max(axis=0) > 0)) < 0.9:
        return False
    sizes = Scaling.of(values, standardize=True)
    first = sizes.apply(values)[:, :_COLUMNS_COMPARED]
    squares = np.square(first.T @ first / len(first))[np.triu_indices(first.shape[1], 1)]
    ranks = np.argsort(np.argsort(-sizes.scale))
    is_falling = len(ranks) > 10 and np.corrcoef(ranks, np.arange(len(ranks)))[0, 1] > 0.8
    return bool(len(squares) and (squares.mean() < 0.25 / len(first) or (is_falling and squares.mean() < 0.1)))


class Coding(NamedTuple):
    """How a value becomes a number of about the same size in every column: `(logged value - origin) / unit`.

    Attributes:
        shares: for counts, each column's mean; rows are first scaled to the total of these. Otherwise empty.
        reach: how far from 0 a number may lie.
        sparse: whether matrices are sparse. The origins are then 0.
    """

    shares: np.ndarray
    cofactors: np.ndarray
    origin: np.ndarray
    unit: np.ndarray
    reach: np.ndarray
    sparse: np.ndarray

    @classmethod
    def of(cls, table: Table, kind: str) -> "Coding":
        """For a table whose rows all have data."""
        thin, width = mostly_zeros(table), table.shape[1]
        shares, cofactors, origin, unit, reach = np.empty(0), np.zeros(width), np.zeros(width), np.ones(width), 1e100
        values, missing = read(table, thin)
        if kind == "counts":
            shares = values.sum(axis=0) / np.maximum(table.shape[0] - missing.sum(axis=0), 1)
            shares *= np.median(totals[totals > 0]) / totals.mean() if (totals := values.sum(axis=1)).any() else 1
            cofactors += _COUNT_COFACTOR
        elif kind == "measurements" and thin:  # The size of a value that is there: the sd would inflate rare columns.
            cofactors = abs(values).sum(axis=0) / np.maximum((values != 0).sum(axis=0), 1)
            cofactors[cofactors == 0] = 1.0
        elif kind == "measurements" and is_embedding(table):
            unit *= np.sqrt(values.var(axis=0).mean())
        elif kind == "measurements":
            cofactors = choose_cofactors(values := table.numbers(), jointly=False)
            (origin, unit), reach = Scaling.of(logged(values, cofactors), standardize=True), SHARED_NOISE_REACH
        elif not thin:
            origin = np.nan_to_num(np.fmin.reduce(table.numbers(), axis=0))
        return cls(shares, cofactors, origin, unit, np.array(reach), np.array(thin))

    def apply(self, table: Table) -> tuple[Any, Any, np.ndarray]:
        """The coded matrix, with 0 for a missing value; the marks of `read`; and which rows say anything."""
        (values, missing), informs = read(table, bool(self.sparse)), table.observed()
        factors = np.ones(len(informs))
        if len(self.shares):  # A row of zeros says nothing about proportions.
            totals = values.sum(axis=1)
            informs = informs & (totals > 0)
            factors = (self.shares.sum() - missing @ self.shares) / np.where(informs, totals, 1)
        if self.sparse:
            coded = np.repeat(factors, np.diff(values.indptr))
            for first in range(0, values.nnz, _VALUES_AT_ONCE // 8):  # `logged` makes several copies.
                some = slice(first, first + _VALUES_AT_ONCE // 8)
                coded[some] = logged(coded[some] * values.data[some], self.cofactors[values.indices[some]])
            return sparse.csr_array((coded, values.indices, values.indptr), values.shape), missing, informs
        coded = Scaling(self.origin, self.unit).apply(logged(factors[:, None] * values, self.cofactors))
        coded = coded.clip(-self.reach, self.reach)
        coded[missing.nonzero()] = 0.0
        return coded, missing, informs

    def undo(self, coded: np.ndarray) -> np.ndarray:
        return unlogged(self.origin + self.unit * coded, self.cofactors)


class Axes(NamedTuple):
    """The columns' `centre`, the (component, column) `loadings`, and each component's `noise` as a share of it."""

    centre: np.ndarray
    loadings: np.ndarray
    noise: np.ndarray

    @classmethod
    def of(cls, table: Table, coding: Coding, rank: int | None) -> "Axes":
        """The principal axes of what `adjust` leaves, with missing values at their column's mean."""
        coded, missing, informs = coding.apply(table)
        if not informs.all():
            coded, missing = coded[informs], missing[informs]
        n, width = coded.shape
        centre = coded.sum(axis=0) / np.maximum(n - missing.sum(axis=0), 1)
        if missing.nnz:
            coded = coded + missing @ sparse.diags_array(centre)
        terms = np.column_stack([np.ones(n), Design.of(table).basis[informs]])
        fewest = min(_FEWEST_COMPONENTS, n // 4, width)
        room = width if not coding.sparse and is_embedding(table) else width // 2  # The rest show what noise is like.
        most = max(1, min(rank or max(fewest, min(_most_components(table), n // 8, room)), n - 1, width))
        found = principal(coded, terms, most, rounds=8)
        variances = np.square(found.scores).sum(axis=0) / n
        noise = max(found.squares.sum() / n - variances.sum(), 1e-12) / max(width - most, 1)
        if rank is None:
            left = (found.squares / n - variances @ found.directions**2) * width / max(width - most, 1)
            edge = _noise_edge(np.maximum(left, 1e-12) if coding.sparse else np.full(width, noise), n)
            # Flags scaled to one total differ only by their row's factor, which no logarithm evens out.
            if coding.sparse and len(coding.shares) and read(table, True)[0].max() == 1:
                edge *= _for_uneven_rows((coded * coded).sum(axis=1) - 2 * coded @ centre + centre @ centre, width)
            most = max(1, fewest, int((variances > 1.2 * edge).sum()))
        return cls(centre, found.directions[:most], noise / np.maximum(variances[:most], noise))

    def scores(self, table: Table, coding: Coding) -> np.ndarray:
        """(entity, component), NaN where a row says too little."""
        filled = table.shape[1] if table.sparse is None or not coding.sparse else table.sparse.nnz / table.shape[0]
        step = max(1, int(_VALUES_AT_ONCE / max(filled, 1)))
        pieces = (table.take(slice(first, first + step)) for first in range(0, table.shape[0], step))
        return np.concatenate([self._project(*coding.apply(piece)) for piece in pieces])

    def _project(self, coded: Any, missing: Any, informs: np.ndarray) -> np.ndarray:
        # Neither product uses BLAS, whose rounding depends on the number of threads.
        axes = np.ascontiguousarray(self.loadings.T)
        scores = coded @ axes if sparse.issparse(coded) else np.einsum("ij,kj->ik", coded, self.loadings)
        scores += missing @ (axes * self.centre[:, None]) - (self.loadings * self.centre).sum(axis=1)
        for row in np.flatnonzero(np.diff(missing.indptr)):
            lost = axes[missing.indices[missing.indptr[row] : missing.indptr[row + 1]]]
            seen = np.eye(len(self.noise)) - np.einsum("jk,jh->kh", lost, lost)
            # Ridge regression on the columns that it has, scaled so that a complete row would keep its scores.
            fitted = (1 + self.noise) * np.linalg.solve(seen + np.diag(self.noise), scores[row])
            scores[row] = np.where(np.diag(seen) < _LEAST_SEEN, np.nan, fitted)
        scores[~informs] = np.nan
        return scores


def _noise_edge(noise: np.ndarray, n: int) -> float:
    """The largest component that noise with these variances by column gives: Marchenko and Pastur's, if all are equal.

    Sparse columns are not standardized, and those of highly expressed genes have far more noise than the rest.
    """
    m = np.linspace(0.002, 0.998, 499) / noise.max()
    return float(min(1 / each + (noise / (1 - each * noise)).sum() / n for each in m))


def _for_uneven_rows(squares: np.ndarray, width: int) -> float:
    """How much further noise reaches if rows have these sums of squares than if all had their mean."""
    squares = np.maximum(squares, 1e-12)
    return _noise_edge(squares, width) / _noise_edge(np.full(len(squares), squares.mean()), width)


def _most_components(table: Table) -> int:
    """A cluster's matrix has about half the square of this many numbers, and larger tables can afford more."""
    return int(np.clip(np.sqrt(table.fitted.shape[0]) / 3, 12, 30))


# The kernel.

_ROWS, _COLUMNS = 10_000, 5_000  # that the axes are found from
_COUNT_DF = 3.0  # A shallow row is noisier in every component at once, which is what heavy tails describe.
_ELONGATION = 0.35  # Less than for columns, since the first components are long mostly because clusters lie apart.


def _screened(table: Table, kind: str) -> Table:
    """Without the columns that carry no information."""
    if not mostly_zeros(table):
        table = informative(table)
        if kind == "measurements" and table.columns:
            review(table, table.columns, table.numbers(), True, SHARED_NOISE_REACH)
        return table
    used, names = np.zeros(table.shape[1], bool), np.array(table.columns, dtype=object)
    if table.sparse is None:
        used = (_unread(table) > 0).any(axis=0) | (_unread(table) < 0).any(axis=0)
    else:
        used[table.sparse.indices] = True
    report(table, names[~used].tolist(), "no value but 0")
    return table if used.all() else table.select(names[used])


def _most_variable(table: Table, kind: str) -> np.ndarray:
    """The columns' places. Measurements compete on their own scale, since all are alike once standardized."""
    if table.shape[1] <= _COLUMNS:
        return np.arange(table.shape[1])
    coding = Coding.of(table, kind)
    coded = coding.apply(table)[0]
    spread = coding.unit * np.sqrt(np.maximum((coded * coded).mean(axis=0) - coded.mean(axis=0) ** 2, 0))
    return np.sort(np.argsort(-spread, kind="stable")[:_COLUMNS])


@attrs.frozen
class Projected(Elliptical):
    """Student t clusters in the first principal components, which are found once and then held fixed.

    Args:
        values: "measurements" are standardized, as logarithms if that makes them more nearly normal. "counts" are
            scaled to a common total for each row, and logged. "ratings" share one scale, and stay as they are.
        rank: the number of components. The default is those that stand out from the noise.
    """

    values: str = choice("measurements", "counts", "ratings", default="measurements")
    rank: int | None = checked(lambda value, name: as_integer(value, name, most=100), None, kw_only=True)
    found: Mapping[str, np.ndarray] | None = learned()

    def choose(self, table: Table) -> "Projected":
        if self.found is not None:
            return self
        kind = self.values
        if kind == "counts":
            _require_not_negative(table)
        if not (table := _screened(table, kind)).columns:
            return attrs.evolve(self, found={})
        with threadpool_limits(1):  # A seed's draws must not depend on the number of cores.
            rows = some_rows(table.observed(), _ROWS)
            columns = _most_variable(table.take(rows), kind)
            table = _with_columns(table, columns)
            some = attrs.evolve(table.take(rows), fitted=table)
            coding = Coding.of(some, kind)
            axes = Axes(**rounded(Axes.of(some, coding, self.rank)._asdict()))
            scores = axes.scores(some, coding)
            usual = np.nan_to_num(Design.of(some).residuals(scores)[~np.isnan(scores).all(axis=1)])
            prior = typical_prior(usual, _ELONGATION, _COUNT_DF if kind == "counts" else None)
        prior |= rounded({"effect_sd": np.maximum(np.nan_to_num(scores).std(axis=0), np.diag(prior["root"]))})
        found = {"columns": columns} | coding._asdict() | axes._asdict() | prior
        return attrs.evolve(self, rank=len(prior["root"]), found=found)

    @staticmethod
    def complete_stored(settings: dict[str, Any]) -> dict[str, Any]:
        return with_former_prior(settings, 3.0 if settings["values"] == "counts" else None)

    def parts(self, table: Table) -> Sequence[tuple[Kernel, Table]]:
        chosen, table = self.choose(table), _screened(table, self.values)
        if not chosen.found:
            return []
        review_design(table)
        return [(chosen, _with_columns(table, chosen.found["columns"]))]

    def _stored(self, cls: Any) -> Any:
        assert self.found is not None
        return cls(*(self.found[name] for name in cls._fields))

    def prepare(self, table: Table) -> Prepared:
        assert self.found is not None
        if self.values == "counts" and table.is_new:
            _require_not_negative(table)
        scores = self._stored(Axes).scores(table, self._stored(Coding))
        names = [f"PC{number + 1}" for number in range(scores.shape[1])]
        prepared = prepare_around(table, scores, self.found, dimensions=names)
        return attrs.evolve(prepared, density_of=f"{len(names)} principal components")

    def expected(self, data: Fields, params: Fields) -> np.ndarray:
        """The columns at each cluster's centre: for counts at the usual total, and at the mean of `adjust`."""
        axes = self._stored(Axes)
        found = self._stored(Coding).undo(axes.centre + params.mean @ axes.loadings)[:, None]
        return np.maximum(found, 0.0) if self.values == "counts" else found


def _with_columns(table: Table, places: np.ndarray) -> Table:
    return table if len(places) == table.shape[1] else table.select(np.array(table.columns, dtype=object)[places])


def _require_not_negative(table: Table) -> None:
    if (negative := (values := _unread(table)) < 0).sum():
        row, column = (each[0] for each in negative.nonzero())
        raise table.error(
            f"{table.place(row, table.columns[column])} is {values[row, column]:g}, but counts start at 0. "
            'Give it the raw counts, or use Projected("measurements").'
        )


@hookimpl
def clic_plugins() -> Mapping[str, type[Kernel]]:
    return {"projected": Projected}
