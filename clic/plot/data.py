"""`clusters`: a view's data by estimated cluster, in the form that suits its columns."""

from collections.abc import Sequence
from fnmatch import fnmatchcase
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from clic.answers.base import Answers
from clic.errors import ClicError
from clic.plot import canvas, grid, text
from clic.plot.grid import are_skewed_counts, is_discrete, is_text, levels, principal_components
from clic.plugin import Loss, Table
from clic.results import settings
from clic.results.columns import is_long, leading, without_depth
from clic.validation import as_names, suggest

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_POINTS, _MOST_CELLS, _MOST_LEVELS = 5_000, 20_000_000, 12
_MOST_CURVES = 300
_SIZE = 6.4, 4.0


def clusters(
    fit: Answers, view: str, columns: str | Sequence[str] | None = None, *, loss: Loss | str = "vi", ax: Any = None
) -> "Axes":
    """Draw data by the view's estimated clusters.

    One numeric column gives a stacked histogram, two a scatter plot, and more their leading principal
    components. An outcome is drawn against its first predictor. Categorical and mixed columns give a grid of
    each cluster's shares and means. Repeated measurements give a line for each entity.

    Args:
        columns: names or patterns, from this view or any other; by default, the view's own.
    """
    fit = canvas.check(fit, view)
    tables, partition = [*map(fit._table, fit._members(view))], fit.partition(view, loss).to_numpy()
    seen = fit._observed[view] | ~fit._observed[view].any()
    labels = canvas.pooled(partition := partition[seen])
    names, notes = fit._cluster_names(view, loss), list[str]()
    if columns is None and len(tables) == 1 and _are_curves(tables[0]):
        axes, more = _curves(ax, tables[0].take(seen), labels, names)
    else:
        frame, notes = _default_columns(fit, tables) if columns is None else (_named_columns(fit, view, columns), [])
        axes, more = _by_kind(ax, frame if seen.all() else frame[seen], labels, names)
    text.title(axes, f"Clusters of {text.short(view)}")
    text.footnote(axes, fit, [*notes, *text.without_data(seen), *more, *canvas.pooling_note(partition)])
    return axes


def _by_kind(ax: Any, frame: pd.DataFrame, labels: np.ndarray, names: list[str]) -> tuple["Axes", list[str]]:
    width, discrete = frame.shape[1], sum(is_discrete(column) for _, column in frame.items())
    if width == 2 and discrete < 2:
        return _pair(ax, frame, labels, names)
    # A few coded columns among many numeric ones pass as numbers.
    if any(is_text(column) for _, column in frame.items()) or 4 * discrete >= width:
        return grid.draw(ax, frame, labels, names)
    return _histogram(ax, frame.iloc[:, 0], labels, names) if width == 1 else _projection(ax, frame, labels, names)


def _side_by_side(tables: list[Table]) -> tuple[pd.DataFrame, list[str]]:
    """Several views. Unless they are narrow, a few components stand for each, so that the widest does not decide."""
    if sum(table.shape[1] for table in tables) <= _MOST_LEVELS and not any(map(is_long, tables)):
        frame = pd.concat(
            [table.values.where(pd.Series(table.observed(), table.index), axis=0) for table in tables], axis=1
        )
        if frame.columns.is_unique:
            return frame, []
    scores = [pd.DataFrame(leading(table, 3), table.index).add_prefix(f"{table.view} ") for table in tables]
    return pd.concat(scores, axis=1), ["Each view is represented by its first three principal components."]


def _default_columns(fit: Answers, tables: list[Table]) -> tuple[pd.DataFrame, list[str]]:
    if len(tables) > 1:
        return _side_by_side(tables)
    table, view = tables[0], tables[0].view
    if table.sparse is not None and table.shape[1] > 2 and (scores := leading(table, 2)).size:
        frame = pd.DataFrame(scores, table.index).rename(columns=lambda k: f"principal component {k + 1}")
        return frame, [f"From the most variable of {table.shape[1]:,} columns, standardized."]
    values, predictors = table.values, table.covariates.drop(columns=settings.adjusted(fit._source.header)[view])
    if values.shape[1] > 1 or predictors.shape[1] == 0:
        return values, []
    first = min(predictors.columns, key=lambda name: is_discrete(predictors[name]))
    notes = [f"One of {predictors.shape[1]} predictors is shown."] * (predictors.shape[1] > 1)
    return pd.concat([predictors[first], values], axis=1), notes


