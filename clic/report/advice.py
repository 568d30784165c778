"""The summary's warnings: what is wrong, in plain words, and what to do."""

from collections.abc import Iterator

import numpy as np

from clic.store.header import Source

FULL_LIMIT = 0.1  # the share of draws in which every component is in use
LONE_LIMIT = 0.05  # the share of draws that have one cluster, when the estimate has


def about_the_run(source: Source) -> Iterator[str]:
    header = source.header
    if header.approximate:
        yield (
            f"The schedule {header.descriptions['schedule']} is approximate: these draws are not from the "
            "posterior, and tend to understate the dependence. Fit again with the default schedule."
        )
    yield from header.notes


def about_components(view: str, limit: int | None, n: int, counts: np.ndarray) -> Iterator[str]:
    if limit and 1 < limit < n and (share := np.mean(counts == limit)) > FULL_LIMIT:
        yield (
            f"View {view!r} has all {limit} components in use in {share:.0%} of the draws, so the limit shapes the "
            "result. Raise components, or set components=None; if the clusters then multiply, the kernel fits badly."
        )


def about_a_lone_cluster(view: str, partition: np.ndarray, counts: np.ndarray) -> Iterator[str]:
    if partition.max() == 0 and (share := np.mean(counts == 1)) < LONE_LIMIT:
        yield (
            f"The estimate for view {view!r} is one cluster, but only {share:.0%} of the draws are. If the view has "
            'groups, they overlap too much for the default loss to commit to them. Try loss="binder", or look at '
            "the similarity matrix."
        )
