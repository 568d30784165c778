"""New values from a fitted kernel, in the user's units: by its simulator, or failing that from its density alone."""

import contextlib
import warnings
from collections.abc import Iterator
from typing import NamedTuple

import attrs
import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import logsumexp

from clic.compiled.bundle import Bundle
from clic.errors import ClicError
from clic.model.part import Part, make_part
from clic.results.likelihood import log_density
from clic.results.sample import Sample

_FEW_VALUES, _STEPS = 12, 40
_TOLERANCE = 0.03  # of the log of a density's integral
_SIMULATED_DRAWS, _SIMULATED_VALUES = 200, 2_000


def with_values(part: Part, rows: np.ndarray, changed: dict[str, np.ndarray | pd.Categorical]) -> Part:
    """The part on the entities at `rows`, which may repeat, with other values in some columns."""
    table = part.table.take(rows)
    values = pd.DataFrame({name: column.array for name, column in table.values.items()} | changed, table.index)
    return make_part(part.kernel, attrs.evolve(table, values=values, is_new=True, fitted=part.table.fitted))


@contextlib.contextmanager
def probing() -> Iterator[None]:
    """A kernel may refuse values that no data hold, or its formula may. That is an answer; other errors are faults."""
    refusals = contextlib.suppress(ClicError, ValueError, ArithmeticError)
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"), refusals:
        yield


def simulated(
    part: Part, draws: list[Bundle], labels: np.ndarray, rows: np.ndarray, copies: int, rng: Generator
) -> np.ndarray:
    """(draw, copy, row, column), from the kernel's simulator. `labels` is (draw, row)."""
    data = Bundle(with_values(part, np.tile(rows, copies), {}).prepared.data)
    found = [
        part.kernel.draw_values(data, params, np.tile(own, copies).astype(np.int32), rng)
        for params, own in zip(draws, labels, strict=True)
    ]
    return np.reshape(found, (len(labels), copies, len(rows), -1))


