"""Plots of fits along a setting: a power, or the number of clusters."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from clic.answers.evidence import cross_count
from clic.answers.resolutions import HowMany, Resolutions
from clic.errors import ClicError
from clic.plot import canvas, text

# `resolutions`: the tree of a view's clusters along a path of powers.

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LEAST_SHARE = 0.1  # of a cluster's members, for a line from where they were
_FADED = "#c9d3dc"


def resolutions(path: Resolutions, view: str | None = None, *, ax: Any = None) -> "Axes":
    """Draw each power's clusters as a row of discs, with lines to where their members go at the next higher power.

    A disc's area shows its cluster's size. It is dark if the cluster persists over at least half of the powers.

    Args:
        path: what `clic.resolutions` returned.
        view: the view to draw; by default, the first.
    """
    if not isinstance(path, Resolutions):
        raise ClicError(f"This plot takes what clic.resolutions returns, not a {type(path).__name__}.")
    view = path.views[0] if view is None else view
    canvas.check(path[path.powers[0]], view)
    table, labels = path.clusters(view), path.partitions(view).to_numpy().T
    widest = int(labels.max()) + 1
    axes = canvas.panel(ax, min(max(6.4, 0.45 * widest), 16), max(3.5, 0.75 * len(path) + 1))
    above, largest = np.zeros(1), min(1200, 14_000 / widest)
    for row, power in enumerate(path.powers):
        own = table.loc[power]
        places = _places(own, above)
        if row:
            _lines(axes, row, cross_count(labels[row - 1], labels[row]), above, places)
        spans = np.searchsorted(path.powers, own["persists_to"]) - np.searchsorted(path.powers, own["persists_from"])
        lasting = spans + 1 >= max(2, len(path) / 2)
        areas = 110 + largest * own["size"] / labels.shape[1]
        axes.scatter(places, [row] * len(own), areas, np.where(lasting, canvas.INK, _FADED).tolist(), zorder=2)
        for cluster, (place, dark) in enumerate(zip(places, lasting, strict=True)):
            colour = "white" if dark else "black"
            axes.text(place, row, str(cluster), ha="center", va="center_baseline", fontsize="x-small", color=colour)
        above = places
    names = [f"{power:g}{'' if fit.converged else '*'}" for power, fit in path.items()]
    text.ticks(axes.yaxis, range(len(path)), names)
    axes.set(xlim=(0, 1), ylim=(len(path) - 0.5, -0.6), xticks=[], frame_on=False)
    axes.tick_params(length=0)
    doubt = " * The chains disagree." * any(name.endswith("*") for name in names)
    text.label(axes, f"Dark clusters persist over at least half of the powers.{doubt}", "power")
    text.title(axes, f"Clusters of {text.short(view)} as the power rises")
    return axes


def _places(clusters: pd.DataFrame, above: np.ndarray) -> np.ndarray:
    """Evenly from 0 to 1, in the order of the parents, so that few lines cross."""
    order = np.argsort(above[clusters["parent"].to_numpy()], kind="stable")
    return (np.argsort(order) + 0.5) / len(order)


def _lines(axes: "Axes", row: int, counts: np.ndarray, above: np.ndarray, places: np.ndarray) -> None:
    shares = counts / counts.sum(axis=0)
    for parent, child in np.argwhere(shares >= _LEAST_SHARE):
        width, strength = 0.6 + 8 * counts[parent, child] / counts.sum(), 0.1 + 0.5 * shares[parent, child]
        axes.plot([above[parent], places[child]], [row - 1, row], color=canvas.INK, lw=width, alpha=strength, zorder=1)


# `how_many`: information criteria and entropy against the number of clusters.


def how_many(found: HowMany, *, ax: Any = None) -> np.ndarray:
    """Draw BIC, AIC and -2 elpd, each with its least value filled; and entropy and the smallest cluster's share.

    Returns two axes. `found` is what `clic.how_many` returned.
    """
    if not isinstance(found, HowMany):
        raise ClicError(f"This plot takes what clic.how_many returns, not a {type(found).__name__}.")
    canvas.check(next(iter(found.values())))
    table, axes = found.table, canvas.panels(ax, 2, (4.2, 3.0), 2)
    criteria = {"BIC": table["bic"], "AIC": table["aic"], "-2 elpd": -2 * table["elpd"]}
    shares = {"entropy": table["entropy"], "smallest cluster": table["smallest"]}
    numbers = [f"{k}{'' if converged else '*'}" for k, converged in table["converged"].items()]
    doubt = " (* not converged)" * (not table["converged"].all())
    for each, lines, title in zip(axes, (criteria, shares), ("lower is better", "share"), strict=True):
        for (name, values), colour, marker in zip(lines.items(), canvas.CHAINS, "os^", strict=False):
            each.plot(values.index, values, color=colour, marker=marker, markerfacecolor="white", label=name)
            if lines is criteria:
                each.plot(values.idxmin(), values.min(), color=colour, marker=marker)
        each.legend(frameon=False, fontsize="small")
        text.ticks(each.xaxis, table.index, numbers)
        text.label(each, f"number of clusters{doubt}", title)
    axes[1].set_ylim(0, 1.05)
    return axes
