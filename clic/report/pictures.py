"""Plots, embedded in a page."""

import base64
import io
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from clic.plot import canvas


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
