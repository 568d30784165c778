"""The report: one HTML file that needs no network."""

import base64
import hashlib
import io
import os
import warnings
from collections.abc import Callable, Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from clic import plot
from clic.answers.base import Answers
from clic.answers.robustness import Sensitivity
from clic.errors import ClicError
from clic.model.serialize import describe
from clic.plot import canvas, curves
from clic.report import tables, wording
from clic.report.summary import summarize
from clic.report.tables import Beside, beside, choose
from clic.report.templates import template
from clic.results.progress import steps
from clic.results.settings import numbers
from clic.store.files import as_path, require_other, require_writable, write_document

# Plots, embedded in a page.


class Picture(NamedTuple):
    source: str
    alt: str
    width: int


def embedded(alt: str, draw: Callable[..., Any], *arguments: Any) -> Picture:
    """As SVG whose text stays text: the browser has fonts for scripts that matplotlib lacks."""
    from matplotlib import style

    options = {"svg.fonttype": "none", "svg.hashsalt": "clic", "svg.image_inline": True}
    with style.context(["default", options]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        figure, file = np.ravel(draw(*arguments, ax=canvas.DETACHED))[0].figure, io.BytesIO()
        figure.savefig(file, format="svg", dpi=150, metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    source = f"data:image/svg+xml;base64,{base64.b64encode(file.getvalue()).decode()}"
    return Picture(source, alt, round(85 * figure.get_figwidth()))


# The page.

_MOST_PAIRS = 45  # with a contingency table


def write_report(
    fit: Answers,
    path: str | os.PathLike[str],
    overwrite: bool,
    given: Any,
    survival: Sequence[str] | None,
    sensitivity: Sensitivity | None,
) -> None:
    require_other(target := as_path(path), fit.path)
    require_writable(target, overwrite)
    if sensitivity is not None and not (
        isinstance(sensitivity, Sensitivity)
        and set(sensitivity.clusters.index.unique("view")) <= {*fit.views, "consensus"}
    ):
        raise ClicError("sensitivity must be what clic.sensitivity(fit) returns, for this fit.")
    against = choose(fit, given, survival)
    summary, header = summarize(fit), fit._source.header
    pairs = list(combinations(fit.views, 2))
    shown = np.sort(np.argsort(-np.asarray(summary.dependence.get("ari", [])))[:_MOST_PAIRS])
    described = fit._shown()
    agreed, besides = fit.agreement() if pairs else None, {view: beside(fit, view, against) for view in described}
    names = {view: fit._cluster_names(view) for view in described}
    script = template("search.js").render()  # The page's policy lets this one script run, by its digest.
    page = template("report.html").render(
        fit=fit,
        names=names,
        n=len(fit._entities),
        input_name=header.input_name,
        summary=summary,
        sections=_sections(fit, wording.sections(summary)),
        n_pairs=len(pairs),
        loss=describe(fit._loss) if fit._loss else None,
        numbers=numbers(header),
        contingencies=[tables.counts(fit, *pairs[place]) for place in shown],
        agreed=agreed,
        consensus_sizes=np.bincount(agreed.partition[fit.observed().any(axis=1)]).tolist() if agreed else [],
        against=against,
        sensitivity=sensitivity,
        besides=besides,
        profiles={view: tables.profiles(fit, view) for view in described},
        entities=tables.entities(fit, agreed, against.variables.values()),
        pictures=_pictures(fit, besides) if canvas.has_matplotlib() else None,
        install=canvas.INSTALL,
        most_clusters=canvas.OTHER,
        settings={key: value for key, value in header.descriptions.items() if isinstance(value, str)} | fit.settings,
        limits=dict(zip(fit.views, header.components, strict=True)),
        versions=header.versions,
        script=script,
        digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
    write_document(target, page.encode(errors="replace"))


def _sections(fit: Answers, sections: list[wording.Section]) -> list[wording.Section]:
    """The summary's, with what the clusters rest on before the diagnostics."""
    *found, diagnostics = sections
    if len(table := fit.choice()):
        found.append(wording.choice(table.iloc[:, :_MOST_PAIRS], fit._source.header.choice["by_likelihood"]))
    if len(fit.views) > 1 and fit._parts():
        found.append(wording.borrowing(fit.borrowing()))
    return [*found, diagnostics]


def _of_a_view(fit: Answers, view: str) -> list[Picture]:
    count = fit._estimate(view).max() + 1
    found = [
        embedded(f"The data of view {view} by cluster; the estimate has {count}.", plot.clusters, fit, view),
        embedded(f"Heat map of the chance that two entities share a cluster in {view}.", plot.similarity, fit, view),
    ]
    if count > 1:
        found.append(embedded(f"Heat map of the markers of each cluster in {view}.", plot.markers, fit, view))
    return found


def _pictures(fit: Answers, besides: dict[str, list[Beside]]) -> dict[str, Any]:
    between: dict[str, Any] = {
        "Ribbons between neighbouring views' clusters, as wide as the contingency tables' counts.": plot.flows,
        "The posterior of the adjusted Rand index for each pair of views.": plot.dependence,
    }
    draws: dict[str, Any] = {
        "Each chain's path, draw by draw, for the log density and the main quantities.": plot.trace,
    }
    if len(numbers(fit._source.header)) < len(fit.views):
        draws = {"Bar charts of the posterior of the number of clusters in each view.": plot.n_clusters} | draws
    return {
        "views": {view: _of_a_view(fit, view) for view in steps(list(besides), "Drawing each view")},
        "curves": {
            view: [
                embedded(f"Survival curves of the clusters in view {view}.", curves.draw, fit, view, each.found)
                for each in own
                if each.found.kind == "survival"
            ]
            for view, own in besides.items()
        },
        "between": [embedded(*each, fit) for each in between.items() if len(fit.views) > 1],
        "draws": [embedded(*each, fit) for each in draws.items()],
    }
