"""The axes that a plot draws on, and the checks that come before it."""

import math
from collections.abc import Sequence
from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np

from clic.answers.base import Answers
from clic.errors import ClicError
from clic.plot.text import short
from clic.results.sample import Sample

if TYPE_CHECKING:
    from matplotlib.axes import Axes

DETACHED: Any = object()  # As `ax`: a figure that pyplot never hears of, so that no window opens.

INSTALL = """Install CLIC's extra `plot`: run pip install ".[plot]" in its folder, or pip install matplotlib."""


def has_matplotlib() -> bool:
    try:
        import_module("matplotlib")
    except ImportError:
        return False
    return True


def check(fit: Answers, *views: str) -> Answers:
    """The fit with numbered clusters. Refuse before a figure is opened, so that an error leaves no empty one behind."""
    if not has_matplotlib():
        raise ClicError(f"Plots need matplotlib. {INSTALL}")
    if not isinstance(fit, Answers):
        raise ClicError(f"A plot takes the Fit that clic.sample or clic.open returns, not a {type(fit).__name__}.")
    for view in views:
        fit._position(view)
    Sample(fit._source)
    return fit._numbered


def panels(ax: Any, count: int, size: tuple[float, float], across: int = 1) -> np.ndarray:
    """`count` axes in a flat array: the user's, or new ones of `size` inches each, `across` to a row."""
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    if ax is not None and ax is not DETACHED:
        given = np.asarray(ax, dtype=object).ravel()
        if len(given) != count or not all(isinstance(each, Axes) for each in given):
            wanted = "one matplotlib Axes" if count == 1 else f"{count} matplotlib Axes, one for each panel"
            raise ClicError(f"ax must be {wanted}, not {len(given)} of type {type(ax).__name__}.")
        return given
    across = min(across, count)
    down = math.ceil(count / across)
    make: Any = Figure if ax is DETACHED else import_module("matplotlib.pyplot").figure
    figure = make(figsize=(max(size[0] * across, 4.5), size[1] * down + 0.6), layout="constrained")
    axes = np.array([figure.add_subplot(down, across, place + 1) for place in range(count)], dtype=object)
    for each in axes:
        each.spines[["top", "right"]].set_visible(False)
    return axes


def panel(ax: Any, width: float, height: float) -> "Axes":
    return panels(ax, 1, (width, height))[0]


def colour_bar(ax: "Axes", shown: Any, label: str, place: Any = (1.03, 0, 0.03, 1), **properties: Any) -> None:
    """Inside the axes' own space, so that the rest of the user's figure stays where it is."""
    bar = ax.figure.colorbar(shown, cax=ax.inset_axes(place), **properties)
    bar.set_label(label, fontsize="small")
    bar.ax.tick_params(labelsize="small")


def subsample(labels: np.ndarray, most: int) -> np.ndarray:
    """At most `most` positions, at random but the same every time, with every cluster among them if they fit."""
    if len(labels) <= most:
        return np.arange(len(labels))
    order = np.random.default_rng(0).permutation(len(labels))
    later = np.ones(len(labels), bool)
    later[np.unique(labels[order], return_index=True)[1]] = False
    return np.sort(order[np.argsort(later, kind="stable")[:most]])


# One look for each cluster number, the same in every plot and readable without colour vision.

OTHER = 16  # Clusters from this number on, which are the smallest, are drawn as one.
NO_DATA = 17  # stands for a cluster, for the entities that have no data in a view
INK = "#44607a"  # for what is not a cluster
CHAINS = ("#004488", "#ddaa33", "#bb5566", "#000000", "#6699cc", "#aaaaaa")  # after Tol's high-contrast scheme

# Okabe and Ito's colours, with Tol's wine for their black. The second eight differ by marker and hatching.
_COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#882255", "#e3d230")
_MARKERS = "os^DvPX*" + "^DoPs*<>"


def pooled(labels: Any) -> np.ndarray:
    return np.minimum(np.asarray(labels), OTHER)


def marked(partition: Any, seen: np.ndarray) -> tuple[np.ndarray, list[int]]:
    """Pooled labels, with one more for the entities that are not `seen`; and the cluster that each label stands for."""
    clusters, labels = np.unique(np.where(seen, pooled(partition), NO_DATA), return_inverse=True)
    return labels, clusters.tolist()


def name(cluster: int, names: Sequence[str]) -> str:
    return {OTHER: "other", NO_DATA: "no data"}.get(cluster) or short(names[cluster], 25)


def colour(cluster: int) -> str:
    return {OTHER: "#999999", NO_DATA: "#d5d5d5"}.get(cluster, _COLOURS[cluster % len(_COLOURS)])


def _repeats_a_colour(cluster: int) -> bool:
    return len(_COLOURS) <= cluster < OTHER


def point(cluster: int) -> dict[str, Any]:
    """Properties for `scatter`."""
    hollow = _repeats_a_colour(cluster)
    return {
        "marker": "." if cluster == OTHER else _MARKERS[cluster],
        "facecolors": "none" if hollow else colour(cluster),
        "edgecolors": colour(cluster),
        "linewidths": 0.9 if hollow else 0.2,
    }


def area(cluster: int) -> dict[str, Any]:
    """Properties for a patch."""
    hatch = "////" if _repeats_a_colour(cluster) else None
    return {"facecolor": colour(cluster), "edgecolor": "white", "linewidth": 0, "hatch": hatch}


def pooling_note(*partitions: Any) -> list[str]:
    return [f'Clusters from {OTHER} on are pooled as "other".'] * any(np.max(each) >= OTHER for each in partitions)
