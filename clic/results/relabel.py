"""The draws of a view with a set number of clusters, numbered alike.

Each draw's components are paired with the estimate's clusters, the estimate becomes each entity's most frequent
cluster, and this is repeated until nothing changes (after Papastamoulis and Iliopoulos, 2010).
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr

from clic.engine.layout import safe_name
from clic.partitions.uncertainty import overlap, paired
from clic.results.columns import some
from clic.results.sample import Sample
from clic.store.datasets import dataset
from clic.store.header import Source, blocks

_PANEL, _FROM_EACH = 2_000, 50  # entities by which draws are paired, and the fewest from a cluster
_ROUNDS = 10


class Relabelling(NamedTuple):
    """Clusters are numbered by their size in `partition`."""

    clusters: np.ndarray  # (chain, draw, component)
    sizes: np.ndarray  # (chain, draw, component)
    membership: np.ndarray  # (entity, cluster)
    partition: np.ndarray


def _tally(named: np.ndarray, counts: np.ndarray) -> None:
    """Add (draw, entity) clusters to the (entity, cluster) counts."""
    places, flat = np.arange(0, counts.size, counts.shape[1]), counts.reshape(-1)
    for draw in named:
        flat[places + draw] += 1


def _likeliest(counts: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """A cluster that is nobody's likeliest gets the entity that it is likeliest to have."""
    partition = counts.argmax(axis=1)
    seen = seen if seen.sum() >= counts.shape[1] else np.ones_like(seen)
    for empty in np.setdiff1d(np.arange(counts.shape[1]), partition[seen]):
        spare = seen & (np.bincount(partition[seen], minlength=counts.shape[1])[partition] > 1)
        partition[np.where(spare, counts[:, empty], -1).argmax()] = empty
    return partition


def relabel(source: Source, view: int, seen: np.ndarray) -> Relabelling:
    every, count = Sample(source, np.inf), int(source.widths[view])
    pivot = source.read("labels", 0, every.draws[-1:], (slice(view, view + 1),))[0, 0]
    members = [np.flatnonzero((pivot == k) & (seen | ~seen[pivot == k].any())) for k in range(count)]
    panel = np.concatenate([some(rows, max(_FROM_EACH, _PANEL * len(rows) // len(pivot))) for rows in members])
    labels, estimate = every.labels(view, panel), pivot[panel]
    for _ in range(_ROUNDS):
        clusters, counts = paired(overlap(estimate, labels, count)), np.zeros((len(panel), count), np.int32)
        _tally(np.take_along_axis(clusters, labels, axis=1), counts)
        before, estimate = estimate, _likeliest(counts, seen[panel])
        if np.array_equal(before, estimate):
            break
    clusters = clusters.reshape(len(every.chains), -1, count)
    counts, sizes = np.zeros((len(pivot), count), np.int32), np.empty(clusters.shape, np.int32)
    for chain in every.chains:
        for draws in blocks(source, "labels", every.draws):
            own = source.read("labels", chain, draws, (slice(view, view + 1),))[:, 0]
            _tally(np.take_along_axis(clusters[chain, draws], own, axis=1), counts)
            sizes[chain, draws] = [np.bincount(each, minlength=count) for each in own]
    partition = _likeliest(counts, seen)
    first = np.unique(partition, return_index=True)[1]
    order = np.lexsort((first, -np.bincount(partition, seen | ~seen.any())))
    numbers = np.argsort(order)
    return Relabelling(numbers[clusters], sizes, counts[:, order] / len(every), numbers[partition])


def relabelled(source: Source, views: Mapping[int, Relabelling]) -> xr.Dataset:
    layout, stored, found = source.header.layout, dataset(source, "clusters"), {}
    taken = {*layout.variables, *layout.coords}
    for view, own in views.items():
        title, component = layout.coords["view"][view], layout.component_dims[view]
        cluster, share = (safe_name(f"{title}_{word}", taken) for word in ("cluster", "share"))
        taken |= {cluster, share}
        which = xr.DataArray(np.argsort(own.clusters, axis=2), dims=("chain", "draw", cluster))
        found[share] = which.copy(data=np.take_along_axis(own.sizes, which.values, axis=2) / len(own.partition))
        for name, variable in stored.items():
            if component in variable.dims and variable.attrs.get("report", True):
                values = variable.load().isel({component: which}).drop_vars(component)
                found[str(name)] = values.assign_attrs(by_cluster=1)
    result = xr.Dataset(found)
    return result.assign_coords(
        {dim: np.arange(size) for dim, size in result.sizes.items() if dim not in result.coords}
    )
