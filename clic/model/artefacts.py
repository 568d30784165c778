"""Signs that a view's clusters would come from how its table was put together, whatever the kernel.

Each check looks at a bounded part of the table, and gives at most one warning for a view.
"""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, special

from clic.model.notes import listed
from clic.plugin.table import Table

_ROWS, _COLUMNS = 1_000, 500  # that a check of columns looks at
_FEWEST_ROWS = 20
_WIDE = 20  # columns, from which a view is taken for a matrix of one kind of value
_SHARE = 0.02  # of the rows: fewer that are odd do not shape the clusters
_VALUES = 4_000_000  # in any array that a check makes
_MOST_REPLICATES, _MOST_LEVELS = 6, 30

_ID = re.compile(
    r"(?:.*[ _.-])?(?i:id|eid|seqn|mrn|u?subjid|ptid)|.*[a-z](?:Id|ID)|Unnamed: 0|"
    r"(?i:index|(?:patient|participant|subject|respondent|sample|record|case|row)[ _.-]?(?:id|no|nr|num|number|code)?)"
)
_LEVEL = re.compile(r"[_=.: ][^_=]*$")  # the end of a dummy's name
_TALLY = re.compile(
    r"(?:.*[_.])?(?:n_?(?:counts?|features?|genes|umis?)|total_(?:\w+_)?(?:counts?|reads|umis?)|lib(?:rary)?[_.]?size|"
    r"(?:pct|percent)[_.](?:counts|mt|mito))(?:[_.].*)?",
    re.IGNORECASE,
)


