"""One look for each cluster number, the same in every plot and readable without colour vision."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from clic.plot.text import short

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
