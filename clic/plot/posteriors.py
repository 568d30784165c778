"""Plots of `Fit.posterior`: dependence between views, numbers of clusters, and traces. They read no labels."""

import math
from itertools import combinations, cycle
from typing import TYPE_CHECKING, Any

import numpy as np

from clic.answers.base import Answers
from clic.errors import ClicError
from clic.model.notes import TOO_FEW, overlaps
from clic.plot import canvas, text
from clic.results import convergence
from clic.validation import suggest

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MEASURES = {"ari": "adjusted Rand index (ARI)", "tari": "TARI", "rand": "Rand index"}
_MOST_PAIRS, _MOST_TRACES, _MOST_POINTS = 45, 12, 2_000


def dependence(fit: Answers, measure: str = "ari", *, ax: Any = None) -> "Axes":
    """Draw the posterior of the agreement between each pair of views, with its mean and 95% interval.

    Args:
        measure: "ari", "tari" or "rand".
    """
    canvas.check(fit)
    if not isinstance(measure, str) or measure not in _MEASURES:
        raise ClicError(f"measure must be one of {', '.join(map(repr, _MEASURES))}, not {measure!r}.")
    names = [" ~ ".join(text.short(view, 25) for view in pair) for pair in combinations(fit.views, 2)]
    shown = np.arange(min(len(names), _MOST_PAIRS))
    width = max(6.4, 4.5 + 0.08 * max(map(len, names), default=0))
    axes = canvas.panel(ax, width, 1.5 + (0.6 if len(shown) <= 6 else 0.27) * len(shown))
    text.title(axes, "Dependence between the partitions")
    if not names:
        axes.text(0.5, 0.5, "This fit has one view, so no pair to compare.", ha="center", transform=axes.transAxes)
        axes.set_axis_off()
        return axes

    too_few = overlaps(fit._source.header.tables)["too_few"]
    names = [name + "*" * marked for name, marked in zip(names, too_few, strict=True)]
    values, notes = fit.posterior[measure].values.reshape(-1, len(names)), ["Dots are means; lines hold 95%."]
    notes += [TOO_FEW] * bool(too_few.any())
    if len(shown) < len(names):
        shown = np.sort(np.argsort(-values.mean(axis=0))[:_MOST_PAIRS])
        notes.append(f"The {len(shown)} most dependent of {len(names):,} pairs are shown.")
    low = min(0.0, values[np.isfinite(values)].min(initial=0))
    for row, pair in enumerate(shown):
        if len(draws := values[np.isfinite(values[:, pair]), pair]):
            _ridge(axes, row, draws, 1 - low)
    if measure != "rand":
        axes.axvline(0, color="#999999", linewidth=0.8, linestyle=":", zorder=0)
    axes.set(xlim=(low - 0.03, 1.03), ylim=(len(shown) - 0.7, -0.9))
    text.ticks(axes.yaxis, range(len(shown)), [names[pair] for pair in shown])
    text.label(axes, _MEASURES[measure])
    text.footnote(axes, fit, notes)
    return axes


def _ridge(axes: "Axes", row: int, draws: np.ndarray, span: float) -> None:
    """A histogram rather than a smooth curve: with few entities the index takes few values."""
    step = max(span / 200, np.ptp(draws) / 30)
    counts, edges = np.histogram(draws, draws.min() + step * (np.arange(np.ptp(draws) // step + 3) - 0.5))
    axes.stairs(row - 0.7 * counts / counts.max(), edges, baseline=row, fill=True, color=canvas.INK, alpha=0.4)
    axes.plot(convergence.interval(draws), [row, row], color=canvas.INK, linewidth=2)
    axes.plot(draws.mean(), row, "o", color=canvas.INK, markersize=5)


def n_clusters(fit: Answers, *views: str, ax: Any = None) -> np.ndarray:
    """Draw the posterior of the number of clusters. Returns a flat array of axes, one for each view.

    Args:
        views: which views; by default, all.
    """
    canvas.check(fit)
    views = tuple(fit.views[fit._stored(view)] for view in views or fit.views)
    across = 2 if len(views) == 4 else 3
    axes = canvas.panels(ax, len(views), (3.0, 2.2), across)
    for each, view in zip(axes, views, strict=True):
        chances = fit.n_clusters(view)
        each.bar(chances.index, chances.to_numpy(), 0.8, color=canvas.INK)
        each.set(xlim=(max(0.4, chances.index.min() - 1.6), chances.index.max() + 1.6))
        text.whole_ticks(each.xaxis, 10)
        text.title(each, text.short(view, 28))
        text.label(each, "number of clusters", "probability")
    text.footnote(axes[-1], fit, width=36)
    return axes


def trace(fit: Answers, *quantities: str, ax: Any = None) -> np.ndarray:
    """Draw each chain's path. Returns a flat array of axes, one for each scalar.

    Args:
        quantities: rows of `Fit.diagnostics`, such as "rho" or "n_clusters[a]"; "n_clusters" takes every view's.
            By default, the first 12 of lp, rho, the numbers of clusters and the ARIs.
    """
    canvas.check(fit)
    paths = convergence.quantities(fit.posterior, fit.sample_stats["lp"])
    names, notes = _chosen(list(paths), quantities)
    axes = canvas.panels(ax, len(names), (4.2, 1.7), 2)
    chains, draws = fit.posterior["chain"].values, fit.posterior["draw"].values
    if (step := math.ceil(len(draws) / _MOST_POINTS)) > 1:
        notes.append(f"One draw in {step} is shown.")
    for each, name in zip(axes, names, strict=True):
        lines = [
            each.plot(draws[::step], path[::step], ".-" if len(draws) < 30 else "-", color=colour, lw=0.6, alpha=0.8)[0]
            for path, colour in zip(paths[name], cycle(canvas.CHAINS))
        ]
        text.title(each, text.short(name))
        text.whole_ticks(each.xaxis)
        if name.startswith("n_clusters["):
            text.whole_ticks(each.yaxis)
    for each in axes[-2:]:
        text.label(each, "draw")
    if 1 < len(chains) <= len(canvas.CHAINS):
        text.legend(corner := axes[:2][-1], "chain", lines, [str(chain) for chain in chains])
        for line in corner.get_legend().get_lines():
            line.set_linewidth(2)
    elif len(chains) > 1:
        notes.append(f"Each of the {len(chains)} lines is a chain.")
    text.footnote(axes[-1], fit, notes, 50)
    return axes


def _chosen(known: list[str], asked: tuple[str, ...]) -> tuple[list[str], list[str]]:
    def matching(word: str) -> list[str]:
        return [name for name in known if name == word or name.startswith(f"{word}[")]

    for word in asked:
        if not matching(word):
            why = "rho is infinite in this fit: the views are independent." if word == "rho" else ""
            raise ClicError(f"There is no trace of {word!r}. {why or suggest(word, known, 'quantities')}")
    names = list(
        dict.fromkeys(
            name for word in asked or ("lp", "rho", "edge_rho", "n_clusters", "ari") for name in matching(word)
        )
    )
    if asked or len(names) <= _MOST_TRACES:
        return names, []
    return names[:_MOST_TRACES], [f"The first {_MOST_TRACES} of {len(names):,} quantities are shown."]
