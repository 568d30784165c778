"""Categorical and mixed columns by cluster: a grid of shares and means, shaded by how unusual each is."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from clic.plot import canvas, text
from clic.plot.text import short
from clic.results.columns import principal_axes, standardized
from clic.tables.cells import are_codes

# Columns made ready to draw: as levels, or projected on two axes.


def is_text(column: pd.Series) -> bool:
    return isinstance(column.dtype, pd.CategoricalDtype)


def is_discrete(column: pd.Series) -> bool:
    return is_text(column) or bool(are_codes(column))


def levels(column: pd.Series, most: int) -> tuple[np.ndarray, list[str]]:
    """Each entity's level (-1 if missing) and the levels' names. Past `most`, the rarest are pooled."""
    codes, found = pd.factorize(column, sort=True)
    names = [short(each, 25) if is_text(column) else f"{each:.15g}" for each in found]
    if len(names) <= most:
        return codes, names
    kept = np.sort(np.argsort(-np.bincount(codes[codes >= 0]), kind="stable")[: most - 1])
    renumbered = np.full(len(names), most - 1)
    renumbered[kept] = range(most - 1)
    return np.where(codes < 0, -1, renumbered[codes]), [*(names[k] for k in kept), f"({len(names) - most + 1} others)"]


def are_skewed_counts(values: np.ndarray) -> bool:
    """Whether a few large counts would decide a picture, unless it is on the log scale."""
    seen = values[~np.isnan(values)]
    if not len(seen) or (seen < 0).any() or (seen != seen.round()).any():
        return False
    return bool((standardized(values) ** 3).mean() > 1)


def principal_components(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(entity, 2) scores of the standardized columns, and each component's share of the variance."""
    values = standardized(values)
    if not (total := (values**2).sum()):
        return np.zeros((len(values), 2)), np.zeros(2)
    variances, axes = principal_axes(values, 2)
    scores, shares = np.zeros((len(values), 2)), np.zeros(2)
    scores[:, : len(variances)], shares[: len(variances)] = values @ axes, variances * len(values) / total
    # A component's sign is arbitrary: fix it, so that every machine draws the same picture.
    return scores * np.where((scores**3).sum(axis=0) < 0, -1, 1), shares


# The grid.

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ROWS, _MOST_LEVELS, _DARKEST = 30, 8, 1.5


class Row(NamedTuple):
    """A numeric column, or one level of a categorical one. Arrays have one value for each cluster."""

    name: str
    cells: list[str]
    shifts: np.ndarray  # from the overall mean, in standard deviations; NaN where nothing was observed
    strength: float  # the share of its variance that lies between clusters


def _row(name: str, values: np.ndarray, labels: np.ndarray, is_share: bool) -> Row:
    seen, size = ~np.isnan(values), labels.max() + 1
    counts = np.bincount(labels[seen], minlength=size)
    means, shifts = (
        np.bincount(labels[seen], each[seen], size) / np.where(counts, counts, np.nan)
        for each in (values, standardized(values))
    )
    cells = ["" if np.isnan(mean) else f"{mean:.0%}" for mean in means] if is_share else text.figures(means)
    return Row(name, cells, shifts, float(np.nansum(counts * shifts**2) / len(labels)))


def _rows(column: pd.Series, labels: np.ndarray, is_brief: bool) -> Iterator[Row]:
    name = text.short(column.name, 30)
    if not is_discrete(column):
        yield _row(f"{name} (mean)", column.to_numpy(), labels, False)
        return
    codes, names = levels(column, _MOST_LEVELS)
    if not names:
        yield _row(name, np.full(len(labels), np.nan), labels, True)
    for code in [1] if is_brief and len(names) == 2 else range(len(names)):  # Of two levels, one says it all.
        yield _row(f"{name} = {names[code]}", np.where(codes < 0, np.nan, codes == code), labels, True)


def _strongest(groups: list[list[Row]]) -> list[list[Row]]:
    ranked = np.argsort([-max(row.strength for row in group) for group in groups], kind="stable")
    fits = np.cumsum([len(groups[place]) for place in ranked]) <= _MOST_ROWS
    return [groups[place] for place in np.sort(ranked[fits])]


def shaded(
    ax: Any, groups: list[list[Row]], sizes: np.ndarray, clusters: list[str], meaning: str, darkest: float
) -> "Axes":
    rows = [row for group in groups for row in group]
    names = [row.name for row in rows]
    each = max(0.55, 0.085 * min(25, max(map(len, clusters))))
    width = max(6.4, 1.4 + 0.08 * max(map(len, names)) + each * len(sizes))
    axes = canvas.panel(ax, width, 1.6 + 0.26 * max(len(rows), 4))
    shifts = np.ma.masked_invalid([row.shifts for row in rows])
    edges = np.arange(len(sizes) + 1) - 0.5, np.arange(len(rows) + 1) - 0.5
    mesh = axes.pcolormesh(*edges, shifts, cmap="PuOr_r", vmin=-darkest, vmax=darkest)
    for y, row in enumerate(rows):
        for x, (cell, shift) in enumerate(zip(row.cells, row.shifts, strict=True)):
            ink = "white" if abs(shift) > 0.6 * darkest else "black"
            axes.text(x, y, cell, ha="center", va="center", color=ink, fontsize="small", **text.plain())
    for y in np.cumsum([len(group) for group in groups]):
        axes.axhline(y - 0.5, color="white", linewidth=2)
    strip = min(0.3, 0.06 * len(rows))
    for cluster in range(len(sizes)):
        axes.bar(cluster, strip, 1, len(rows) - 0.5, **canvas.area(cluster))
    axes.set(xlim=(-0.5, len(sizes) - 0.5), ylim=(len(rows) - 0.5 + strip, -0.5), frame_on=False)
    axes.grid(False)
    axes.tick_params(length=0)
    headings = [f"{canvas.name(cluster, clusters)}\n({size:,})" for cluster, size in enumerate(sizes)]
    text.ticks(axes.xaxis, range(len(sizes)), headings, fontsize="small")
    text.ticks(axes.yaxis, range(len(rows)), names, fontsize="small")
    text.label(axes, "cluster (size)")
    canvas.colour_bar(axes, mesh, meaning, extend="both", ticks=np.array([-1, 0, 1]) * round(darkest / 1.5))
    return axes


def draw(ax: Any, frame: pd.DataFrame, labels: np.ndarray, names: list[str]) -> tuple["Axes", list[str]]:
    groups = _strongest([list(_rows(column, labels, frame.shape[1] > 2)) for _, column in frame.items()])
    axes = shaded(ax, groups, np.bincount(labels), names, "SDs from overall mean", _DARKEST)
    notes = []
    if len(groups) < frame.shape[1]:
        notes.append(f"The {len(groups)} of {frame.shape[1]:,} columns that differ most are shown.")
    if (missing := frame.isna().to_numpy()).any():
        gaps = text.counted(int(missing.sum()), "missing value", "missing values")
        notes.append(f"Not counted: {gaps}, of {text.counted(int(missing.any(axis=1).sum()))}.")
    return axes, notes
