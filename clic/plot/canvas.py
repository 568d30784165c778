"""The axes that a plot draws on, and the checks that come before it."""

import math
from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np

from clic.answers.base import Answers
from clic.errors import ClicError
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
