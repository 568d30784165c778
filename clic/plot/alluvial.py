"""`flows`: how entities pass from one view's clusters to the next view's."""

from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from clic.answers.base import Answers
from clic.answers.evidence import cross_count
from clic.plot import canvas, text
from clic.plugin import Loss

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_HALF_WIDTH = 0.04  # of a bar; views are 1 apart
_GAP = 0.05  # between clusters, as a share of the entities: room for a label


def flows(fit: Answers, *views: str, loss: Loss | str = "vi", ax: Any = None) -> "Axes":
    """Draw each view's estimated clusters as a bar, and `Fit.contingency` as ribbons between neighbours.

    Heights count entities. A ribbon has the colour of the cluster on its left. Entities with no data in a view
    are set apart there.

    Args:
        views: which views, from left to right; by default, all.
    """
    fit = canvas.check(fit, *views)
    views = views or fit.views
    partitions = [fit.partition(view, loss).to_numpy() for view in views]
    labels, kinds = zip(
        *(canvas.marked(p, fit._observed[v]) for p, v in zip(partitions, views, strict=True)), strict=True
    )
    sizes, tables = [np.bincount(each) for each in labels], [cross_count(*pair) for pair in pairwise(labels)]
    tops = [_stack(sizes[0], np.arange(len(sizes[0])))]
    for left, right, table in zip(sizes, sizes[1:], tables, strict=False):
        # Fewer ribbons cross when a cluster stands level with where its members come from.
        tops.append(_stack(right, np.argsort((tops[-1] + left / 2) @ table / right, kind="stable")))

    axes = canvas.panel(ax, max(6.4, 1.3 * len(views)), max(4.0, 0.36 * max(map(len, sizes))))
    for x, table in enumerate(tables):
        _ribbons(axes, x, table, tops[x], tops[x + 1], kinds[x])
    for x, (own_sizes, own_tops) in enumerate(zip(sizes, tops, strict=True)):
        _bar(axes, x, own_sizes, own_tops, kinds[x], fit._cluster_names(views[x], loss), x == 0)
    names = [text.short(view, 25) for view in views]
    slant = {"rotation": 20, "ha": "right"} if len(views) > 2 and max(map(len, names)) > 13 else {}
    text.ticks(axes.xaxis, range(len(views)), names, **slant)
    reach, margin = -1.04 * min(each.min() for each in tops), 0.1 + 0.12 * len(views)
    axes.set(xlim=(-margin, len(views) - 1 + margin), ylim=(reach, -reach), yticks=[], frame_on=False)
    axes.grid(False)
    axes.tick_params(length=0)
    text.title(axes, "Entities by cluster (size) in each view")
    text.footnote(axes, fit, canvas.pooling_note(*partitions))
    return axes


def _stack(sizes: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Each cluster's upper edge, in a stack centred on 0."""
    gap = sizes.sum() * _GAP
    ends = np.cumsum(sizes[order] + gap) - gap
    return (ends - sizes[order] - ends[-1] / 2)[np.argsort(order)]


def _starts(table: np.ndarray, tops: np.ndarray, other_tops: np.ndarray) -> np.ndarray:
    """Where each ribbon meets its row's cluster: in the order of the clusters that the ribbons lead to."""
    order = np.argsort(other_tops)
    return tops[:, None] + np.cumsum(table[:, order], axis=1)[:, np.argsort(order)] - table


def _ribbons(axes: "Axes", x: int, table: np.ndarray, left: np.ndarray, right: np.ndarray, clusters: list[int]) -> None:
    starts, ends = _starts(table, left, right), _starts(table.T, right, left).T
    along = np.linspace(0, 1, 24)
    across, eased = x + _HALF_WIDTH + along * (1 - 2 * _HALF_WIDTH), along**2 * (3 - 2 * along)
    for row, column in np.argwhere(table):
        upper = starts[row, column] + eased * (ends[row, column] - starts[row, column])
        ribbon = axes.fill_between(across, upper, upper + table[row, column], alpha=0.4, **canvas.area(clusters[row]))
        ribbon.set_gid(f"flow-{x}-{row}-{column}")


def _bar(
    axes: "Axes", x: int, sizes: np.ndarray, tops: np.ndarray, clusters: list[int], names: list[str], is_first: bool
) -> None:
    for cluster, size, top in zip(clusters, sizes, tops, strict=True):
        axes.bar(x, size, 2 * _HALF_WIDTH, top, zorder=2, **canvas.area(cluster))
        words = f"{canvas.name(cluster, names)} ({size:,})"
        axes.annotate(
            words,
            (x - _HALF_WIDTH if is_first else x + _HALF_WIDTH, top + size / 2),
            (-3 if is_first else 3, 0),
            textcoords="offset points",
            ha="right" if is_first else "left",
            va="center",
            fontsize="small",
            color="black",
            bbox={"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 1},
            **text.plain(words),
        )