def _named_columns(fit: Answers, view: str, columns: str | Sequence[str]) -> pd.DataFrame:
    known: dict[str, Table] = {}
    for table in map(fit._table, dict.fromkeys([*fit._members(view), *fit.views])):
        known |= {name: table for name in [*table.columns, *table.covariates] if name not in known}
    chosen = []
    for pattern in as_names(columns, "columns"):
        if not (found := [pattern] if pattern in known else [name for name in known if fnmatchcase(name, pattern)]):
            raise ClicError(f"The fit has no column {pattern!r}. {suggest(pattern, known, 'columns')}")
        chosen += found
    homes = {name: known[name] for name in chosen}
    return pd.DataFrame(
        {name: (t.covariates if name in t.covariates else t.select([name]).values)[name] for name, t in homes.items()}
    )


def _lacking(present: np.ndarray, reason: str) -> list[str]:
    return [] if present.all() else [f"Not shown: {text.counted(int((~present).sum()))} with {reason}."]


def _rows(present: np.ndarray, labels: np.ndarray, most: int, reason: str) -> tuple[np.ndarray, list[str]]:
    rows, notes = np.flatnonzero(present), _lacking(present, reason)
    if len(rows) > most:
        notes.append(f"A random subsample of {most:,} of {len(rows):,} entities is shown.")
    return rows[canvas.subsample(labels[rows], most)], notes


def _legend(ax: "Axes", handles: list[Any], labels: np.ndarray, names: list[str]) -> None:
    keys = [f"{canvas.name(cluster, names)} ({size:,})" for cluster, size in enumerate(np.bincount(labels))]
    text.legend(ax, "cluster (size)", handles, keys)


