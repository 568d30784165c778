"""The summary of a fit: its figures and its warnings."""

from itertools import combinations

import attrs
import numpy as np
import pandas as pd

from clic import partitions
from clic.answers.base import Answers
from clic.answers.follow_up import about_follow_up
from clic.answers.gradient import about_gradients
from clic.answers.independence import independence
from clic.errors import printable
from clic.model.overlap import about_overlaps, overlaps
from clic.report import advice, wording
from clic.results import convergence, settings
from clic.results.diagnostics import diagnose, interval, quantities, telling
from clic.results.progress import steps
from clic.results.sample import Sample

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
    warnings = [*advice.about_the_run(source), *about_overlaps(source.header.tables)]
    warnings += convergence.warnings(source, fit._verdict, fit._estimate)
    for position, (view, limit) in enumerate(zip(fit.views, source.header.components, strict=True)):
        partition, counts = fit._estimate(view), fit.posterior["n_clusters"].values[..., position]
        if view not in settings.numbers(source.header):
            warnings += advice.about_components(view, limit, len(partition), counts)
            warnings += advice.about_a_lone_cluster(view, partition, counts)
        warnings += about_follow_up(fit._table(view), partition)
    warnings += about_gradients(Sample(source), {view: fit._estimate(view) for view in fit.views}, fit._parts)
    heading = settings.heading(source)
    if blank := int((~np.any(list(fit._observed.values()), axis=0)).sum()):
        heading += f"\nEntities with no data in any view: {blank:,}"
    warnings, remarks = list(dict.fromkeys(warnings)), list(advice.about_the_choice(source.header))
    return Summary(heading, views, _dependence(fit), diagnostics, fit.indicators(), warnings, remarks)
