"""The summary's warnings: what is wrong, in plain words, and what to do."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
import pandas as pd

from clic import partitions
from clic.analysis.diagnostics import FEWEST_DRAWS
from clic.analysis.sample import Sample
from clic.store.header import Source

R_HAT_LIMIT, ESS_LIMIT = 1.05, 100
ARI_LIMIT = 0.85  # between two chains' point estimates
FULL_LIMIT = 0.1  # the share of draws in which every component is in use
LONE_LIMIT = 0.05  # the share of draws that have one cluster, when the estimate has

_LONGER = "Run longer, with more warmup and draws (clic.resume extends a stored run)"


def _listed(table: pd.Series, form: str) -> str:
    shown = ", ".join(f"{name} {value:{form}}" for name, value in table.iloc[:3].items())
    return shown + (f", and {len(table) - 3} more" if len(table) > 3 else "")


def about_the_run(source: Source) -> Iterator[str]:
    header = source.header
    if header.approximate:
        yield (
            f"The schedule {header.descriptions['schedule']} is approximate: these draws are not from the "
            "posterior, and tend to understate the dependence. Fit again with the default schedule."
        )
    if min(source.counts) < header.settings.draws:
        yield (
            f"The run is unfinished, with {min(source.counts):,} of {header.settings.draws:,} draws a chain. "
            "If it is no longer running, clic.resume finishes it."
        )
    yield from header.notes


def about_convergence(table: pd.DataFrame) -> Iterator[str]:
    if "r_hat" not in table:
        yield f"With fewer than {FEWEST_DRAWS} draws a chain, convergence cannot be checked. {_LONGER}."
        return
    if len(high := table["r_hat"][table["r_hat"] > R_HAT_LIMIT].sort_values(ascending=False)):
        yield (
            f"The chains disagree (R-hat above {R_HAT_LIMIT}: {_listed(high, '.2f')}), so these figures cannot be "
            f"trusted yet. {_LONGER}; if that does not help, try another kernel."
        )
    if len(low := table["ess"][table["ess"] < ESS_LIMIT].sort_values()):
        yield (
            f"There are few effective draws (ESS below {ESS_LIMIT}: {_listed(low, '.0f')}), so intervals are rough. "
            f"{_LONGER}."
        )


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


def about_estimates(source: Source, view: str, position: int) -> Iterator[str]:
    """Compare the point estimates of separate chains, or of a lone chain's halves."""
    most = min(500, max(10, 2_000_000 // len(source.header.layout.coords["entity"])))
    chains = min(len(source.counts), 8)
    draws = [Sample(source, most, range(chain, chain + 1)).labels(position) for chain in range(chains)]
    draws = draws if chains > 1 else [half for half in np.array_split(draws[0], 2) if len(half)]
    estimates = [partitions.estimate(each, starts=4) for each in draws]
    # Between near-trivial partitions the ARI is low however few entities differ.
    scores = [
        partitions.adjusted_rand_index(*pair)
        for pair in combinations(estimates, 2)
        if partitions.rand_index(*pair) < 0.97
    ]
    if scores and min(scores) < ARI_LIMIT:
        yield (
            f"In view {view!r}, {'the chains' if chains > 1 else 'the halves of the chain'} disagree on the clusters: "
            f"their point estimates agree as little as ARI {min(scores):.2f}, and another seed may give other "
            f"clusters. {_LONGER}, and report the membership probabilities rather than one partition."
        )
