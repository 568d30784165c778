"""The report's tables, cut to a size that can be read."""

import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from clic.answers.associate import Association
from clic.answers.base import Answers
from clic.answers.consensus import Agreement
from clic.answers.evidence import cross_count
from clic.answers.outside import NO_EVENT, is_binary, matched, outside
from clic.errors import ClicError
from clic.partitions import adjusted_rand_index
from clic.plot import canvas, text
from clic.validation import suggest

_MOST_COLUMNS, _MOST_CLUSTERS = 12, 10  # in a table of profiles
MOST_ENTITIES = 5_000


class Counts(NamedTuple):
    """The first view's clusters are rows."""

    views: tuple[str, str]
    clusters: tuple[list[int], list[int]]
    cells: list[list[int]]
    notes: list[str]


class Profiles(NamedTuple):
    """Each row is a column, a parameter, and each cluster's (mean, lower, upper) as text."""

    sizes: list[int]
    rows: list[tuple[str, str, list[list[str]]]]
    notes: list[str]


class Entities(NamedTuple):
    """Each row is an id, its (cluster, probability as text) in each partition, and further cells."""

    titles: list[str]
    rows: list[tuple[str, list[tuple[int, str]], list[str]]]


def counts(fit: Answers, a: str, b: str) -> Counts:
    partitions = fit.partition(a), fit.partition(b)
    (rows, first), (columns, second) = (canvas.marked(fit.partition(view), fit._observed[view]) for view in (a, b))
    return Counts((a, b), (first, second), cross_count(rows, columns).tolist(), canvas.pooling_note(*partitions))


