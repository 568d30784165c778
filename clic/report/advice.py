"""The summary's warnings: what is wrong, in plain words, and what to do."""

from collections.abc import Iterator

import numpy as np

from clic.results import settings
from clic.store.header import Header, Source

FULL_LIMIT = 0.1  # the share of draws in which every component is in use
LONE_LIMIT = 0.05  # the share of draws that have one cluster, when the estimate has


def about_the_run(source: Source) -> Iterator[str]:
    header = source.header
    if header.approximate:
        yield (
            f"The schedule {header.descriptions['schedule']} is approximate: these draws are not from the "
            "posterior, and tend to understate the dependence. Fit again with the default schedule."
        )
    yield from settings.about_powers(header)
    yield from header.notes


def about_the_choice(header: Header) -> Iterator[str]:
    """These are no warnings."""
    if settings.chosen_numbers(header):
        varied = [
            f"{min(found)} to {max(found)} in {view!r}"
            for view, found in header.choice["searches"].items()
            if min(found) < max(found)
        ]
        doubt = f" Independent searches found {', '.join(varied[:5])}." if varied else ""
        yield (
            "The number of clusters was chosen from the data, and every interval and probability is conditional on "
            f"that choice.{doubt} fit.choice() has the evidence and the runners-up."
        )
    if starts := header.choice.get("starts"):
        sentence = (
            f"The chains began at the best of {starts['tried']} short runs, {starts['reached']} of which ended there."
        )
        if rival := starts["rival"]:
            views, least = header.layout.coords["view"], int(np.argmin(rival["ari"]))
            fits = (
                "as well, so it was given a chain"
                if rival["is_close"]
                else f"worse, by {rival['behind']:,.0f} in log evidence"
            )
            sentence += (
                f" The best that ended elsewhere (ARI {rival['ari'][least]:z.2f} in view {views[least]!r}) fits {fits}."
            )
        yield sentence
    if settings.has_one_partition(header) and len(header.tables) > 1:
        yield "The views have one partition by assumption, so their agreement is not measured."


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