def about_artefacts(tables: Mapping[str, Table]) -> Iterator[str]:
    """A long view has repeats and gaps by design, and is passed over."""
    repeated: dict[str, str] = {}
    for view, table in tables.items():
        if table.records is not table or table.observed().sum() < _FEWEST_ROWS:
            continue
        (values, is_text), names = _as_matrix(table), np.array(table.columns, dtype=object)
        ids, numbers = table.index[table.observed()], values[:, ~is_text] if is_text.any() else values
        some = _dense(values[_spread(len(ids), min(_ROWS, max(100, _VALUES // len(names))))])
        columns, empty = (some[:, ~is_text], names[~is_text]), _near_empty(numbers, ids)
        found = (_identifiers(*columns), _totals(*columns), _dummies(some, names), empty or _zeros(*columns))
        yield from (f"View {view!r}: {each}" for each in found if each)
        if not empty and (note := _repeats(values, ids)):
            repeated[view] = note
    if repeated:
        yield f"View{'s' * (len(repeated) > 1)} {listed(list(repeated))}: {next(iter(repeated.values()))}"


def _as_matrix(table: Table) -> tuple[Any, np.ndarray]:
    """The rows that have data, with categories as their codes and truth as 1; and which columns are categories."""
    if table.sparse is not None:
        values, is_text = table.sparse, np.zeros(table.shape[1], bool)
    else:
        text = {
            name: each.cat.codes.replace(-1, np.nan) for name, each in table.values.select_dtypes("category").items()
        }
        values = (table.values.assign(**text) if text else table.values).to_numpy(float)
        is_text = table.values.columns.isin(text)
    return values if (seen := table.observed()).all() else values[seen], is_text


def _dense(values: Any) -> np.ndarray:
    """Within the range where sums of squares are finite."""
    return np.clip(values.toarray() if sparse.issparse(values) else values, -1e100, 1e100)


def _spread(count: int, most: int) -> np.ndarray:
    """At most `most` of `count` places, in order: at random, but the same every time."""
    return np.sort(np.random.default_rng(0).permutation(count)[:most])


def _identifiers(values: np.ndarray, names: np.ndarray) -> str | None:
    """Whole numbers that are named like an id, or that differ in every row and run in steps of one or in order."""
    ordered = np.sort(values, axis=0)
    steps, rows = np.diff(ordered, axis=0), (~np.isnan(values)).sum(axis=0)
    distinct, whole = (
        (steps > 0).sum(axis=0) + 1,
        ~(values > np.floor(values)).any(axis=0) & (np.abs(ordered[0]) < 2**53),
    )
    runs = ((steps == 1).sum(axis=0) > 0.8 * rows) | (np.diff(values, axis=0) > 0).all(axis=0)
    counting = whole & runs & (distinct == rows) & (rows >= _FEWEST_ROWS)
    found = [names[j] for j in np.flatnonzero(whole & (distinct > 10)) if counting[j] or _ID.fullmatch(names[j])]
    if not found:
        return None
    return (
        f"{listed(found)} looks like an id, and is modelled as a measurement, so the clusters may follow it. Leave "
        f"it out of the view's columns, or pass id={found[0]!r} if each row has its own."
    )


def _totals(values: np.ndarray, names: np.ndarray) -> str | None:
    """A column that is the sum or mean of all others or of a run of them, or is named like a count matrix's tally."""
    found = [name for name in names if _TALLY.fullmatch(name)] if len(names) > _WIDE else []
    values = np.nan_to_num(values)
    varies = np.ptp(values, axis=0) > 0
    values, names = values[:, varies], names[varies]
    # Columns that are equal have equal weighted sums, and others all but never do.
    keys = np.einsum("ij,i->j", values, np.random.default_rng(0).uniform(1, 2, len(values)))
    ends = np.append(0, np.cumsum(keys))
    first, stop = np.triu_indices(len(ends), 3) if 2 < len(keys) <= _COLUMNS else np.empty((2, 0), int)
    for divisor in (np.ones(len(first)), stop - first):
        sums = (ends[stop] - ends[first]) / divisor
        order = np.argsort(sums)
        places = np.searchsorted(sums[order], keys - 1e-10 * np.abs(keys))
        for j in np.flatnonzero(places < len(order)):
            run = order[places[j]]
            if first[run] <= j < stop[run] or not np.isclose(sums[run], keys[j], rtol=1e-9, atol=0):
                continue
            terms = values[:, first[run] : stop[run]]
            if _is_total(values[:, j], terms.sum(axis=1) / divisor[run], terms):
                found.append(names[j])
    if len(keys) > 2:
        j = np.abs(keys).argmax()
        own, others = values[:, j], np.delete(values, j, axis=1)
        rest = others.sum(axis=1)
        # A matrix's total may also count columns that have been filtered out since.
        holds_all = len(keys) > _WIDE and values.min() >= 0 and (own >= rest).all() and np.ptp(rest) > 0
        if _is_total(own, rest, others) or (holds_all and np.corrcoef(own, rest)[0, 1] > 0.8):
            found.append(names[j])
    if not (found := list(dict.fromkeys(found))):
        return None
    return (
        f"{listed(found)} looks like a total of other columns. It counts their evidence twice, and the clusters may "
        "follow its size. Leave it out of the view's columns."
    )


def _is_total(column: np.ndarray, total: np.ndarray, terms: np.ndarray) -> bool:
    """But for rounding in a file. No term may be the column itself, nor may it be a flag that any of them is set."""
    room = 0.01 * column.std()
    is_copy = (np.abs(terms - column[:, None]).max(axis=0) <= room).any()
    return bool(np.abs(column - total).max() <= room and not is_copy and len(np.unique(column)) > 3)


def _dummies(values: np.ndarray, names: np.ndarray) -> str | None:
    """Groups of 0/1 columns of which no row has two."""
    ones = values == 1
    flags = np.flatnonzero((ones | (values == 0) | np.isnan(values)).all(axis=0) & ones.any(axis=0))[:_COLUMNS]
    ones, answered = ones[:, flags], ~np.isnan(values[:, flags])
    counts, apart = ones.sum(axis=0), ones.T.astype(np.float32) @ ones.astype(np.float32) == 0
    stems = np.array([_LEVEL.sub("", name) for name in names[flags]], dtype=object)
    sure: list[int] = []
    likely: list[int] = []
    # A group is grown from a common column, by the nearest one that shares no row with it.
    for first in np.flatnonzero(counts >= max(5, len(values) / _MOST_LEVELS)).tolist():
        if first in sure or first in likely:
            continue
        group, free = [first], apart[first]
        distances = np.abs(np.arange(len(flags)) - first - 0.25) + len(flags) * (stems != stems[first])
        while free.any() and len(group) < _MOST_LEVELS:
            group.append(int(np.where(free, distances, np.inf).argmin()))
            free = free & apart[group[-1]]
        # How many pairs would share a row, if the columns were unrelated.
        if (counts[group].sum() ** 2 - (counts[group] ** 2).sum()) / (2 * len(values)) < 4:
            continue
        is_whole = (ones[:, group].any(axis=1) == answered[:, group].any(axis=1)).all()
        kin = np.flatnonzero(stems == stems[first])
        is_named = 1 < len(kin) < len(flags) and np.isin(kin, group).all()
        if is_whole or is_named:
            sure += group if is_whole else kin.tolist()
        elif first + 1 in group and counts[first] * counts[first + 1] > 4 * len(values):
            likely += group
    # Without its first level or get_dummies' names, one group could be mutations that exclude each other.
    found = sorted({*sure, *likely * (len(likely) > 3 and 2 * len(sure + likely) > len(flags))})
    if not found:
        return None
    return (
        f"{listed(names[flags[found]].tolist())} look like one-hot (dummy) columns: no row has two of one group. They "
        "are modelled as separate evidence, so each level can become a cluster. Give each question as one column of "
        "labels, such as dummies.idxmax(axis=1).where(dummies.any(axis=1), 'other') makes."
    )


def _near_empty(values: Any, ids: pd.Index) -> str | None:
    """Rows of a matrix with under a twentieth as much as the row in which a typical count lies."""
    cells = values.data if sparse.issparse(values) else values
    if values.shape[1] < _WIDE or not cells.size or np.fmin.reduce(cells, axis=None) < 0:
        return None
    if not sparse.issparse(values) and 2 * (gaps := np.isnan(cells)).sum() > cells.size:
        return None
    are_counts = not (cells.flat[:: 1 + cells.size // 100_000] % 1 > 0).any()
    sizes = values if are_counts else values > 0
    if sparse.issparse(values):
        sizes = sizes.sum(axis=1)
    else:  # A missing value is not a zero.
        sizes = sizes.sum(axis=1, where=~gaps) / np.maximum(1 - gaps.mean(axis=1), 1e-9)
    ordered = np.sort(sizes)
    usual = ordered[np.searchsorted(np.cumsum(ordered), ordered.sum() / 2)]
    limit = min(usual / 20, 500)
    if usual < 100 or (rows := sizes < limit).mean() < _SHARE:
        return None
    what = "counts" if are_counts else "values other than 0"
    return (
        f"{rows.sum():,} of {len(rows):,} rows, such as {listed(ids[rows][:3].tolist())}, are nearly empty: they have "
        f"under {np.ceil(limit):,.0f} {what}, where a full row has {usual:,.0f}. Like empty droplets or failed "
        "samples, they can form clusters and hide the others'. Filter them out, or set them to NaN in this view."
    )


def _zeros(values: np.ndarray, names: np.ndarray) -> str | None:
    """Zeros that lie apart from their column's other values, or that fill a block of rows and columns."""
    if not values.size or 2 * (values == 0).sum() > 1.5 * values.size:
        return None
    kept = np.flatnonzero((values == 0).any(axis=0) & ((np.abs(values) > 0).sum(axis=0) >= 10))
    kept = kept[_spread(len(kept), _COLUMNS)]
    others = pd.DataFrame(np.where(values[:, kept] == 0, np.nan, values[:, kept]))
    if not (rich := others.nunique().to_numpy() >= 10).any():
        return None
    others, zero, names = others.loc[:, rich], values[:, kept[rich]] == 0, names[kept[rich]]
    least, low, median, high, most = np.nanquantile(others, [0, 0.16, 0.5, 0.84, 1], axis=0)
    # Raw intensities are too skewed for a gap to show, but no count skips from 0 to the hundreds.
    apart = least > np.where((others % 1 > 0).any(), 1_000, 100)
    if values.shape[1] <= _WIDE:
        apart |= (median > 1.75 * (high - low)) & (least > np.maximum((high - low) / 2, 5))
    else:  # In a matrix, zeros at the limit of detection are usual, and a few such columns prove nothing.
        apart |= least > 1.5 * (most - least)
        apart &= 2 * zero[:, apart].sum() > zero.sum()
    found = apart | _block(zero, others.notna().to_numpy())
    if not found.any():
        return None
    return (
        f"the zeros in {listed(names[found].tolist())} lie apart from the other values, or fill whole blocks of the "
        "table, so the clusters may follow them. If they mean not measured, replace them with NaN, or read the file "
        "with missing=0."
    )


def _block(zero: np.ndarray, filled: np.ndarray) -> np.ndarray:
    """The columns, if three or more, that are all 0 wherever one of them is, and mostly not 0 elsewhere."""
    counts = zero.sum(axis=0)
    within = (zero.T.astype(np.float32) @ zero.astype(np.float32)) == counts[:, None]
    within &= filled.sum(axis=0) > 0.8 * (len(zero) - counts[:, None])
    return within[(within.sum(axis=1) >= 3) & (counts >= max(10, len(zero) / 20))].any(axis=0)


def _repeats(values: Any, ids: pd.Index) -> str | None:
    """Rows with a few neighbours that are far nearer than all others, more often than their dimension explains."""
    n = len(ids)
    filled = (abs(values[_spread(n, _ROWS)]) > 0).sum(axis=0)
    width = int(np.clip(_VALUES // n, 10, _COLUMNS))
    kept = np.sort(np.argsort(-filled, kind="stable")[:width])
    z = _dense(values[:, kept])
    complete = (lacking := np.isnan(z).sum(axis=1)) <= np.median(lacking)
    z, ids = pd.DataFrame(z[complete]), ids[complete]
    if len(z) < _FEWEST_ROWS or _chance_of_a_tie(z) * len(z) > 1e-3:
        return None
    # Where columns have few values, a tight cluster's rows are often equal.
    least = 0.25 if z.iloc[:_ROWS].nunique().median() <= 10 else 3 * _SHARE
    z = np.nan_to_num(((z - z.mean()) / z.std()).to_numpy(), posinf=0, neginf=0)
    rows = _spread(len(z), int(np.clip(_VALUES // len(z), 40, 300)))
    squares = np.einsum("ij,ij->i", z, z)
    gaps = np.maximum(squares[rows, None] + squares - 2 * z[rows] @ z.T, 1e-9)
    gaps[np.arange(len(rows)), rows] = np.inf
    count = 3 * _MOST_REPLICATES
    near = np.sqrt(np.sort(np.partition(gaps, count - 1, axis=1)[:, :count], axis=1))
    # In d dimensions the nearest row is within r times the distance of the next with chance r^d (Facco et al., 2017).
    growth = np.mean(np.log(near[:, -1] / near[:, _MOST_REPLICATES - 1]))
    dimension = min(np.log(3) / max(growth, 1e-9), z.shape[1])
    ratio = min(1 / 2, 0.005 ** (1 / dimension))
    twins = (near[:, : _MOST_REPLICATES - 1] < ratio * near[:, 1:_MOST_REPLICATES]).any(axis=1)
    if twins.mean() < least or special.bdtrc(twins.sum() // 2, len(rows) // 2, 0.005) > 1e-3:
        return None
    first = twins.argmax()
    one, other = ids[[rows[first], gaps[first].argmin()]].tolist()
    return (
        f"about {twins.mean():.0%} of the rows repeat another, exactly or nearly, as {one!r} and {other!r} do. "
        "Duplicates and replicates count as separate evidence, so they add clusters and narrow every interval. Keep "
        "one row for each entity, or the mean of its replicates."
    )


def _chance_of_a_tie(frame: pd.DataFrame) -> float:
    """That two rows are equal, if columns are independent: judged from the distinct rows and the columns' rounding."""
    ordered = np.sort(frame.iloc[_spread(len(frame), _ROWS)].drop_duplicates().to_numpy(), axis=0)
    chance = 1.0
    for column in ordered.T:
        levels, counts = np.unique(column[~np.isnan(column)], return_counts=True)
        if len(levels) > 1:
            ties = counts @ (counts - 1) / (counts.sum() * (counts.sum() - 1))
            chance *= max(ties, np.diff(levels).min() / (np.ptp(levels) + np.diff(levels).min()))
    return chance
