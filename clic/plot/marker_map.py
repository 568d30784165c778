"""`markers`: a heat map of the columns that set each cluster apart."""

from typing import TYPE_CHECKING, Any

import numpy as np

from clic.answers.base import Answers
from clic.answers.markers import effects
from clic.plot import canvas, grid, palette, text
from clic.plugin import Loss

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ROWS, _MOST_EACH, _DARKEST = 32, 8, 3.0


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
        sizes = np.bincount(partition[fit._observed[view]])[: palette.OTHER]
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
        axes = grid.shaded(ax, rows, sizes, fit._cluster_names(view, loss), "effect (SDs)", _DARKEST)
    text.title(axes, f"Markers of {text.short(view)}")
    notes = [f"The {palette.OTHER} largest clusters are shown."] * bool(partition.max() >= palette.OTHER)
    text.footnote(axes, fit, notes + text.without_data(fit._observed[view]))
    return axes
