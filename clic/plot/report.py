"""A fit as HTML: the self-contained report, and the notebook's display."""

import base64
import io
import os
import warnings
from collections.abc import Callable
from functools import cache
from itertools import combinations
from typing import Any, NamedTuple

import jinja2
import numpy as np

from clic import plot
from clic.analysis import advice, convergence, settings, summary
from clic.analysis.diagnostics import interval
from clic.analysis.fit import Fit
from clic.plot import canvas, palette, report_tables, text
from clic.store.files import as_path, replacing, require_writable

_MOST_PAIRS = 45  # with a contingency table in the report
_MOST_NOTEBOOK_ROWS = 10


class Picture(NamedTuple):
    source: str
    alt: str
    width: int


@cache
def _template(name: str) -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("clic.plot", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"grouped": "{:,}".format, "short": text.short}
    environment.filters |= {"cluster_name": palette.name, "cluster_colour": palette.colour}
    return environment.get_template(f"{name}.html.jinja")


def write_report(fit: Fit, path: str | os.PathLike[str], overwrite: bool) -> None:
    """Write one HTML file that needs no network and runs no script."""
    require_writable(target := as_path(path), overwrite)
    found, header = fit.summary(), fit._source.header
    pairs = list(combinations(fit.views, 2))
    shown = np.sort(np.argsort(-np.asarray(found.dependence.get("ari", [])))[:_MOST_PAIRS])
    page = _template("report").render(
        fit=fit,
        summary=found,
        n_pairs=len(pairs),
        contingencies=[report_tables.counts(fit, *pairs[place]) for place in shown],
        profiles={view: report_tables.profiles(fit, view) for view in fit.views},
        pictures=_pictures(fit, found) if canvas.has_matplotlib() else None,
        install=canvas.INSTALL,
        settings={key: header.descriptions[key] for key in ("rho", "schedule")} | fit.settings,
        limits=dict(zip(fit.views, header.components, strict=True)),
        versions=header.versions,
    )
    with replacing(target) as partial:
        partial.write_text(page, encoding="utf-8", errors="replace")


def _pictures(fit: Fit, found: summary.Summary) -> dict[str, Any]:
    def picture(draw: Callable[..., Any], alt: str, *views: str) -> Picture:
        return _embedded(lambda: draw(fit, *views, ax=canvas.DETACHED), alt)

    views = {
        view: [
            picture(plot.clusters, f"The data of view {view} by cluster; the estimate has {len(sizes)}.", view),
            picture(plot.similarity, f"Heatmap of the chance that two entities share a cluster in view {view}.", view),
        ]
        for view, sizes in found.views["sizes"].items()
    }
    between: list[tuple[Callable[..., Any], str]] = [
        (plot.flows, "Ribbons between neighbouring views' clusters, as wide as the contingency tables' counts."),
        (plot.dependence, "The posterior of the adjusted Rand index for each pair of views."),
    ]
    draws = [
        (plot.n_clusters, "Bar charts of the posterior of the number of clusters in each view."),
        (plot.trace, "Each chain's path, draw by draw, for the log density and the main quantities."),
    ]
    return {
        "views": views,
        "between": [picture(*each) for each in between if len(fit.views) > 1],
        "draws": [picture(*each) for each in draws],
    }


def _embedded(draw: Callable[[], Any], alt: str) -> Picture:
    """As SVG whose text stays text: the browser has fonts for scripts that matplotlib lacks."""
    from matplotlib import style

    options = {"svg.fonttype": "none", "svg.hashsalt": "clic", "svg.image_inline": True}
    with style.context(["default", options]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        figure, file = np.ravel(draw())[0].figure, io.BytesIO()
        figure.savefig(file, format="svg", dpi=150, metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    source = f"data:image/svg+xml;base64,{base64.b64encode(file.getvalue()).decode()}"
    return Picture(source, alt, round(85 * figure.get_figwidth()))


def notebook_html(fit: Fit) -> str:
    """A few lines from the header and `Fit.posterior`. It reads no labels, so it is quick at any size."""
    counts, pairs = {}, []
    if min(fit._source.counts):
        for view in fit.views[:_MOST_NOTEBOOK_ROWS]:
            chances = fit.n_clusters(view)
            counts[view] = ", ".join(f"{k}: {p:.0%}" for k, p in chances.nlargest(3).sort_index().items())
        if len(fit.views) > 1:
            names = fit.posterior.indexes["pair"]
            draws = fit.posterior["ari"].values.reshape(-1, len(names))
            pairs = sorted(zip(names, draws.mean(axis=0), *interval(draws), strict=True), key=lambda row: -row[1])
    unfinished = [] if fit.finished else [f"The run is unfinished, with {convergence.progress_made(fit._source)}."]
    return _template("notebook").render(
        fit=fit,
        heading=settings.heading(fit._source).split("\n", 1),
        warnings=[*advice.about_the_run(fit._source), *unfinished],
        counts=counts,
        pairs=pairs,
        most=_MOST_NOTEBOOK_ROWS,
    )
