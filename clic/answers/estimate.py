"""A fit's point estimate: searched for among the entities that have data, and extended to the others."""

import numpy as np

from clic import partitions
from clic.compiled.bundle import Bundle
from clic.model.part import Part
from clic.partitions.labels import largest_first
from clic.partitions.uncertainty import is_one_to_one, overlap, paired
from clic.plugin import Loss
from clic.plugin.kernel import can
from clic.results.columns import some, well_measured
from clic.results.sample import Sample
from clic.store.header import Source

# Hellinger distances between each draw's components, for losses such as FOLD.


def component_distances(sample: Sample, view: int, parts: list[Part]) -> np.ndarray:
    """(draw, component, component). Parts are independent, so their affinities 1 - H^2 multiply."""
    width = int(sample.source.widths[view])
    affinity = np.ones((len(sample), width, width))
    for position, part in enumerate(parts):
        if not can(part.kernel, "distances"):
            raise part.table.error(
                f"this loss needs distances between components, which {type(part.kernel).__name__} does not "
                'give. Use another loss, such as "vi".'
            )
        data = Bundle(part.prepared.data)
        for own, params in zip(affinity, sample.params(view, position, part), strict=True):
            distances = part.kernel.distances(data, params)
            own[: len(distances), : len(distances)] *= 1 - distances**2
    affinity[:, range(width), range(width)] = 1.0
    return np.sqrt(np.clip(1 - (affinity + affinity.mT) / 2, 0, 1))


# The estimate.

MOST_LABELS = 40_000_000  # that an estimate reads, unless that leaves fewer than FEWEST_DRAWS
FEWEST_DRAWS = 64
MOST_ENTITIES = 20_000  # in a search
_MOST_SEARCHED = 20_000_000  # labels
_MOST_DISTANCES = 1_000  # draws, for a loss that needs the distances between their components
_FROM_EACH = 25  # members of each component that join a search, so that a rare cluster is not left out


def _panel(labels: np.ndarray, rows: np.ndarray) -> np.ndarray:
    if len(rows) <= MOST_ENTITIES:
        return rows
    chosen = [some(rows, MOST_ENTITIES // 2)]
    for draw in labels[np.linspace(0, len(labels) - 1, 4).astype(int)][:, rows]:
        sizes = np.bincount(draw)
        rare = np.flatnonzero((sizes > 0) & (sizes * len(chosen[0]) < _FROM_EACH * len(rows)))
        chosen += [some(rows[draw == component], _FROM_EACH) for component in rare]
    return np.unique(np.concatenate(chosen))


def renamed(labels: np.ndarray, partition: np.ndarray, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
    """(draw, entity): each component named after the cluster that it `stands_for` among `rows`.

    `partition` has the clusters of `rows`. A component with no member there is -1.
    """
    counts = overlap(partition, labels[:, rows], int(labels.max()) + 1)
    places = paired(counts) if is_one_to_one(counts) else counts.argmax(axis=-1)
    names = np.where(counts.any(axis=-1), np.unique(partition)[places], -1).astype(np.int32)
    result = np.empty(labels.shape, np.int16 if partition.max() < 2**15 else np.int32)
    for row, own, draw in zip(result, names, labels, strict=True):
        row[:] = own.take(draw)
    return result


def extended(labels: np.ndarray, partition: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """For every entity, the cluster that its components most often stand for. `partition` is of those at `rows`."""
    named = renamed(labels, partition, rows)
    best, most = np.full(named.shape[1], np.bincount(partition).argmax()), np.zeros(named.shape[1], np.int32)
    for cluster in np.unique(partition):
        votes = (named == cluster).sum(axis=0, dtype=np.int32)
        best[votes > most], most = cluster, np.maximum(most, votes)
    return best


def by_size(partition: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """Numbered from 0 by how many of each cluster's members are `seen`."""
    counted, numbers = partition[seen] if seen.any() else partition, np.zeros(partition.max() + 1, np.int64)
    numbers[counted] = largest_first(counted)
    return numbers[partition]


def estimate(labels: np.ndarray, seen: np.ndarray, loss: Loss | str, distances: np.ndarray | None = None) -> np.ndarray:
    """Entities outside the search go to the cluster that their components most often stand for.

    Those are the entities that are not `seen`, whose labels are so uncertain that a loss would leave each alone, and
    most of a very large table.
    """
    rows = _panel(labels, np.flatnonzero(seen) if seen.any() else np.arange(len(seen)))
    step = -(-len(labels) * len(rows) // _MOST_SEARCHED)
    found = partitions.estimate(labels[::step, rows], loss, distances=None if distances is None else distances[::step])
    if len(rows) == len(seen):
        return found
    result = extended(labels, found, rows)
    if seen.sum() <= MOST_ENTITIES:
        result[rows] = found
    return by_size(result, seen)


def despite_thin_rows(labels: np.ndarray, seen: np.ndarray, ample: np.ndarray, loss: Loss | str) -> np.ndarray:
    """Many entities with few values, such as people seen once, can make one cluster the safest guess for all.

    So the entities with `ample` data are searched alone too, and decide if they show more clusters.
    """
    found = estimate(labels, seen, loss)
    if ample.sum() >= 0.9 * seen.sum():
        return found
    other = by_size(estimate(labels, ample, loss), seen)
    counts = [np.sum(np.bincount(each[seen]) > seen.sum() / 50) for each in (found, other)]
    return other if counts[1] > counts[0] else found


def of_a_view(source: Source, view: int, seen: np.ndarray, loss: Loss, parts: list[Part]) -> np.ndarray:
    """From as many draws as it can afford. Only a loss that needs distances uses the view's `parts`."""
    sample = Sample(source, max(MOST_LABELS / len(seen), FEWEST_DRAWS))
    if not loss.needs_distances:
        ample = well_measured(source.header.tables[source.header.layout.coords["view"][view]])
        return despite_thin_rows(sample.labels(view), seen, ample, loss)
    sample = sample.thinned(_MOST_DISTANCES)
    return estimate(sample.labels(view), seen, loss, component_distances(sample, view, parts))