def _bin_edges(values: np.ndarray) -> np.ndarray:
    low, high = (values.min(), values.max()) if len(values) else (0.0, 0.0)
    bins = int(np.clip(2 * np.sqrt(len(values)), 10, 60))
    if (values == values.round()).all() and max(-low, high) < 1e15:  # Each bin holds equally many whole numbers.
        step = np.ceil((high - low + 1) / bins)
        return low - 0.5 + step * np.arange((high - low) // step + 2)
    margin = 0 if low < high else abs(low) / 10
    return np.unique(np.linspace(low - margin, high + margin, bins + 1))


def _histogram(ax: Any, column: pd.Series, labels: np.ndarray, names: list[str]) -> tuple["Axes", list[str]]:
    axes, values, present = canvas.panel(ax, *_SIZE), column.to_numpy(), column.notna().to_numpy()
    edges = _bin_edges(values[present])
    below, handles = np.zeros(len(edges) - 1), []
    for cluster in range(labels.max() + 1):
        above = below + np.histogram(values[present & (labels == cluster)], edges)[0]
        handles.append(axes.stairs(above, edges, baseline=below, fill=True, **canvas.area(cluster)))
        below = above
    text.label(axes, text.short(column.name), "entities (stacked)")
    text.whole_ticks(axes.yaxis)
    _legend(axes, handles, labels, names)
    return axes, _lacking(present, "a missing value")


def _scatter(axes: "Axes", points: np.ndarray, rows: np.ndarray, labels: np.ndarray, names: list[str]) -> None:
    size, handles = float(np.clip(400 / np.sqrt(len(rows) + 1), 7, 30)), []
    for cluster in range(labels.max() + 1):
        x, y = points[labels[rows] == cluster].T
        handles.append(axes.scatter(x, y, size, alpha=0.8, rasterized=len(rows) > 1000, **canvas.point(cluster)))
    _legend(axes, handles, labels, names)
    key: Any = axes.get_legend()
    for handle in key.legend_handles:
        handle.set(sizes=[30], alpha=1)


def _pair(ax: Any, frame: pd.DataFrame, labels: np.ndarray, names: list[str]) -> tuple["Axes", list[str]]:
    axes = canvas.panel(ax, *_SIZE)
    rows, notes = _rows(frame.notna().all(axis=1).to_numpy(), labels, _MOST_POINTS, "a missing value")
    places = []
    for axis, (name, column) in zip((axes.xaxis, axes.yaxis), frame.items(), strict=True):
        if is_discrete(column):
            codes, kinds = levels(column, _MOST_LEVELS)
            places.append(codes[rows] + np.random.default_rng(0).uniform(-0.25, 0.25, len(rows)))
            slant = {"rotation": 30, "ha": "right"} if axis is axes.xaxis and len("".join(kinds)) > 35 else {}
            text.ticks(axis, range(len(kinds)), kinds, **slant)
            notes.append(f"Levels of {text.short(name)} are jittered.")
        else:
            places.append(column.to_numpy()[rows])
    _scatter(axes, np.column_stack(places), rows, labels, names)
    text.label(axes, *map(text.short, frame.columns))
    return axes, notes


def _are_curves(table: Table) -> bool:
    """Whether the view is long, with a number to draw against a time."""
    if not is_long(table) or not table.covariates.shape[1]:
        return False
    return not any(is_text(frame.iloc[:, 0]) for frame in (table.records.values, table.records.covariates))


def _curves(ax: Any, table: Table, labels: np.ndarray, names: list[str]) -> tuple["Axes", list[str]]:
    axes, time, outcome = canvas.panel(ax, *_SIZE), table.records.covariates.iloc[:, 0], table.records.values.iloc[:, 0]
    rows, notes = _rows(table.values.iloc[:, 0].notna().to_numpy(), labels, _MOST_CURVES, "a missing value")
    points, offsets, handles = np.column_stack([time, outcome]), table.offsets, []
    for cluster in range(labels.max() + 1):
        pieces = [np.empty((0, 2))]
        for row in rows[labels[rows] == cluster]:
            own = points[offsets[row] : offsets[row + 1]]
            own = own[~np.isnan(own).any(axis=1)]
            pieces += [own[np.argsort(own[:, 0], kind="stable")], np.full((1, 2), np.nan)]  # NaN lifts the pen.
        style: dict[str, Any] = {
            "color": canvas.colour(cluster),
            "marker": canvas.point(cluster)["marker"],
            "markersize": 2.5,
        }
        handles += axes.plot(*np.concatenate(pieces).T, linewidth=0.8, alpha=0.6, **style)
    _legend(axes, handles, labels, names)
    text.label(axes, text.short(time.name), text.short(outcome.name))
    return axes, notes + [f"The first of {table.shape[1]} columns is shown."] * (table.shape[1] > 1)


def _projection(ax: Any, frame: pd.DataFrame, labels: np.ndarray, names: list[str]) -> tuple["Axes", list[str]]:
    axes, most = canvas.panel(ax, *_SIZE), min(_MOST_POINTS, max(100, _MOST_CELLS // frame.shape[1]))
    rows, notes = _rows(frame.notna().any(axis=1).to_numpy(), labels, most, "every value missing")
    values = frame.iloc[rows].to_numpy(float)
    scale = ""
    if (even := without_depth(values)) is not values:
        values, scale = even, ", as log(1 + count) at the median total"
    elif are_skewed_counts(values):
        values, scale = np.log1p(values), ", as log(1 + count)"
    scores, shares = principal_components(values)
    _scatter(axes, scores, rows, labels, names)
    text.label(axes, *(f"principal component {k + 1} ({share:.0%} of variance)" for k, share in enumerate(shares)))
    if partial := int(np.isnan(values).any(axis=1).sum()):
        notes.append(f"Column means stand in for missing values of {text.counted(partial)}.")
    return axes, [f"From {frame.shape[1]:,} standardized columns{scale}.", *notes]
