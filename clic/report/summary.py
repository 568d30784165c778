"""The summary of a fit: its figures and its warnings."""

from collections.abc import Iterator
from itertools import combinations

import attrs
import numpy as np
import pandas as pd

from clic import partitions
from clic.answers.base import Answers
from clic.answers.dependence import independence
from clic.answers.gradient import about_gradients
from clic.answers.survival import about_follow_up
from clic.errors import printable
from clic.model.notes import about_overlaps, overlaps
from clic.report import wording
from clic.results import convergence, settings
from clic.results.convergence import diagnose, interval, quantities, telling
from clic.results.progress import steps
from clic.results.sample import Sample
from clic.store.header import Header, Source

# The summary's warnings: what is wrong, in plain words, and what to do.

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


# The summary.

_MOST_TESTED = 45  # pairs of views


@attrs.frozen(eq=False, repr=False)
class Summary(wording.Figures):
    """Print it, or take its tables. Intervals are equal-tailed and hold 95%.

    Attributes:
        heading: the size and settings of the run.
        views: by view: the kernel, its power and whether the data chose that, the columns that it is adjusted for,
            the estimate's cluster sizes among the entities with data there, the number with none, the clusters' names
            if they have any, the posterior of the number of clusters, and whether that is "chosen", "given" or "open".
        dependence: by pair of views: the Rand index, ARI and TARI with intervals, the estimates' ARI, the
            probability of independence, and the entities with data in both and whether they are too few. Beside a
            view whose estimate is one cluster, all but the Rand index are undefined, and NaN.
        diagnostics: `Fit.diagnostics`; among more than five views, with only the pairs that mix worst.
        indicators: `Fit.indicators`.
        warnings: what to attend to before trusting the rest.
        remarks: what the figures are conditional on, and what other starts found.
    """

    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables as text, by title."""
        return {section.title: section.table for section in wording.sections(self)}

    def __str__(self) -> str:
        return printable(wording.for_terminal(self))

    __repr__ = __str__


def _views(fit: Answers) -> pd.DataFrame:
    header, rows = fit._source.header, []
    powers, chosen, adjusted = settings.powers(header), settings.chosen_powers(header), settings.adjusted(header)
    numbers, counted = settings.numbers(header), settings.chosen_numbers(header)
    for view in steps(fit.views, "Estimating each view's clusters"):
        seen = fit._observed[view]
        rows.append(
            {
                "kernel": fit.kernels[view],
                "sizes": np.bincount(fit._estimate(view)[seen]).tolist(),
                "names": fit._cluster_names(view) if fit._is_named(view) else [],
                "n_clusters": fit.n_clusters(view).to_dict(),
                "number_is": "chosen" if view in counted else "given" if view in numbers else "open",
                "power": powers[view],
                "power_is_chosen": view in chosen,
                "no_data": int((~seen).sum()),
                "adjust": list(adjusted[view]),
            }
        )
    return pd.DataFrame(rows, pd.Index(fit.views, name="view"))


def _dependence(fit: Answers) -> pd.DataFrame:
    if len(fit.views) == 1:
        return pd.DataFrame()
    table = pd.DataFrame(index=fit.posterior.indexes["pair"])
    for key in ("rand", "ari", "tari"):
        draws = fit.posterior[key].values.reshape(-1, len(table))
        table[key], (table[f"{key}_lower"], table[f"{key}_upper"]) = draws.mean(axis=0), interval(draws)
    agreements, chances, is_assumed = [], [], settings.has_one_partition(fit._source.header)
    for a, b in steps(list(combinations(fit.views, 2)), "Comparing pairs of views"):
        shared, estimates = fit._observed[a] & fit._observed[b], {fit._position(v): fit._estimate(v) for v in (a, b)}
        pair = [each[shared] for each in estimates.values()]
        agreements.append(partitions.adjusted_rand_index(*pair) if shared.any() else np.nan)
        tested = len(table) <= _MOST_TESTED and not is_assumed
        chances.append(independence(Sample(fit._source), estimates, shared).probability if tested else np.nan)
    linked = overlaps(fit._source.header.tables)
    table = table.assign(estimates_ari=agreements, independent=chances)
    is_divided = {view: fit._estimate(view).any() for view in fit.views}
    undefined = [not (is_divided[a] and is_divided[b]) for a, b in combinations(fit.views, 2)]
    table.loc[undefined, table.columns.str.contains("ari")] = np.nan
    return table.assign(shared=linked["shared"].to_numpy(), too_few=linked["too_few"].to_numpy())


def summarize(fit: Answers) -> Summary:
    source = fit._source
    views = _views(fit)
    diagnostics = diagnose(quantities(telling(fit.posterior), fit.sample_stats["lp"]))
    warnings = [*about_the_run(source), *about_overlaps(source.header.tables)]
    warnings += convergence.warnings(source, fit._verdict, fit._estimate)
    for position, (view, limit) in enumerate(zip(fit.views, source.header.components, strict=True)):
        partition, counts = fit._estimate(view), fit.posterior["n_clusters"].values[..., position]
        if view not in settings.numbers(source.header):
            warnings += about_components(view, limit, len(partition), counts)
            warnings += about_a_lone_cluster(view, partition, counts)
        warnings += about_follow_up(fit._table(view), partition)
    warnings += about_gradients(Sample(source), {view: fit._estimate(view) for view in fit.views}, fit._parts)
    heading = settings.heading(source)
    if blank := int((~np.any(list(fit._observed.values()), axis=0)).sum()):
        heading += f"\nEntities with no data in any view: {blank:,}"
    warnings, remarks = list(dict.fromkeys(warnings)), list(about_the_choice(source.header))
    return Summary(heading, views, _dependence(fit), diagnostics, fit.indicators(), warnings, remarks)
