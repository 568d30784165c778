"""The columns that set each cluster apart, from the labels and the stored data alone."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, special

from clic.answers.estimate import renamed
from clic.limits import require_memory
from clic.results import columns, settings
from clic.results.columns import dense, moments, standardized
from clic.results.progress import steps
from clic.results.sample import Sample

_MOST_DRAWS, _FEWEST_DRAWS, _MOST_LABELS = 200, 20, 20_000_000
_MOST_COVARIATES = 30  # principal components of the columns to adjust for
_CELLS_AT_ONCE = 10_000_000


def _members(labels: np.ndarray, rows: np.ndarray, clusters: int) -> Any:
    """(cluster, entity) indicators, for the entities at `rows`."""
    return sparse.csr_array((np.ones(len(rows)), (labels[rows], rows)), (clusters, len(labels)))


def _sums(members: Any, values: Any) -> np.ndarray:
    """(3, cluster, column): the number of values, their sum and their sum of squares."""
    used = np.unique(members.indices)
    if len(used) < values.shape[0]:
        members, values = members[:, used], values[used]
    if sparse.issparse(values):
        total = dense(members @ values)
        return np.array([np.broadcast_to(members.sum(axis=1)[:, None], total.shape), total, dense(members @ values**2)])
    filled = np.nan_to_num(values)
    return np.array([members @ ~np.isnan(values), members @ filled, members @ filled**2])


def _cohens_d(sums: np.ndarray, overall: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Cohen's d of each cluster against the others, and its sampling variance. NaN if a side has no value."""
    counts, totals, squares = np.stack([sums, sums.sum(axis=1, keepdims=True) - sums], axis=1)
    counts = np.where(counts > 0.5, counts, np.nan)
    # One pseudo-observation with the column's overall variance keeps a constant or tiny cluster's effect finite.
    variances = (np.maximum(squares - totals**2 / counts, 0) + np.where(overall > 0, overall, 1)) / counts
    pooled = variances.mean(axis=0)
    shifts = (totals[0] / counts[0] - totals[1] / counts[1]) / np.sqrt(pooled)
    shares = variances / pooled
    return shifts, (shares / counts + shifts**2 / 8 * shares**2 / counts).sum(axis=0)


def _posterior(values: Any, partition: np.ndarray, draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean effect over the draws, and its standard deviation from the labels and from sampling together."""
    values = values if sparse.issparse(values) else standardized(values) + 0 * values
    clusters, overall = partition.max() + 1, moments(values)[1] ** 2
    base = _sums(_members(partition, np.arange(len(partition)), clusters), values)
    count, total, squares = np.zeros(base.shape)
    # The estimate counts as a draw, so that every cluster is in at least one.
    for labels in steps([partition, *draws], "Finding markers in each draw"):
        moved = np.flatnonzero(labels != partition)
        change = _members(labels, moved, clusters) - _members(partition, moved, clusters)
        shifts, variances = _cohens_d(base + _sums(change, values), overall)
        count += ~np.isnan(shifts)
        total += np.nan_to_num(shifts)
        squares += np.nan_to_num(shifts**2 + variances)
    count[count == 0] = np.nan
    return total / count, np.sqrt(np.maximum(squares / count - (total / count) ** 2, 0))


def _adjusted(values: np.ndarray, partition: np.ndarray, given: np.ndarray) -> np.ndarray:
    """Less the effect of `given` within the clusters, as in an analysis of covariance."""
    slopes, seen = np.zeros((given.shape[1], values.shape[1])), ~np.isnan(values)
    whole = seen.all(axis=0)
    slopes[:, whole] = columns.slopes_within(values[:, whole], partition, given)
    for column in np.flatnonzero(~whole & seen.any(axis=0)):
        rows = seen[:, column]
        slopes[:, [column]] = columns.slopes_within(values[rows, column, None], partition[rows], given[rows])
    return values - given @ slopes


def _slope_variances(partition: np.ndarray, given: np.ndarray) -> np.ndarray:
    """(cluster, 1): what the doubt about the slopes adds to an effect's variance. It grows with the confounding."""
    within, (inside, outside) = columns.centred(given, partition), _means(given, partition)
    gaps = inside - outside
    return ((gaps @ np.linalg.inv(within.T @ within + 1e-6 * np.eye(given.shape[1]))) * gaps).sum(axis=1)[:, None]


def _adjusted_posterior(
    values: Any, partition: np.ndarray, draws: np.ndarray, adjust: pd.DataFrame
) -> tuple[np.ndarray, np.ndarray]:
    """`_posterior` of the adjusted values. They are dense, so it takes a block of columns at a time."""
    given, width = np.nan_to_num(columns.leading(adjust, _MOST_COVARIATES)), max(1, _CELLS_AT_ONCE // len(partition))
    found = [
        _posterior(_adjusted(dense(values[:, first : first + width]), partition, given), partition, draws)
        for first in steps(range(0, values.shape[1], width), "Finding markers in blocks of columns")
    ]
    shifts, spreads = np.concatenate(found, axis=-1)
    return shifts, np.sqrt(spreads**2 + _slope_variances(partition, given))


def _means(values: Any, partition: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    with np.errstate(over="ignore", invalid="ignore"):
        counts, totals, _ = _sums(_members(partition, np.arange(len(partition)), partition.max() + 1), values)
        return totals / counts, (totals.sum(axis=0) - totals) / (counts.sum(axis=0) - counts)


def effects(sample: Sample, view: str, partition: np.ndarray, level: float) -> pd.DataFrame:
    """A row for each cluster in turn, and each column or level."""
    header = sample.source.header
    rows = np.flatnonzero((table := header.tables[view]).observed())
    if not len(rows) or not partition[rows].any():  # A lone cluster has no others to differ from.
        return pd.DataFrame(columns=["cluster", "column", "effect", "lower", "upper", "mean", "others"], dtype=float)
    table = table if len(rows) == len(partition) else table.take(rows)
    values, names, levels = columns.encode(columns.with_trends(table))
    partition, clusters = partition[rows], partition[rows].max() + 1
    require_memory(300 * clusters * len(names), f"The markers of {clusters:,} clusters", "Use fewer columns.")
    sample = sample.thinned(
        np.clip(_MOST_LABELS / max(len(rows), 10 * clusters * len(names)), _FEWEST_DRAWS, _MOST_DRAWS)
    )
    draws = renamed(sample.labels(sample.layout.coords["view"].get_loc(view), rows), partition)
    if adjust := settings.adjusted(header)[view]:
        shifts, spreads = _adjusted_posterior(columns.without_depth(values), partition, draws, table.covariates[adjust])
    else:
        shifts, spreads = _posterior(columns.without_depth(values), partition, draws)
    reach, (means, others) = special.ndtri((1 + level) / 2) * spreads, _means(values, partition)
    figures = {"effect": shifts, "lower": shifts - reach, "upper": shifts + reach, "mean": means, "others": others}
    found = pd.DataFrame(
        {"cluster": np.repeat(np.arange(clusters), len(names)), "column": names * clusters}
        | {key: each.ravel() for key, each in figures.items()}
    )
    return found.assign(level=levels * clusters) if any(each is not None for each in levels) else found


def markers(sample: Sample, view: str, partition: np.ndarray, level: float) -> pd.DataFrame:
    found = effects(sample, view, partition, level)
    if "level" in found:  # A categorical column is shown by the level that is most enriched.
        found = found.sort_values("effect", ascending=False, kind="stable").drop_duplicates(["cluster", "column"])
    return found.iloc[np.lexsort((-found["effect"].abs(), found["cluster"]))].set_index(["cluster", "column"])
