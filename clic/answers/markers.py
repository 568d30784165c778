"""Clusters by column: their means, and what sets each apart. From the labels and the stored data alone."""

from collections import Counter
from collections.abc import Callable, Sequence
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
from clic.store.header import Header

_MOST_DRAWS, _FEWEST_DRAWS, _MOST_LABELS = 200, 20, 20_000_000
_MOST_COVARIATES = 30  # principal components of the columns to adjust for
_CELLS_AT_ONCE = 10_000_000

# From `_sums` and the columns' variances: a (cluster, column) figure, and its sampling variance.
_Statistic = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
# From values, the estimate, its draws, the columns to adjust for and a normal quantile: (cluster, column) arrays.
Figures = Callable[[Any, np.ndarray, np.ndarray, pd.DataFrame, float], dict[str, np.ndarray]]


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


def _mean(sums: np.ndarray, overall: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """With the same pseudo-observation, which does for a small cluster what Student's t would."""
    counts, totals, squares = np.where(sums[0] > 0.5, sums[0], np.nan), sums[1], sums[2]
    return totals / counts, (np.maximum(squares - totals**2 / counts, 0) + overall) / counts / (counts - 1).clip(1)


def _posterior(
    values: Any, partition: np.ndarray, draws: np.ndarray, statistic: _Statistic
) -> tuple[np.ndarray, np.ndarray]:
    """The statistic's mean over the draws, and its standard deviation from the labels and from sampling together."""
    clusters, overall = partition.max() + 1, moments(values)[1] ** 2
    base = _sums(_members(partition, np.arange(len(partition)), clusters), values)
    count, total, squares = np.zeros(base.shape)
    # The estimate counts as a draw, so that every cluster is in at least one.
    for labels in steps([partition, *draws], "Describing the clusters in each draw"):
        moved = np.flatnonzero(labels != partition)
        change = _members(labels, moved, clusters) - _members(partition, moved, clusters)
        shifts, variances = statistic(base + _sums(change, values), overall)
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
    values: Any, partition: np.ndarray, draws: np.ndarray, adjust: pd.DataFrame, statistic: _Statistic
) -> tuple[np.ndarray, np.ndarray]:
    """`_posterior` of the adjusted values. They are dense, so it takes a block of columns at a time."""
    if not adjust.shape[1]:
        return _posterior(values, partition, draws, statistic)
    given, width = np.nan_to_num(columns.leading(adjust, _MOST_COVARIATES)), max(1, _CELLS_AT_ONCE // len(partition))
    found = [
        _posterior(_adjusted(dense(values[:, first : first + width]), partition, given), partition, draws, statistic)
        for first in steps(range(0, values.shape[1], width), "Describing blocks of columns")
    ]
    shifts, spreads = np.concatenate(found, axis=-1)
    return shifts, np.sqrt(spreads**2 + _slope_variances(partition, given))


def _in_sds(values: Any) -> tuple[Any, np.ndarray, np.ndarray]:
    """Standardized values, which stay sparse or missing; and the centres and units."""
    centre, sd = moments(values)
    if sparse.issparse(values):
        return values @ sparse.diags_array(1 / np.where(sd > 0, sd, 1)), 0 * centre, sd
    return standardized(values) + 0 * values, centre, sd


def _means(values: Any, partition: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    with np.errstate(over="ignore", invalid="ignore"):
        counts, totals, _ = _sums(_members(partition, np.arange(len(partition)), partition.max() + 1), values)
        return totals / counts, (totals.sum(axis=0) - totals) / (counts.sum(axis=0) - counts)


def effects(
    values: Any, partition: np.ndarray, draws: np.ndarray, adjust: pd.DataFrame, reach: float
) -> dict[str, np.ndarray]:
    even = _in_sds(columns.without_depth(values))[0]
    shifts, spreads = _adjusted_posterior(even, partition, draws, adjust, _cohens_d)
    ends, (means, others) = (shifts - reach * spreads, shifts + reach * spreads), _means(values, partition)
    return {"effect": shifts, "lower": ends[0], "upper": ends[1], "mean": means, "others": others}


def cluster_means(
    values: Any, partition: np.ndarray, draws: np.ndarray, adjust: pd.DataFrame, reach: float
) -> dict[str, np.ndarray]:
    """For counts at the median total, and at the mean of `adjust`."""
    if (even := columns.without_depth(values)) is not values:
        values = even.expm1() if sparse.issparse(even) else np.expm1(even)
    scaled, centre, unit = _in_sds(values)
    means, spreads = _adjusted_posterior(scaled, partition, draws, adjust, _mean)
    least = np.where((values < 0).sum(axis=0), -np.inf, 0)
    most = np.where(((values > 1).sum(axis=0) == 0) & (least == 0), 1, np.inf)
    sides = {"mean": 0, "lower": -reach, "upper": reach}
    return {key: (centre + unit * (means + side * spreads)).clip(least, most) for key, side in sides.items()}


def _of_a_view(
    header: Header, view: str, partition: np.ndarray, draws: np.ndarray, figures: Figures, level: float
) -> pd.DataFrame:
    rows, clusters = np.flatnonzero((table := header.tables[view]).observed()), partition.max() + 1
    table = table if len(rows) == len(partition) else table.take(rows)
    values, names, levels = columns.encode(columns.with_trends(table))
    require_memory(300 * clusters * len(names), f"The columns of {clusters:,} clusters", "Use fewer columns.")
    step = int(np.ceil(len(draws) / max(_MOST_LABELS / (10 * clusters * len(names)), _FEWEST_DRAWS)))
    # This view may have no data on some of the clusters.
    present, own = np.unique(partition[rows], return_inverse=True)
    named = renamed(draws[::step, rows], own)
    adjust = table.covariates[settings.adjusted(header)[view]]
    found = {
        key: pd.DataFrame(each, present).reindex(range(clusters)).to_numpy().ravel()
        for key, each in figures(values, own, named, adjust, special.ndtri((1 + level) / 2)).items()
    }
    frame = pd.DataFrame({"cluster": np.repeat(np.arange(clusters), len(names)), "column": names * clusters} | found)
    return frame.assign(level=levels * clusters) if any(each is not None for each in levels) else frame


def by_column(
    sample: Sample, position: int, partition: np.ndarray, views: Sequence[str], figures: Figures, level: float
) -> pd.DataFrame:
    """A row for each cluster in turn, and each column or level of `views`. The labels are those at `position`.

    Among several views, each row names its `view`, and a name that two of them use becomes "view.column".
    """
    header, draws = sample.source.header, sample.within(_MOST_LABELS, _FEWEST_DRAWS, _MOST_DRAWS).labels(position)
    found = {
        view: _of_a_view(header, view, partition, draws, figures, level)
        for view in views
        if header.tables[view].observed().any()
    }
    if not found:
        return pd.DataFrame(columns=["cluster", "column", "effect", "lower", "upper", "mean", "others"], dtype=float)
    uses = Counter(name for each in found.values() for name in each["column"].unique())
    for view, each in found.items() if len(views) > 1 else ():
        each["column"], each["view"] = [f"{view}.{x}" if uses[x] > 1 else x for x in each["column"]], view
    return pd.concat(found.values()).sort_values("cluster", kind="stable", ignore_index=True)


def strongest_first(found: pd.DataFrame) -> pd.DataFrame:
    """Of `effects`. A lone cluster has no others to differ from."""
    found = found if found["cluster"].any() else found.iloc[:0]
    if "level" in found:  # A categorical column is shown by the level that is most enriched.
        found = found.sort_values("effect", ascending=False, kind="stable").drop_duplicates(["cluster", "column"])
    return found.iloc[np.lexsort((-found["effect"].abs(), found["cluster"]))].set_index(["cluster", "column"])
