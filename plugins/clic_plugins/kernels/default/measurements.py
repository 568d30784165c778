"""The default kernel for a few measurements."""

from collections.abc import Mapping, Sequence
from functools import partial
from itertools import combinations, product

import attrs
import numpy as np
from threadpoolctl import threadpool_limits

from clic.plugin import Fields, Kernel, Prepared, Table, as_names, checked, flag, hookimpl
from clic_plugins.kernels.common.design import Design, review_design
from clic_plugins.kernels.common.scaling import OWN_NOISE_REACH, SHARED_NOISE_REACH, Scaling, review, standardized
from clic_plugins.kernels.common.screening import informative
from clic_plugins.kernels.default.logarithms import choose_cofactors, log_slopes, logged, unlogged
from clic_plugins.kernels.default.typical_cluster import (
    learned,
    prepare_around,
    rounded,
    some_rows,
    typical_prior,
    with_former_prior,
)
from clic_plugins.kernels.gaussian.elliptical import Elliptical

# Misplaced decimal points: values that put their row far from all others, until a power of ten puts it back.
#
# Being far is not enough to discard a value. The row may belong to a rare group.

_FEWEST_ROWS, _MOST_ROWS = 50, 10_000  # In a larger table, errors of one kind are many enough to be a cluster.
_SHARE, _FEWEST, _MOST = 0.012, 3, 30  # of the rows: more that are alike are a group, however odd
_CROWD = 5  # times as many rows reach beyond such a group
_ALONE = 0.25  # of the distance to a crowd: a row at the core of a small group finds its fellows nearer than this
_EDGE = 0.5  # and one at its edge finds the core nearer than this
_POWERS = (-3, -2, -1, 1, 2, 3)
_FAR = 4.0  # times the distance within which three rows in four find a crowd


def find_errors(values: np.ndarray, decades: np.ndarray) -> np.ndarray:
    """The (row, column) places in standardized `values`, in rows that are ordinary but for one value or two.

    `decades` is what a factor of ten adds in each column, or 0 if the column is no logarithm.
    """
    from scipy.spatial import KDTree

    places = np.flatnonzero(~np.isnan(values).any(axis=1))
    rows, size = values[places], values.shape[1]
    if size < 2 or not _FEWEST_ROWS <= len(rows) <= _MOST_ROWS:
        return np.empty((0, 2), int)
    count = int(np.clip(np.ceil(_SHARE * len(rows)), _FEWEST, _MOST))
    to_few, to_crowd = KDTree(rows).query(rows, [count + 1, _CROWD * count + 1])[0].T
    usual = np.quantile(to_crowd, 0.75)
    far = to_crowd > _FAR * usual
    if len(cores := rows[(to_crowd > _FAR / 2 * usual) & (to_few <= _ALONE * to_crowd)]):
        far &= KDTree(cores).query(rows)[0] > _EDGE * to_crowd
    if usual == 0 or not far.any():
        return np.empty((0, 2), int)
    found, left, others = [], np.flatnonzero(far), KDTree(rows[~far])
    telling = np.flatnonzero(decades > _FAR * usual)  # With smaller steps, some power would explain any stray.
    for wrong in range(1, min(3, size, len(telling) + 1)):
        choices = list(product(combinations(telling, wrong), product(_POWERS, repeat=wrong)))
        steps = np.array([np.bincount(columns, powers, size) for columns, powers in choices]) * decades
        mended = others.query(rows[left, None] + steps, [count], distance_upper_bound=usual)[0][..., 0]
        explained = np.isfinite(mended).any(axis=1)
        for row, choice in zip(left[explained], mended.argmin(axis=1)[explained], strict=True):
            found += [(places[row], column) for column in choices[choice][0]]
        left = left[~explained]
    return np.array(sorted(found), int).reshape(-1, 2)


# The kernel.

_ROWS = 5_000  # that decide which columns are logged
_ELONGATION = 0.6  # of a typical cluster; see `typical_cluster`
MAX_COLUMNS = 50


def _read(cofactors: np.ndarray, table: Table) -> np.ndarray:
    return logged(table.numbers(), cofactors)


def _residuals(values: np.ndarray, cofactors: np.ndarray, design: Design) -> np.ndarray:
    changed = logged(values, cofactors)
    return design.residuals(Scaling.of(changed, standardize=True).apply(changed)).clip(-1e6, 1e6)


def _for_sizes(values: np.ndarray) -> np.ndarray:
    """Cofactors for columns that keep well above 0, where an error that divides a value shows only in logarithms."""
    least, low, median = np.nanquantile(values, [0, 0.05, 0.5], axis=0)
    return np.where((least >= 0) & (low > median / 8), low / 100, 0.0)