def predictive(sample: Sample, view: int, position: int, part: Part, rows: np.ndarray, level: float) -> np.ndarray:
    """(3, row, column): the mean and the interval of the simulator's values, for rows that have none."""
    sample, rng, found = sample.thinned(_SIMULATED_DRAWS), np.random.default_rng(0), []
    labels, draws = sample.labels(view, rows), list(sample.params(view, position, part))
    for some in np.array_split(np.arange(len(rows)), min(len(rows), 1 + len(rows) * part.table.shape[1] // 2_000)):
        values = np.concatenate(
            simulated(part, draws, labels[:, some], rows[some], -(-_SIMULATED_VALUES // len(sample)), rng)
        )
        found.append([values.mean(axis=0), *np.quantile(values, [(1 - level) / 2, (1 + level) / 2], axis=0)])
    return np.concatenate(found, axis=1)


class _Grid(NamedTuple):
    """(row, point) values, and the widths that they stand for. `blurred` ones stand for all that lies between."""

    points: np.ndarray
    widths: np.ndarray
    blurred: bool = False


def _grids(values: np.ndarray, known: np.ndarray) -> Iterator[_Grid]:
    """The sets of values that a column may be able to take, the narrowest first."""
    if len(distinct := np.unique(known)) <= _FEW_VALUES:
        yield _Grid(np.tile(distinct, (len(values), 1)), np.ones((len(values), len(distinct))))
    # Close together near the row's own value, since the rest of the row may pin it there.
    span = np.ptp(known) or 1.0
    steps = np.geomspace(1e-3 * (np.subtract(*np.quantile(known, [0.75, 0.25])) or span), 3 * span, _STEPS)
    if (known % 1 == 0).all():
        steps = np.maximum(np.arange(1, _STEPS + 1), np.geomspace(1, max(3 * span, _STEPS), _STEPS).round())
        edges = np.maximum(values[:, None] + np.r_[-steps[::-1], 0, steps], 0 if known.min() >= 0 else -np.inf)
        yield _Grid(edges[:, :-1] + (np.diff(edges) - 1).clip(0) // 2, np.diff(edges))
    for least, most in ((-np.inf, np.inf), (0, np.inf), (known.min(), known.max())):
        edges = np.clip(values[:, None] + np.r_[-steps[::-1], 0, steps], least, most)
        widths = np.diff(edges)
        yield _Grid(np.where(widths > 0, edges[:, :-1] + widths / 2, values[:, None]), widths, True)


class Conditional:
    """One column, given a row's other columns and its component: the kernel's density along a grid."""

    def __init__(self, part: Part, name: str, rows: np.ndarray, grid: _Grid) -> None:
        column, self._grid = part.table.values[name], grid
        flat = np.column_stack([grid.points, np.full(len(rows), np.nan)]).ravel()  # Last, the row without the cell.
        if isinstance(column.dtype, pd.CategoricalDtype):
            flat = pd.Categorical.from_codes(np.nan_to_num(flat, nan=-1).astype(int), dtype=column.dtype)
        self._part = with_values(part, np.repeat(rows, grid.points.shape[1] + 1), {name: flat})
        self._data = Bundle(self._part.prepared.data)
        self._has_others = part.table.values.iloc[rows].drop(columns=name).notna().any(axis=None)

    def _log_densities(self, params: Bundle, labels: np.ndarray) -> np.ndarray:
        """(row, point): of the whole row. The last point is the row without the cell."""
        places = np.arange(self._part.table.shape[0]).reshape(len(labels), -1)
        found, parameters = np.empty(places.shape), self._part.prepared.parameters
        with np.errstate(all="ignore"):
            for k in np.unique(labels):
                fields = {name: getattr(params, name) for name in parameters}
                fields |= {
                    name: fields[name][k : k + 1] for name, each in parameters.items() if each.axis == "component"
                }
                own = log_density(self._part, self._data, Bundle(fields), 1, places[labels == k].ravel())
                found[labels == k] = own.reshape(-1, places.shape[1])
        return found

    def _log_chances(self, params: Bundle, labels: np.ndarray) -> np.ndarray:
        found = self._log_densities(params, labels)
        with np.errstate(all="ignore"):
            return np.nan_to_num(found[:, :-1] - found[:, -1:] + np.log(self._grid.widths), nan=-1e300, neginf=-1e300)

    def is_proper(self, params: Bundle, labels: np.ndarray) -> bool:
        """Whether the chances add up to 1, in most rows: the grid is too coarse for an outlier.

        Not if the kernel drops a whole row for the one cell, as with a censored time. The rest is then not given.
        """
        if self._has_others and not self._log_densities(params, labels)[:, -1].any():
            return False
        return bool(np.quantile(np.abs(logsumexp(self._log_chances(params, labels), axis=1)), 0.75) < _TOLERANCE)

    def draw(self, params: Bundle, labels: np.ndarray, copies: int, rng: Generator) -> np.ndarray:
        """(copy, row); for a categorical column, the levels' codes."""
        logs, everyone = self._log_chances(params, labels), np.arange(len(labels))
        ends = np.cumsum(np.exp(logs - logs.max(axis=1, keepdims=True)), axis=1)
        chosen = everyone, (ends < rng.random((copies, len(labels), 1)) * ends[:, -1:]).sum(axis=-1)
        offsets = self._grid.widths[chosen] * rng.uniform(-0.5, 0.5, chosen[1].shape)
        return self._grid.points[chosen] + (offsets if self._grid.blurred else offsets.round())


def conditional(part: Part, name: str, rows: np.ndarray, params: Bundle, labels: np.ndarray) -> Conditional | None:
    """On the first grid over which the density adds up to that of the rest of the row; None if there is no such grid.

    There is none for censored times, for counts whose total is given, and for a kernel that works on a projection.
    """
    column = part.table.values[name]
    is_text = isinstance(column.dtype, pd.CategoricalDtype)
    values = column.cat.codes.where(column.notna()).to_numpy(float) if is_text else column.to_numpy()
    known = values[~np.isnan(values)]
    levels = np.tile(np.unique(known), (len(rows), 1)) if is_text else np.zeros(0)
    for grid in [_Grid(levels, np.ones(levels.shape))] if is_text else _grids(values[rows], known):
        with probing():
            found = Conditional(part, name, rows, grid)
            if found.is_proper(params, labels):
                return found
    return None
