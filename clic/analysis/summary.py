"""The summary of a fit, for a scientist to read."""

import textwrap
from itertools import combinations
from typing import TYPE_CHECKING

import attrs
import numpy as np
import pandas as pd

from clic import partitions
from clic.analysis import advice
from clic.analysis.diagnostics import interval
from clic.store.header import Source

if TYPE_CHECKING:
    from clic.analysis.fit import Fit

_WIDTH, _MOST_ROWS = 100, 12


@attrs.frozen(eq=False, repr=False)
class Summary:
    """Print it, or take its tables. Intervals are equal-tailed and hold 95%.

    Attributes:
        heading: the size and settings of the run.
        views: by view: the kernel, the estimate's cluster sizes, and the posterior of the number of clusters.
        dependence: by pair of views: the Rand index, ARI and TARI with intervals, and the estimates' ARI.
        diagnostics: `Fit.diagnostics`.
        indicators: `Fit.indicators`.
        warnings: what to attend to before trusting the rest.
    """

    heading: str
    views: pd.DataFrame
    dependence: pd.DataFrame
    diagnostics: pd.DataFrame
    indicators: pd.DataFrame
    warnings: list[str]

    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables as text, by title."""
        found = {"Clusters": self._views_text()}
        if len(self.dependence):
            found["Dependence between the partitions: mean (95% interval)"] = self._dependence_text()
        if len(self.indicators):
            found["Indicators: the probability of each, and the Bayes factor in its favour"] = self._indicators_text()
        found["Parameters and convergence"] = self._diagnostics_text()
        return found

    def _views_text(self) -> pd.DataFrame:
        def sizes(values: list[int]) -> str:
            more = f" and {len(values) - _MOST_ROWS} smaller" if len(values) > _MOST_ROWS else ""
            return ", ".join(map(str, values[:_MOST_ROWS])) + more

        def law(chances: dict[int, float]) -> str:
            likeliest = sorted(sorted(chances, key=lambda k: -chances[k])[:5])
            return ", ".join(f"{k}: {chances[k]:.0%}" for k in likeliest if chances[k] > 0.005)

        table = self.views
        return pd.DataFrame(
            {
                "kernel": table["kernel"],
                "cluster sizes": table["sizes"].map(sizes),
                "number of clusters": table["n_clusters"].map(law),
            }
        )

    def _dependence_text(self) -> pd.DataFrame:
        table = self.dependence
        columns = {
            title: [
                f"{row[key]:.2f} ({row[f'{key}_lower']:.2f}, {row[f'{key}_upper']:.2f})" for _, row in table.iterrows()
            ]
            for key, title in (("rand", "Rand"), ("ari", "ARI"), ("tari", "TARI"))
        }
        return pd.DataFrame(columns | {"ARI of estimates": table["estimates_ari"].map("{:.2f}".format)}, table.index)

    def _indicators_text(self) -> pd.DataFrame:
        rows = {}
        for view, own in self.indicators.groupby(level="view", sort=False):
            shown = own if len(own) <= _MOST_ROWS else own.nlargest(_MOST_ROWS, "probability")
            for (_, name, of), row in shown.iterrows():
                sign = ("> " if row.probability > 0.5 else "< ") if row.is_bound else ""
                rows[f"{view}_{name}" + (f"[{of}]" if of else "")] = (
                    f"{row.probability:.3f}",
                    f"{sign}{_figure(row.bayes_factor)}",
                )
            if len(own) > _MOST_ROWS:
                rows[f"{len(own) - _MOST_ROWS} more of {view} in fit.indicators()"] = "", ""
        return pd.DataFrame.from_dict(rows, orient="index", columns=["probability", "Bayes factor"])

    def _diagnostics_text(self) -> pd.DataFrame:
        table = self.diagnostics.drop(index=[x for x in self.diagnostics.index if x.startswith(("ari[", "tari["))])
        text = table[["mean", "lower", "upper"]].map(_figure).set_axis(["mean", "2.5%", "97.5%"], axis=1)
        if "r_hat" in table:
            text["R-hat"], text["ESS"] = (
                table["r_hat"].map("{:.2f}".format),
                table["ess"].map("{:.0f}".format),
            )
        return text

    def __str__(self) -> str:
        (_, views), *others = self.tables().items()
        blocks = [self.heading]
        for view, row in views.iterrows():
            lines = [
                f"View {view}",
                *(_wrapped(f"{key + ':':20}{value}", "  ", " " * 22) for key, value in row.items()),
            ]
            blocks.append("\n".join(lines))
        blocks += [f"{title}\n" + textwrap.indent(table.rename_axis(None).to_string(), "  ") for title, table in others]
        return "\n\n".join(blocks + [_wrapped(each, "Warning: ", "  ") for each in self.warnings])

    __repr__ = __str__


def _figure(value: float) -> str:
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e9 else f"{value:.3g}"


def _wrapped(text: str, first: str, later: str) -> str:
    return textwrap.fill(
        text,
        _WIDTH,
        initial_indent=first,
        subsequent_indent=later,
        break_on_hyphens=False,
        break_long_words=False,
    )


def heading(source: Source) -> str:
    header, coords = source.header, source.header.layout.coords
    settings, views, draws = header.settings, len(coords["view"]), min(source.counts)
    return (
        f"CLIC fit of {len(coords['entity']):,} entities in {views} view{'s' * (views > 1)}: "
        f"{settings.chains} chain{'s' * (settings.chains > 1)} of {draws:,} draw{'s' * (draws != 1)}\n"
        f"rho {header.descriptions['rho']}, schedule {header.descriptions['schedule']}, "
        f"warmup {settings.warmup:,}, thin {settings.thin}, seed {settings.seed}"
    )


def _blank_entities(source: Source) -> str:
    blank = np.all([table.values.isna().all(axis=1) for table in source.header.tables.values()], axis=0).sum()
    return f"\nEntities with no value in any view, which may show as clusters of one: {blank:,}" if blank else ""


def _dependence(fit: "Fit") -> pd.DataFrame:
    if len(fit.views) == 1:
        return pd.DataFrame()
    table = pd.DataFrame(index=fit.posterior.indexes["pair"])
    for key in ("rand", "ari", "tari"):
        draws = fit.posterior[key].values.reshape(-1, len(table))
        table[key], (table[f"{key}_lower"], table[f"{key}_upper"]) = draws.mean(axis=0), interval(draws)
    pairs = combinations([fit.partition(view).to_numpy() for view in fit.views], 2)
    return table.assign(estimates_ari=[partitions.adjusted_rand_index(*pair) for pair in pairs])


def summarize(fit: "Fit", source: Source) -> Summary:
    diagnostics, rows = fit.diagnostics(), {}
    warnings = [*advice.about_the_run(source), *advice.about_convergence(diagnostics)]
    for position, (view, limit) in enumerate(zip(fit.views, source.header.components, strict=True)):
        partition = fit.partition(view)
        rows[view] = fit.kernels[view], np.bincount(partition).tolist(), fit.n_clusters(view).to_dict()
        counts = fit.posterior["n_clusters"].values[..., position]
        warnings += advice.about_components(view, limit, len(partition), counts)
        warnings += advice.about_a_lone_cluster(view, partition.to_numpy(), counts)
        warnings += advice.about_estimates(source, view, position)
    views = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="view"), ["kernel", "sizes", "n_clusters"])
    return Summary(
        heading(source) + _blank_entities(source), views, _dependence(fit), diagnostics, fit.indicators(), warnings
    )