@attrs.frozen
class Measurements(Elliptical):
    """Student t clusters with a matrix each, on the scale and with the prior that the data suggest.

    Args:
        log: the columns that are modelled as logarithms; [] for none. The default is those that this makes more
            nearly normal. Profiles then give each cluster's median, and stored parameters are standardized.
        screen: count as missing a value that is out by a power of ten, as the rest of its row shows; and warn.
    """

    log: tuple[str, ...] | None = checked(
        lambda value, name: as_names(value, name) if len(value) else (), None, kw_only=True
    )
    screen: bool = flag(True, kw_only=True)
    found: Mapping[str, np.ndarray] | None = learned()

    def choose(self, table: Table) -> "Measurements":
        if self.found is not None:
            return self
        asked = None if self.log is None else table.select(self.log).columns
        if not (table := informative(table)).columns:
            return attrs.evolve(self, log=(), found={})
        if len(table.columns) > MAX_COLUMNS:
            raise table.error(
                f"Measurements is limited to {MAX_COLUMNS} columns, not {table.shape[1]:,}. Use Projected."
            )
        values, seen, design = table.numbers(), table.observed(), Design.of(table)
        rows, wanted = some_rows(seen, _ROWS), None if asked is None else np.isin(table.columns, asked)
        with threadpool_limits(1):  # A seed's draws must not depend on the number of cores.
            errors = np.empty((0, 2), int)
            if self.screen:
                cofactors = _for_sizes(values)
                decades = np.log(10) * (cofactors > 0) / Scaling.of(logged(values, cofactors), standardize=True).scale
                errors = find_errors(_residuals(values, cofactors, design), decades)
                values[tuple(errors.T)] = np.nan
            cofactors = choose_cofactors(values[rows], jointly=True, wanted=wanted)
            usual = np.nan_to_num(
                _residuals(values, cofactors, design)[seen].clip(-SHARED_NOISE_REACH, SHARED_NOISE_REACH)
            )
            prior = typical_prior(usual, _ELONGATION)
        names = tuple(name for name, cofactor in zip(table.columns, cofactors, strict=True) if cofactor)
        found = rounded({"cofactors": cofactors}) | prior | {"slips": errors}
        return attrs.evolve(self, log=names, found=found)

    complete_stored = staticmethod(with_former_prior)

    def parts(self, table: Table) -> Sequence[tuple[Kernel, Table]]:
        chosen, table = self.choose(table), informative(table)
        if not chosen.found:
            return []
        values, errors = table.numbers(), chosen._errors(table)
        if len(errors[0]):
            row, column = errors[0][0], errors[1][0]
            others = f", as do {len(errors[0]) - 1} more values in theirs" if len(errors[0]) > 1 else ""
            table.warn(
                f"{table.place(row, table.columns[column])} ({values[row, column]:g}) lies far outside what the rest "
                f"of its row suggests{others}. Such values look like recording errors, and count as missing. Check "
                "them; Measurements(screen=False) keeps them."
            )
        values[errors] = np.nan
        review(table, table.columns, values, True, None)
        review_design(table)
        return [(chosen, table)]

    def _errors(self, table: Table) -> tuple[np.ndarray, np.ndarray]:
        """The rows and columns of those recording errors that are in `table`."""
        assert self.found is not None
        rows, columns = np.reshape(self.found["slips"], (-1, 2)).astype(int).T
        if table.is_new or not len(rows):
            return rows[:0], columns[:0]
        fitted = table.fitted.index.get_indexer(table.index)
        places = np.flatnonzero(np.isin(fitted, rows))
        own, error = np.nonzero(fitted[places, None] == rows)
        return places[own], columns[error]

    def prepare(self, table: Table) -> Prepared:
        assert self.found is not None
        cofactors, errors = self.found["cofactors"], self._errors(table)
        values, scaling = standardized(table, True, OWN_NOISE_REACH, read=partial(_read, cofactors))
        values[errors] = np.nan
        if self.log:  # No shift and scale bring such parameters into the user's units.
            prepared = prepare_around(table, values, self.found, dimensions=table.columns)
        else:
            prepared = prepare_around(table, values, self.found, scaling=scaling)
        slopes = log_slopes(np.where(np.isnan(values), np.nan, table.numbers()), cofactors).sum(axis=1)
        return attrs.evolve(
            prepared,
            data={**prepared.data, **scaling._asdict()},
            log_jacobian=scaling.log_jacobian(values) + slopes,
            density_of="the columns without their recording errors" if len(self.found["slips"]) else "",
        )

    def expected(self, data: Fields, params: Fields) -> np.ndarray:
        assert self.found is not None
        return unlogged(super().expected(data, params), self.found["cofactors"])


@hookimpl
def clic_plugins() -> Mapping[str, type[Kernel]]:
    return {"measurements": Measurements}
