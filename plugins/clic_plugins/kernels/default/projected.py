"""The default kernel for many columns."""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np
from threadpoolctl import threadpool_limits

from clic.plugin import Fields, Kernel, Prepared, Table, as_integer, checked, choice, hookimpl
from clic_plugins.kernels.common.design import Design, review_design
from clic_plugins.kernels.common.scaling import SHARED_NOISE_REACH, review
from clic_plugins.kernels.common.screening import informative, report
from clic_plugins.kernels.default.projection import Axes, Coding, mostly_zeros, read
from clic_plugins.kernels.default.typical_cluster import (
    learned,
    prepare_around,
    rounded,
    some_rows,
    typical_prior,
    with_former_prior,
)
from clic_plugins.kernels.gaussian.elliptical import Elliptical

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
    used[read(table, True)[0].indices] = True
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
    values = read(table, table.sparse is not None)[0]
    if values.min() < 0:
        row, column = (each[0] for each in (values < 0).nonzero())
        raise table.error(
            f"{table.place(row, table.columns[column])} is {values[row, column]:g}, but counts start at 0. "
            'Give it the raw counts, or use Projected("measurements").'
        )


@hookimpl
def clic_plugins() -> Mapping[str, type[Kernel]]:
    return {"projected": Projected}
