"""`survival`: survival curves by cluster."""

from typing import TYPE_CHECKING, Any

from clic.answers.associate import Association
from clic.answers.base import Answers
from clic.answers.evidence import chance
from clic.plot import canvas, text
from clic.plugin import Loss

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_CURVES, _FEWEST_BANDED = 8, 5


def survival(
    fit: Answers, view: str, time: Any, event: Any = None, *, loss: Loss | str = "vi", ax: Any = None
) -> "Axes":
    """Draw each cluster's survival curve with its 95% band. `time` and `event` are as in `Fit.associate`."""
    fit = canvas.check(fit, view)
    return draw(fit, view, fit.associate(view, time, event, kind="survival", loss=loss), loss, ax=ax)


def draw(fit: Answers, view: str, found: Association, loss: Loss | str = "vi", *, ax: Any) -> "Axes":
    assert found.curves is not None
    axes, sizes, lines = canvas.panel(ax, 6.4, 3.8), found.table["n"][found.table["n"] > 0], []
    for cluster, size in sizes.iloc[:_MOST_CURVES].items():
        own, colour = found.curves.loc[cluster], canvas.colour(cluster)
        lines += axes.step(own.index, own["mean"], where="post", color=colour)
        if size >= _FEWEST_BANDED:
            axes.fill_between(own.index, own["lower"], own["upper"], step="post", color=colour, alpha=0.15, linewidth=0)
    axes.set(xlim=(0, None), ylim=(0, 1.02))
    text.label(axes, "time", "share with no event")
    text.title(axes, f"Survival by cluster of {text.short(view)}")
    names = fit._cluster_names(view, loss)
    keys = [f"{text.short(names[k], 25)} ({size:,})" for k, size in sizes.iloc[:_MOST_CURVES].items()]
    text.legend(axes, "cluster (size)", lines, keys)
    notes = [f"Bands hold 95%. Probability that the clusters differ: {chance(found.probability)}."]
    notes += [f"The {_MOST_CURVES} largest clusters are shown."] * (len(sizes) > _MOST_CURVES)
    text.footnote(axes, fit, notes + text.without_data(fit._observed[view]))
    return axes
