"""Short runs, awkward names, and ways to read a figure or a page back."""

import base64
import io
from html.parser import HTMLParser
from xml.etree import ElementTree

import matplotlib
import numpy as np

import clic

SCRIPT, DOLLARS, LONG = "<script>alert(1)</script>", r"$x_$ \$ $\bad{$", "long" * 60


def quick(views, table, rho=None, **settings):
    settings = {"draws": 20, "warmup": 20, "chains": 1, "seed": 1, "progress": False} | settings
    return clic.sample(clic.Model(views, rho=rho) if rho else clic.Model(views), table, **settings)


def svg_words(svg):
    return ["".join(each.itertext()) for each in ElementTree.fromstring(svg).findall(".//{*}text")]


def words(axes):
    """Each line of text on the figure, as it is rendered."""
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        np.ravel(axes)[0].figure.savefig(file := io.BytesIO(), format="svg")
    return svg_words(file.getvalue())


def notes(axes):
    return " ".join(each.get_text() for each in axes.texts).replace("\n", " ")


class Page(HTMLParser):
    """`tags` are (name, attributes); `tables` are (class, rows of cells)."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.tables, self.text, self._cells = [], [], "", None
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))
        if tag == "table":
            self.tables.append((dict(attrs).get("class"), []))
        elif tag == "tr":
            self.tables[-1][1].append([])
        elif tag in ("td", "th"):
            self._cells = self.tables[-1][1][-1]
            self._cells.append("")

    def handle_endtag(self, tag):
        if tag in ("td", "th"):
            self._cells = None

    def handle_data(self, data):
        self.text += data
        if self._cells:
            self._cells[-1] += data.strip() and data

    def rows(self, kind):
        return [rows for own, rows in self.tables if own == kind]

    def pictures(self):
        return [svg_words(base64.b64decode(own["src"].split(",")[1])) for tag, own in self.tags if tag == "img"]
