"""`similarity`: the posterior similarity matrix, ordered so that clusters are blocks."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from clic.answers.base import Answers
from clic.errors import ClicError
from clic.plot import canvas, text
from clic.plugin import Loss

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ENTITIES, _MOST_NAMED = 500, 40


def similarity(
    fit: Answers, view: str, entities: Sequence[Any] | None = None, *, loss: Loss | str = "vi", ax: Any = None
) -> "Axes":
    """Draw the probability that two entities share a cluster, for at most 500 entities.

    Entities are ordered by estimated cluster, and within one by average linkage, which shows its substructure.

    Args:
        entities: ids from the table's index; by default, all that have data in the view.
    """
    fit = canvas.check(fit, view)
    partition = fit.partition(view, loss)
    seen = fit._observed[view]
    notes = text.without_data(seen) if entities is None and seen.any() else []
    if notes:
        partition = partition[seen]
    if entities is not None:
        ids = [entities] if np.ndim(entities) == 0 and not isinstance(entities, range) else list(entities)
        if not ids or (rows := partition.index.get_indexer(ids)).min() < 0:
            unknown = f"has no entity {ids[rows.argmin()]!r}" if ids else "was given no entity"
            raise ClicError(f"The fit {unknown}. entities takes ids from the table's index.")
        partition = partition.iloc[np.unique(rows)]
    shown = partition.iloc[canvas.subsample(canvas.pooled(partition), _MOST_ENTITIES)]
    matrix, labels, size = fit.similarity(view, shown.index).to_numpy(), shown.to_numpy(), len(shown)
    order = np.concatenate([_seriated(matrix, np.flatnonzero(labels == cluster)) for cluster in np.unique(labels)])

    names = [text.short(each, 25) for each in shown.index[order]] if size <= _MOST_NAMED else []
    axes = canvas.panel(ax, max(6.4, 5.8 + 0.08 * max(map(len, names), default=0)), 4.8)
    image = axes.imshow(matrix[np.ix_(order, order)], "Greys", vmin=0, vmax=1, origin="upper", aspect="equal")
    _mark_clusters(axes, canvas.pooled(labels[order]), fit._cluster_names(view, loss))
    text.ticks(axes.yaxis, range(len(names)), names, fontsize="x-small" if size > 25 else "small")
    text.label(axes, "cluster", "" if names else "entities, in the same order")
    text.title(axes, f"Similarity in {text.short(view)}")
    canvas.colour_bar(axes, image, "probability of sharing a cluster")
    notes += [f"A random subsample of {size:,} of {len(partition):,} entities is shown."] * (size < len(partition))
    text.footnote(axes, fit, notes + canvas.pooling_note(labels))
    return axes


def _seriated(matrix: np.ndarray, members: np.ndarray) -> np.ndarray:
    """One cluster's members with like beside like, the surer end first."""
    from scipy.cluster.hierarchy import leaves_list, linkage

    if len(members) < 3:
        return members
    own = matrix[np.ix_(members, members)]
    order = leaves_list(linkage(np.maximum(1 - own[np.triu_indices(len(own), 1)], 0), "average", optimal_ordering=True))
    return members[order if own[order[0]].sum() >= own[order[-1]].sum() else order[::-1]]


def _mark_clusters(axes: "Axes", labels: np.ndarray, names: list[str]) -> None:
    """A coloured strip along the left and bottom edges, numbered where there is room."""
    size, thickness = len(labels), 0.025 * len(labels)
    named: dict[float, str] = {}
    for cluster, first, count in zip(*np.unique(labels, return_index=True, return_counts=True), strict=True):
        middle = first + (count - 1) / 2
        axes.bar(middle, thickness, count, size - 0.5, **canvas.area(cluster))
        axes.barh(middle, thickness, count, -0.5 - thickness, **canvas.area(cluster))
        if not named or middle - max(named) > 0.022 * size * (1 + len(canvas.name(cluster, names)) * 0.7):
            named[middle] = canvas.name(cluster, names)
    axes.set(xlim=(-0.5 - thickness, size - 0.5), ylim=(size - 0.5 + thickness, -0.5))
    axes.spines[:].set(visible=True, linewidth=0.5)
    axes.grid(False)
    axes.tick_params(length=0)
    text.ticks(axes.xaxis, named, list(named.values()), fontsize="small")
