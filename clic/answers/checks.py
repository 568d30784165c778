"""Posterior predictive checks: the data's shape within components, beside that of data drawn from the fit."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from clic.answers import replicates
from clic.errors import warn
from clic.model.part import Part
from clic.plugin import Table
from clic.plugin.kernel import can
from clic.results.columns import encode, has_few_levels, is_long, leading, slopes_within, some, standardized
from clic.results.convergence import interval
from clic.results.progress import steps
from clic.results.sample import Sample

MISFIT_LIMIT = 0.01
_DRAWS, _COPIES = 20, 25
_MOST_ROWS, _FEWEST_ROWS, _MOST_COLUMNS, _MOST_COMPONENTS = 600, 8, 12, 4
_WIDEST, _MOST_CELLS = 300, 40_000  # of a part whose density is followed along its columns
NAMES = ["view", "column", "statistic", "observed", "expected", "lower", "upper", "p_value", "misfit", "reference"]


def _means(values: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Each entity's component's mean, along the last axis."""
    members = labels == np.unique(labels)[:, None]
    return (values @ members.T / members.sum(axis=1)) @ members


def _statistics(values: np.ndarray, labels: np.ndarray, others: np.ndarray) -> dict[str, np.ndarray]:
    """Of each row of (copy, entity) `values`. `others` is (column, entity), standardized."""
    residuals = values - _means(values, labels)
    unit = np.abs(residuals).max() or 1.0
    spread = (residuals / unit).std(axis=1) * unit
    scaled = residuals / np.where(spread > 0, spread, 1)[:, None]
    correlations = scaled @ standardized((others - _means(others, labels)).T) / len(labels)
    return {
        "spread": spread,
        "skewness": (scaled**3).mean(axis=1),
        "tails": (scaled**4).mean(axis=1),
        "zeros": (values == 0).mean(axis=1),
        "correlation": np.abs(correlations).max(axis=1, initial=0),
    }


def _judged(
    values: np.ndarray, copies: Sequence[np.ndarray], labels: np.ndarray, others: np.ndarray, wanted: list[str]
) -> Iterator[tuple[Any, ...]]:
    """`copies` has each draw's (copy, entity). Within a draw, the data and the copies have the same labels."""
    found = [_statistics(np.vstack([values, own]), draw, others) for own, draw in zip(copies, labels, strict=True)]
    for name in wanted:
        table = np.array([each[name] for each in found])
        observed, drawn = table[:, :1], table[:, 1:]
        close = np.isclose(drawn, observed, rtol=1e-9, atol=0)
        beyond = min(np.sum((drawn > observed) | close), np.sum((drawn < observed) | close))
        p_value = min(1.0, 2 * (beyond + 1) / (drawn.size + 1))
        yield name, observed.mean(), drawn.mean(), *interval(drawn.ravel()), p_value, bool(p_value < MISFIT_LIMIT)


def _against_normal(sample: Sample, view: int, table: Table, rng: Generator) -> Iterator[tuple[Any, ...]]:
    """With no density to follow, ask of the leading principal components whether each cluster is roughly normal."""
    rows = some(np.flatnonzero(table.observed()), _MOST_ROWS)
    if len(rows) < _FEWEST_ROWS or has_few_levels(table, 2):  # A flag, such as that of censoring, is never normal.
        return
    labels, table = sample.labels(view, rows), table.take(rows)
    scores = leading(table, _MOST_COMPONENTS).T
    given = np.nan_to_num(leading(pd.concat([table.covariates, table.adjust], axis=1), 20))
    for number, values in enumerate(scores, 1):
        values = values - given @ slopes_within(values[:, None], labels[0], given)[:, 0]
        sds = [np.sqrt(_means((values - _means(values, draw)) ** 2, draw)) for draw in labels]
        copies = [sd * rng.normal(size=(_COPIES, len(rows))) for sd in sds]
        for row in _judged(values, copies, labels, scores[:0], ["skewness", "tails"]):
            yield f"principal component {number}", *row, "normal"


def _against_kernel(sample: Sample, view: int, position: int, part: Part, rng: Generator) -> Iterator[tuple[Any, ...]]:
    table = part.table
    if part.prepared.density_of or table.sparse is not None or table.shape[1] > _WIDEST:
        return
    usable = table.covariates.notna().all(axis=1).to_numpy(bool) & table.adjust.notna().all(axis=1).to_numpy(bool)
    draws, all_labels = list(sample.params(view, position, part)), sample.labels(view)
    for place in some(np.arange(table.shape[1]), _MOST_COLUMNS):
        column = table.values[name := table.columns[place]]
        rows = some(np.flatnonzero(usable & column.notna().to_numpy()), min(_MOST_ROWS, _MOST_CELLS // table.shape[1]))
        if len(rows) < _FEWEST_ROWS:
            continue
        labels, is_text = all_labels[:, rows], isinstance(column.dtype, pd.CategoricalDtype)
        others = standardized(encode(table.values.iloc[rows].drop(columns=name)).values).T
        values = (column.cat.codes if is_text else column).to_numpy(float)[rows]
        if not is_long(table) and (conditional := replicates.conditional(part, name, rows, draws[0], labels[0])):
            copies = [conditional.draw(params, own, _COPIES, rng) for params, own in zip(draws, labels, strict=True)]
        elif can(part.kernel, "draw_values") and not is_text:
            copies = list(replicates.simulated(part, draws, labels, rows, _COPIES, rng)[..., place])
            others = others[:0]  # The simulator is not given the rest of the row.
        else:
            continue
        wanted = ["correlation"] * bool(len(others))
        if is_text:  # Levels have no shape, so ask only what goes with the commonest.
            commonest = np.bincount(values.astype(int)).argmax()
            values, copies = 1.0 * (values == commonest), [1.0 * (each == commonest) for each in copies]
        else:
            wanted = ["spread", "skewness", "tails", *["zeros"] * bool(values.min() == 0), *wanted]
        yield from ((name, *row, "kernel") for row in _judged(values, copies, labels, others, wanted or ["zeros"]))


def _of_a_view(sample: Sample, view: int, table: Table, parts: list[Part] | None) -> Iterator[tuple[Any, ...]]:
    rng, unchecked = np.random.default_rng(0), []
    for position, own in enumerate([table] if parts is None else [part.table for part in parts]):
        found = [] if parts is None else list(_against_kernel(sample, view, position, parts[position], rng))
        if not (found := found or list(_against_normal(sample, view, own, rng))):
            unchecked += own.columns
        yield from found
    if unchecked:
        warn(
            f"View {table.view!r}: {', '.join(map(repr, unchecked[:5]))}{', ...' * (len(unchecked) > 5)} could not be "
            f"checked. That takes {_FEWEST_ROWS} entities, and a kernel that is installed and can make copies of the "
            "data, which one for censored times cannot. Look at the data by cluster instead."
        )


def check(sample: Sample, views: dict[str, int], parts: dict[str, list[Part]] | None) -> pd.DataFrame:
    """`parts` is None if the kernels are not installed."""
    sample, rows = sample.thinned(_DRAWS), []
    for name, view in steps(views.items(), "Checking each view"):
        table, own = sample.source.header.tables[name], None if parts is None else parts[name]
        rows += [(name, *row) for row in _of_a_view(sample, view, table, own)]
    found = pd.DataFrame(rows, columns=NAMES).astype({"misfit": bool})
    return found.sort_values("p_value", kind="stable").set_index(NAMES[:3])
