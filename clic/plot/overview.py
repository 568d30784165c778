"""Heat maps of the columns that set each cluster apart."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from clic.answers.base import Answers
from clic.answers.markers import effects
from clic.answers.outside import matched, outside
from clic.errors import ClicError
from clic.plot import canvas, grid, text
from clic.plot.grid import are_skewed_counts, levels
from clic.plugin import Loss
from clic.results import columns
from clic.validation import as_integer

# `markers`: a heat map of the columns that set each cluster apart.

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ROWS, _MOST_EACH, _LARGEST_EFFECT = 32, 8, 3.0


def markers(fit: Answers, view: str, *, loss: Loss | str = "vi", ax: Any = None) -> "Axes":
    """Draw each cluster's strongest markers, with their effects in all clusters, as in `Fit.markers`."""
    fit = canvas.check(fit, view)
    partition = fit._estimate(view, loss)
    table = fit._by_column(view, loss, effects, 0.95)
    if not table["cluster"].any():
        axes = canvas.panel(ax, 6.4, 1.0)
        axes.text(0.5, 0.5, "One cluster has no others to differ from.", ha="center", transform=axes.transAxes)
        axes.set_axis_off()
    else:
        sizes = np.bincount(partition[fit._observed[view]])[: canvas.OTHER]
        shifts = table["effect"].to_numpy().reshape(table["cluster"].max() + 1, -1)[: len(sizes)]
        each = min(_MOST_EACH, _MOST_ROWS // len(sizes))
        chosen = np.unique(np.argsort(-np.nan_to_num(np.abs(shifts)), axis=1, kind="stable")[:, :each])
        known = np.nan_to_num(shifts[:, chosen])
        chosen = chosen[np.lexsort((-known.max(axis=0), known.argmax(axis=0)))]
        rows = []
        for place, own in zip(chosen, table.iloc[chosen].itertuples(), strict=True):
            level = getattr(own, "level", None)
            name = text.short(own.column, 30) + (f" = {text.short(level, 25)}" if isinstance(level, str) else "")
            cells = ["" if np.isnan(shift) else f"{shift:z.1f}" for shift in shifts[:, place]]
            rows.append([grid.Row(name, cells, shifts[:, place], 0.0)])
        axes = grid.shaded(ax, rows, sizes, fit._cluster_names(view, loss), "effect (SDs)", _LARGEST_EFFECT)
    text.title(axes, f"Markers of {text.short(view)}")
    notes = [f"The {canvas.OTHER} largest clusters are shown."] * bool(partition.max() >= canvas.OTHER)
    text.footnote(axes, fit, notes + text.without_data(fit._observed[view]))
    return axes


# `heatmap`: entities by the marker columns of every view, under tracks of clusters and outside variables.

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ENTITIES, _MOST_TRACKS, _MOST_LEVELS, _MOST_NAMED = 1_000, 12, 8, 80
_DARKEST, _MISSING = 2.5, "#b8b8b8"
_LEVELS = ("#332288", "#88ccee", "#44aa99", "#999933", "#ddcc77", "#cc6677", "#aa4499", "#117733")  # Tol's muted


class _Track(NamedTuple):
    name: str
    colours: list[Any]  # by entity
    key: list[tuple[str, Any]]


def heatmap(
    fit: Answers,
    view: str | None = None,
    *,
    views: str | Sequence[str] | None = None,
    against: Any = None,
    markers: int = 15,
    loss: Loss | str = "vi",
    ax: Any = None,
) -> "Axes":
    """Draw the data: a column for each entity, by cluster, and a row for each marker, standardized.

    Args:
        view: whose clusters order the entities and choose the markers; by default, the consensus of several views.
        views: whose columns and clusters are shown; by default, all.
        against: outside variables to show as tracks: a frame or a Series, matched by id.
        markers: the most rows for a view. The clusters take turns to add their strongest.
    """
    fit = canvas.check(fit, *([] if view is None else [view]))
    view = (fit.views[0] if len(fit.views) == 1 else "consensus") if view is None else view
    shown, most, partition = list(fit._named(views)), as_integer(markers, "markers"), fit._estimate(view, loss)
    seen = np.any([fit._observed[each] for each in shown], axis=0) & fit._observed[view]
    if not seen.any():
        raise ClicError(f"No entity has data both in {view!r} and in the views to show.")
    rows = np.flatnonzero(seen)[canvas.subsample(canvas.pooled(partition[seen]), _MOST_ENTITIES)]
    rows = rows[np.lexsort([*(fit._estimate(each, loss)[rows] for each in shown[::-1]), partition[rows]])]
    tracks = [
        _of_clusters(fit, each, loss, rows, each == view or len(shown) <= 4) for each in dict.fromkeys([view, *shown])
    ]
    tracks += [] if against is None else _of_variables(matched(against, fit._entities, "against"), rows)
    found = fit._by_column(view, loss, effects, 0.95, shown)
    homes = found.get("view", pd.Series(shown[0], found.index))
    blocks = [_markers(fit, each, found["effect"][homes == each].to_numpy(), rows, most) for each in shown]
    values = pd.concat(blocks)

    height = max(1.0, len(values) / _MOST_NAMED)  # of a track, in rows
    keys = [(f"{track.name}: {name}", colour) for track in tracks for name, colour in track.key]
    axes = canvas.panel(ax, 10, max(3.5, 1 + 0.13 * (len(values) / height + len(tracks)), 2 + 0.18 * len(keys)))
    top = -height * (len(tracks) + 0.4)
    image = _draw(axes, values.to_numpy(), tracks, keys, top, -0.4 * height)
    labels = canvas.pooled(partition[rows])
    for x in np.flatnonzero(np.diff(labels)) + 1:
        axes.axvline(float(x), color="white", linewidth=1.5)
    for name, end, block in zip(shown, np.cumsum([len(each) for each in blocks]), blocks, strict=True):
        axes.axhline(end, color="white", linewidth=3)
        words, place = text.short(name, 20), (1.005, end - len(block) / 2)
        style = {"rotation": 270, "va": "center", "fontsize": "small", **text.plain(words)}
        axes.text(*place, words, transform=axes.get_yaxis_transform(), **style)
    named = list(values.index) if len(values) <= _MOST_NAMED else []
    places = [*(top + height * (np.arange(len(tracks)) + 0.5)), *(np.arange(len(named)) + 0.5)]
    text.ticks(axes.yaxis, places, [*(track.name for track in tracks), *named], fontsize="x-small")
    axes.set(xlim=(0, len(rows)), ylim=(len(values), top), xticks=[], frame_on=False)
    axes.grid(False)
    axes.tick_params(length=0)
    text.label(axes, f"{text.counted(len(rows))}, by cluster of {text.short(view)}")
    canvas.colour_bar(axes, image, "SDs from the mean", (1.05, 0, 0.02, 0.22), extend="both")
    notes = [f"A random subsample of {len(rows):,} of {seen.sum():,} entities is shown."] * bool(len(rows) < seen.sum())
    notes += ["Missing values are grey."] * bool(values.isna().any(axis=None))
    text.footnote(axes, fit, notes + text.without_data(seen) + canvas.pooling_note(partition))
    return axes


def _draw(
    axes: "Axes", values: np.ndarray, tracks: list[_Track], keys: list[tuple[str, Any]], top: float, bottom: float
) -> Any:
    from matplotlib import colormaps, colors, patches

    style: dict[str, Any] = {"aspect": "auto", "interpolation": "nearest", "origin": "upper"}
    height, width = values.shape
    axes.imshow([colors.to_rgba_array(each.colours) for each in tracks], extent=(0, width, bottom, top), **style)
    handles = [patches.Patch(facecolor=colour, edgecolor="#888888", linewidth=0.3) for _, colour in keys]
    text.legend(axes, "", handles, [name for name, _ in keys], 1.04)
    scale = colormaps["PuOr_r"].with_extremes(bad=_MISSING)
    return axes.imshow(values, scale, vmin=-_DARKEST, vmax=_DARKEST, extent=(0, width, height, 0), **style)


def _of_clusters(fit: Answers, view: str, loss: Loss | str, rows: np.ndarray, has_key: bool) -> _Track:
    """Among many views, only named clusters are worth a key."""
    seen = fit._observed[view]
    labels, clusters = canvas.marked(fit._estimate(view, loss)[rows], seen[rows])
    names, colours = fit._cluster_names(view, loss), list(map(canvas.colour, clusters))
    key = [(canvas.name(k, names), colour) for k, colour in zip(clusters, colours, strict=True)]
    return _Track(text.short(view, 25), [colours[k] for k in labels], key * (has_key or fit._is_named(view)))


def _of_variables(frame: pd.DataFrame, rows: np.ndarray) -> list[_Track]:
    from matplotlib import colormaps

    if frame.shape[1] > _MOST_TRACKS:
        raise ClicError(f"against has {frame.shape[1]:,} columns, and a heat map has room for {_MOST_TRACKS}.")
    tracks = []
    for name, column in frame.items():
        found, colours = outside(column, frame.index), list[Any]()
        if found.levels is None:
            ends = np.nanquantile(found.values, [0.02, 0.98])
            shades = 0.1 + 0.9 * ((found.values[rows] - ends[0]) / (np.ptp(ends) or 1)).clip(0, 1)
            scale = colormaps["Greens"].with_extremes(bad=_MISSING)
            colours, key = list(scale(shades)), list(zip(text.figures(ends), scale([0.1, 1.0]), strict=True))
        else:
            codes, names = levels(column.astype("category"), _MOST_LEVELS)
            colours = [_MISSING if code < 0 else _LEVELS[code] for code in codes[rows]]
            key = list(zip(names, _LEVELS, strict=False))
        tracks.append(_Track(text.short(name, 25), colours, key))
    return tracks


def _markers(fit: Answers, view: str, found: np.ndarray, rows: np.ndarray, most: int) -> pd.DataFrame:
    """(marker, row) standardized values, by the cluster in which they are highest. `found` has their effects."""
    values, names, kinds = columns.encode(columns.with_trends(fit._table(view)))
    shifts = np.nan_to_num(found).reshape(-1, len(names)) if len(found) else np.zeros((1, len(names)))
    chosen = pd.unique(np.argsort(-np.abs(shifts), axis=1, kind="stable").T.ravel())[:most]
    chosen = chosen[np.lexsort((-shifts[:, chosen].max(axis=0), shifts[:, chosen].argmax(axis=0)))]
    shown = columns.dense(columns.without_depth(values[rows])[:, chosen]).astype(float)
    shown[~fit._observed[view][rows]] = np.nan
    shown = np.log1p(shown) if are_skewed_counts(shown) else shown
    titles = [text.short(names[j], 30) + ("" if kinds[j] is None else f" = {text.short(kinds[j], 20)}") for j in chosen]
    return pd.DataFrame((columns.standardized(shown) + 0 * shown).T, titles)
