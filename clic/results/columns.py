"""A view's stored data as numbers, whatever its kernel. A sparse view stays sparse."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator, eigsh

from clic.plugin import Table

_MOST_LEVELS = 30  # of a categorical column: the commonest
_FITTED_ROWS, _FITTED_COLUMNS = 2_000, 400  # from which principal components are found
_NARROW = 10  # columns


class Columns(NamedTuple):
    """Numbers stay as they are, and a categorical column becomes an indicator for each level.

    Attributes:
        values: (entity, column or level): dense with NaN for missing, or a CSR array.
        names: the column that each comes from.
        levels: the level that each indicates, or None.
    """

    values: Any
    names: list[str]
    levels: list[str | None]


def encode(data: Table | pd.DataFrame) -> Columns:
    if isinstance(data, Table) and data.sparse is not None:
        return Columns(data.sparse, data.columns, [None] * data.shape[1])
    frame = data.values if isinstance(data, Table) else data
    is_text = np.array([isinstance(kind, pd.CategoricalDtype) for kind in frame.dtypes], bool)
    blocks, names = [frame.loc[:, ~is_text].to_numpy(float)], list(frame.columns[~is_text])
    levels: list[str | None] = [None] * len(names)
    for name, column in frame.loc[:, is_text].items():
        codes = column.cat.codes.to_numpy()
        counts = np.bincount(codes[codes >= 0])
        kept = np.sort(np.argsort(-counts, kind="stable")[: min(_MOST_LEVELS, np.count_nonzero(counts))])
        blocks.append(np.where(codes[:, None] < 0, np.nan, codes[:, None] == kept))
        names += [name] * len(kept)
        levels += list(column.cat.categories[kept])
    return Columns(np.hstack(blocks) if len(blocks) > 1 else blocks[0], names, levels)


def is_long(table: Table) -> bool:
    """Whether an entity has several rows, of which `table.values` holds the means."""
    return table.records is not table


def well_measured(table: Table) -> np.ndarray:
    """Whether each entity has a third as many values as the entity that a typical value belongs to."""
    if table.sparse is not None:
        return table.observed()
    counts = np.diff(np.append(0, table.records.values.count(axis=1).cumsum())[table.offsets])
    return 3 * counts * counts.sum() > counts @ counts


def with_trends(table: Table) -> Table | pd.DataFrame:
    """A long view's means, and beside them each entity's slope along the first covariate, its time. Others as they are.

    Curves that rise and curves that fall can have one mean. An entity that was measured at one time has no slope.
    """
    if not is_long(table) or not len(times := (records := table.records).covariates.select_dtypes(float).columns):
        return table
    owners, slopes = np.repeat(np.arange(table.shape[0]), np.diff(table.offsets)), {}
    for name, column in records.values.select_dtypes(float).items():
        pairs = pd.DataFrame({"time": records.covariates[times[0]].to_numpy(), "value": column.to_numpy()}, owners)
        groups = (pairs := pairs.dropna()).groupby(level=0)
        offsets = pairs - groups.transform("mean")
        sums = offsets.mul(offsets["time"], axis=0).groupby(level=0).sum()[groups["time"].nunique() > 1]
        slopes[f"{name} per {times[0]}"] = (sums["value"] / sums["time"]).reindex(range(table.shape[0])).to_numpy()
    return table.values.assign(**slopes)


def has_few_levels(table: Table, most: int) -> bool:
    """Whether a column with at most `most` values shows through the principal components, as in a narrow view."""
    return table.sparse is None and table.shape[1] <= _NARROW and bool((table.values.nunique() <= most).any())


def dense(values: Any) -> np.ndarray:
    return values.toarray() if sparse.issparse(values) else values


def without_depth(values: Any) -> Any:
    """Counts whose rows' totals vary widely, as log(1 + count) at the median total. Other values as they are."""
    cells = values.data if sparse.issparse(values) else values[~np.isnan(values)]
    if values.shape[1] < 20 or not cells.size or cells.min() < 0 or cells.max() < 2 or (cells % 1).any():
        return values
    means = values.mean(axis=1) if sparse.issparse(values) else moments(values.T)[0]
    if np.log(means[means > 0]).std() < 0.25:
        return values
    factors = np.median(means[means > 0]) / np.where(means > 0, means, 1)
    if not sparse.issparse(values):
        return np.log1p(values * factors[:, None])
    logs = np.log1p(values.data * np.repeat(factors, np.diff(values.indptr)))
    return sparse.csr_array((logs, values.indices, values.indptr), values.shape)


