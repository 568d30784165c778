"""The templates, in which all of a user's text is escaped."""

from functools import cache

import jinja2

from clic.plot import palette, text
from clic.report import wording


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
    environment.filters |= {"cluster_name": palette.name, "cluster_colour": palette.colour, "figures": text.figures}
    return environment.get_template(f"{name}.jinja")