def entities(fit: Answers, agreed: Agreement | None, variables: Iterable[pd.DataFrame]) -> Entities:
    """If there are too many, the disputed come first."""
    index = fit._entities
    disputed = index.get_indexer(agreed.disputed.index) if agreed else np.zeros(0, int)
    first = disputed[: MOST_ENTITIES // 2]
    rows = np.sort(np.r_[first, np.setdiff1d(np.arange(min(len(index), MOST_ENTITIES)), first)][:MOST_ENTITIES])

    def cells(partition: pd.Series, membership: pd.DataFrame, seen: np.ndarray) -> list[tuple[int, str]]:
        own = partition.to_numpy()[rows]
        chances = membership.to_numpy()[rows, own]
        return [
            (k, f"{p:.2f}" if has else "no data") for k, p, has in zip(own.tolist(), chances, seen[rows], strict=True)
        ]

    clusters = [cells(fit.partition(view), fit.membership(view), fit._observed[view]) for view in fit.views]
    titles, words = [index.name or "entity", *fit.views], []
    if agreed:
        chances = fit.membership("consensus") if fit._is_consensus("consensus") else agreed.membership
        clusters.append(cells(agreed.partition, chances, np.any(list(fit._observed.values()), axis=0)))
        titles += ["consensus", "views"]
        words.append(np.where(np.isin(rows, disputed), "disagree", "").tolist())
    for name, column in (item for frame in variables for item in frame.iloc[rows].items()):
        titles.append(name)
        words.append(["" if pd.isna(x) else f"{x:.6g}" if isinstance(x, float) else str(x) for x in column.tolist()])
    lines = [
        (str(index[row]), [each[i] for each in clusters], [each[i] for each in words]) for i, row in enumerate(rows)
    ]
    return Entities(titles, lines)


def profiles(fit: Answers, view: str) -> Profiles:
    try:
        table = fit.profiles(view)
    except ClicError as error:
        return Profiles([], [], [f"Profiles are not available. {error}"])
    if table.empty:
        return Profiles([], [], ["This view's kernel reports no parameters by cluster."])
    sizes, notes = np.bincount(fit.partition(view), fit._observed[view] | ~fit._observed[view].any()).astype(int), []
    # Every cluster has the same rows in the same order: (cluster, row, mean or lower or upper).
    values = table[["mean", "lower", "upper"]].to_numpy().reshape(len(sizes), -1, 3)[:_MOST_CLUSTERS]
    parameters, columns = (table.index.get_level_values(key)[: values.shape[1]] for key in ("parameter", "column"))
    if len(sizes) > _MOST_CLUSTERS:
        notes.append(f"The {_MOST_CLUSTERS} largest of {len(sizes):,} clusters are shown.")
        sizes = sizes[:_MOST_CLUSTERS]
    shown = columns.unique()
    if len(shown) > _MOST_COLUMNS:
        which = "that differ most between clusters" if len(sizes) > 1 else "that come first"
        notes.append(f"The {_MOST_COLUMNS} of {len(shown):,} columns or levels {which} are shown.")
        by_column = pd.Series(_differences(values, sizes)).groupby(columns, sort=False).max()
        shown = by_column.nlargest(_MOST_COLUMNS).index
    rows = [
        (column, parameters[row], [text.figures(cell) for cell in values[:, row]])
        for column in shown
        for row in np.flatnonzero(columns == column)
    ]
    return Profiles(sizes.tolist(), rows, notes + ["fit.profiles(view) has them all."] * bool(notes))


def _differences(values: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """How far the clusters' means lie apart, in widths of their intervals, so that units do not matter."""
    weights, (means, lower, upper) = sizes / sizes.sum(), np.moveaxis(values, -1, 0)
    with np.errstate(all="ignore"):
        return np.nan_to_num(weights @ np.abs(means - weights @ means) / (weights @ (upper - lower)))


# Variables from outside the fit, such as known labels and survival, beside each view's clusters.

_MOST_VARIABLES, _MOST_LEVELS = 12, 20
_TIME, _EVENT = re.compile("time|days|months|years|surv|follow", re.I), re.compile("event|status|dea[dt]|died", re.I)


class Beside(NamedTuple):
    """For categories, `counts` is (cluster, level), and `ari` compares them with the estimate."""

    name: str
    found: Association
    counts: pd.DataFrame | None
    ari: float | None


class Against(NamedTuple):
    """`variables` has one column for each, or two for a censored time."""

    variables: dict[str, pd.DataFrame]
    notes: list[str]


def _survival(frame: pd.DataFrame, named: Sequence[str] | None) -> list[str]:
    """The columns of time and event: as named, or the only pair whose names and values say so."""
    if named is None:
        numeric = [name for name, kind in frame.dtypes.items() if kind.kind in "biuf"]
        events = [name for name in numeric if (_EVENT.search(name) or NO_EVENT.search(name)) and is_binary(frame[name])]
        times = [name for name in numeric if _TIME.search(name) and not is_binary(frame[name])]
        return [*times, *events] if len(times) == len(events) == 1 and not (frame[times[0]] < 0).any() else []
    if isinstance(named, str) or not isinstance(named, Sequence) or len(named) != 2:
        raise ClicError(f'survival takes the names of two columns of against, as in ("time", "event"), not {named!r}.')
    for name in named:
        if name not in frame:
            raise ClicError(f"against has no column {name!r}. {suggest(name, frame.columns, 'columns')}")
    return list(named)


def choose(fit: Answers, against: Any, survival: Sequence[str] | None) -> Against:
    if against is None:
        if survival is not None:
            raise ClicError("survival names two columns of against, so give against too.")
        return Against({}, [])
    frame = matched(against, fit._entities, "against").rename(columns=str)
    frame = frame.loc[:, ~frame.columns.duplicated()]
    pair, notes = _survival(frame, survival), []
    marks = "censoring" if pair and NO_EVENT.search(pair[1]) else "events"
    variables = {f"{pair[0]}, with {marks} in {pair[1]}": frame[pair]} if pair else {}
    for each in variables.values():
        outside(each, fit._entities)
    modelled = {name for view in fit.views for name in fit._table(view).columns}
    if not (names := [name for name in frame if name not in modelled and name not in pair]) and not pair:
        raise ClicError("against has no column but those that were clustered. Give known labels or outcomes.")
    for name in names[:_MOST_VARIABLES]:
        try:
            outside(frame[name], fit._entities)
            variables[name] = frame[[name]]
        except ClicError as error:
            notes.append(f"Left out: {error}")
    if len(names) > _MOST_VARIABLES:
        notes.append(f"The first {_MOST_VARIABLES} of {len(names):,} variables are shown.")
    return Against(variables, notes)


def beside(fit: Answers, view: str, against: Against) -> list[Beside]:
    found = []
    for name, values in against.variables.items():
        if not (rows := fit._observed[view] & values.notna().all(axis=1).to_numpy()).any():
            continue
        kind = "survival" if values.shape[1] == 2 else None
        answer, counts, ari = fit.associate(view, values, kind=kind), None, None
        if answer.kind == "categorical":
            counts = answer.table["n"].unstack(sort=False)
            counts = counts.iloc[: canvas.OTHER, np.sort(np.argsort(-counts.sum().to_numpy())[:_MOST_LEVELS])]
            ari = adjusted_rand_index(fit._estimate(view)[rows], pd.factorize(values.iloc[rows, 0])[0])
        found.append(Beside(name, answer, counts, ari))
    return found