def moments(values: Any) -> tuple[np.ndarray, np.ndarray]:
    """Each column's mean and standard deviation over the values that it has; 0 if it has none."""
    if sparse.issparse(values):
        mean = values.mean(axis=0)
        return mean, np.sqrt(np.maximum(values.power(2).mean(axis=0) - mean**2, 0))
    seen = ~np.isnan(values)
    count, values = np.maximum(seen.sum(axis=0), 1), np.where(seen, values, 0)
    unit = np.abs(values).max(axis=0, initial=np.finfo(float).tiny)  # so that squares cannot overflow
    mean = (values / unit).sum(axis=0) / count
    return mean * unit, np.sqrt((((values / unit - mean) * seen) ** 2).sum(axis=0) / count) * unit


def standardized(values: np.ndarray) -> np.ndarray:
    """Mean 0 and variance 1 in each column. Missing values and constant columns become 0."""
    mean, sd = moments(values)
    return np.nan_to_num((values - mean) / np.where(sd > 0, sd, 1))


def centred(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """(entity, column) values less their groups' means."""
    sums = np.zeros((groups.max() + 1, values.shape[1]))
    np.add.at(sums, groups, values)
    return values - sums[groups] / np.bincount(groups)[groups, None]


def slopes_within(values: np.ndarray, groups: np.ndarray, given: np.ndarray) -> np.ndarray:
    """(covariate, column): by least squares within the groups, on covariates of about unit variance.

    A slight ridge gives no slope to a covariate that varies only between the groups.
    """
    given = centred(given, groups)
    return np.linalg.solve(given.T @ given + 1e-6 * np.eye(given.shape[1]), given.T @ centred(values, groups))


def some(rows: np.ndarray, most: int) -> np.ndarray:
    """At most `most` of `rows`, in order: at random, but the same every time."""
    return rows if len(rows) <= most else np.sort(np.random.default_rng(0).choice(rows, most, replace=False))


def principal_axes(scaled: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The variances and (column, component) axes of at most `count` components of centred columns, largest first."""
    if scaled.shape[1] <= _FITTED_COLUMNS:
        variances, axes = np.linalg.eigh(scaled.T @ scaled / len(scaled))
    else:
        start = np.random.default_rng(0).normal(size=scaled.shape[1])
        covariance = aslinearoperator(scaled.T / len(scaled)) @ aslinearoperator(scaled)
        variances, axes = eigsh(covariance, count, v0=start)
    kept = np.flatnonzero(variances > 1e-8)[::-1][:count]
    return variances[kept], axes[:, kept]


def leading(data: Table | pd.DataFrame, count: int) -> np.ndarray:
    """(entity, at most `count`): principal components of the standardized columns; NaN for an entity with no value.

    They are found from some of the entities, and in a wide view from the columns that vary most.
    """
    values = without_depth(encode(with_trends(data) if isinstance(data, Table) else data).values)
    seen = data.observed() if isinstance(data, Table) else data.notna().to_numpy(bool).any(axis=1)
    if not seen.any():
        return np.zeros((len(seen), 0))
    fitted = values[some(np.flatnonzero(seen), _FITTED_ROWS)]
    mean, sd = moments(fitted)
    kept = np.sort(np.argsort(-sd, kind="stable")[: min(_FITTED_COLUMNS, np.count_nonzero(sd))])
    axes = principal_axes(standardized(dense(fitted[:, kept])), count)[1]
    if sparse.issparse(values):
        scores = values[:, kept] @ (axes / sd[kept, None]) - (mean[kept] / sd[kept]) @ axes
    else:
        scores = np.nan_to_num((values[:, kept] - mean[kept]) / sd[kept]) @ axes
    return np.where(seen[:, None], scores, np.nan)
