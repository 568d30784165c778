"""The templates, in which all of a user's text is escaped."""

from functools import cache

import jinja2
import numpy as np

from clic.answers.base import Answers
from clic.plot import canvas, text
from clic.report import summary, wording
from clic.results import convergence, settings
from clic.results.convergence import interval


@cache
def template(name: str) -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("clic.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"grouped": "{:,}".format, "short": text.short, "chance": wording.chance}
    environment.filters |= {"cluster_name": canvas.name, "cluster_colour": canvas.colour, "figures": text.figures}
    return environment.get_template(f"{name}.jinja")


# What a notebook shows of a fit.

_MOST_ROWS = 10


def notebook_html(fit: Answers) -> str:
    """A few lines from the header and `Fit.posterior`. It reads no labels, so it is quick at any size."""
    counts, pairs, header = {}, [], fit._source.header
    if min(fit._source.counts):
        for view in fit.views[:_MOST_ROWS]:
            chances = fit.n_clusters(view)
            counts[view] = ", ".join(f"{k}: {p:.0%}" for k, p in chances.nlargest(3).sort_index().items())
            if number := settings.numbers(header).get(view):
                counts[view] = f"{number}, {'chosen' if view in settings.chosen_numbers(header) else 'given'}"
        if len(fit.views) > 1:
            names = fit.posterior.indexes["pair"]
            draws = fit.posterior["ari"].values.reshape(-1, len(names))
            rows = zip(names, draws.mean(axis=0), *interval(draws), strict=True)
            pairs = sorted((row for row in rows if not np.isnan(row[1])), key=lambda row: -row[1])
    unfinished = [] if fit.finished else [f"The run is unfinished, with {convergence.progress_made(fit._source)}."]
    return template("notebook.html").render(
        fit=fit,
        heading=settings.heading(fit._source).split("\n", 1),
        warnings=[*summary.about_the_run(fit._source), *unfinished],
        counts=counts,
        pairs=pairs,
        most=_MOST_ROWS,
    )
