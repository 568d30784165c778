"""Pictures of a fit, as matplotlib axes. They need the extra `plot`. See docs/plots.md."""

from clic.plot.alluvial import flows
from clic.plot.curves import survival
from clic.plot.data import clusters
from clic.plot.overview import heatmap, markers
from clic.plot.posteriors import dependence, n_clusters, trace
from clic.plot.similarity_map import similarity
from clic.plot.tree import how_many, resolutions

__all__ = [
    "clusters",
    "dependence",
    "flows",
    "heatmap",
    "how_many",
    "markers",
    "n_clusters",
    "resolutions",
    "similarity",
    "survival",
    "trace",
]
