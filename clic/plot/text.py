"""Words on a figure. Users' names are never read as mathtext or TeX, and are cut to a length that fits."""

import math
import textwrap
import unicodedata
from collections.abc import Iterable, Sequence
from functools import cache
from typing import TYPE_CHECKING, Any

from clic.answers.base import Answers

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def short(name: Any, most: int = 40) -> str:
    """One line. A long name loses its middle, since names often differ only at the end."""
    text = "".join(" " if unicodedata.category(each) in ("Cc", "Cs", "Cn") else each for each in str(name))
    return text if len(text) <= most else f"{text[: most - most // 3 - 1]}…{text[-(most // 3) :]}"


def counted(count: int, one: str = "entity", many: str = "entities") -> str:
    return f"{count:,} {one if count == 1 else many}"


def without_data(seen: Any) -> list[str]:
    return [] if seen.all() else [f"Not shown: {counted(int((~seen).sum()))} with no data in this view."]


def figures(values: Any) -> list[str]:
    """Numbers to compare: to three digits, or as many more as it takes to show how they differ. NaN is blank."""
    finite, digits = [float(each) for each in values if math.isfinite(each)], 3
    if finite and 0 < (spread := max(finite) - min(finite)) < math.inf:
        digits = min(max(3, 2 + int(math.log10(max(map(abs, finite)) / spread))), 8)
    return [
        "" if math.isnan(each) else f"{each:.0f}" if 10**digits - 0.5 <= abs(each) < 1e9 else f"{each:.{digits}g}"
        for each in values
    ]


@cache
def _family_with(character: str) -> str | None:
    from matplotlib import font_manager

    fonts = sorted(font_manager.fontManager.ttflist, key=lambda font: (font.name != "DejaVu Sans", font.name))
    for font in fonts:
        if font.style == "normal" and font.weight in (400, "normal") and not font.name.startswith("Last Resort"):
            try:
                if font_manager.get_font(font.fname).get_char_index(ord(character)):
                    return font.name
            except (OSError, RuntimeError):  # matplotlib's list of fonts may be out of date.
                continue
    return None


def plain(*texts: str) -> dict[str, Any]:
    """Text properties that show `texts` as they are, with further installed fonts for other scripts."""
    from matplotlib import rcParams

    found = {_family_with(each) for each in set("".join(texts)) if not each.isascii()}
    families = list(dict.fromkeys([*rcParams["font.family"], *sorted(filter(None, found))]))
    return {"parse_math": False, "usetex": False, "fontfamily": families}


def title(ax: "Axes", text: str) -> None:
    ax.set_title(text, fontsize="medium", **plain(text))


def label(ax: "Axes", x: str = "", y: str = "") -> None:
    ax.set_xlabel(x, **plain(x))
    ax.set_ylabel(y, **plain(y))


def ticks(axis: Any, places: Iterable[float], names: Sequence[str], **properties: Any) -> None:
    axis.set_ticks(list(places), names, **plain(*names), **properties)


def whole_ticks(axis: Any, most: Any = "auto") -> None:
    from matplotlib.ticker import MaxNLocator

    axis.set_major_locator(MaxNLocator(most, integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))


def legend(ax: "Axes", heading: str, handles: Sequence[Any], names: Sequence[str], left: float = 1.01) -> None:
    """Beside the axes, where it hides no data."""
    key = ax.legend(
        handles,
        ["name"] * len(names),  # matplotlib may drop one that begins with an underscore
        title=heading,
        loc="upper left",
        bbox_to_anchor=(left, 1),
        borderaxespad=0,
        frameon=False,
        fontsize="small",
        title_fontsize="small",
    )
    for words, name in zip(key.get_texts(), names, strict=True):
        words.set(text=name, **plain(name))


def footnote(ax: "Axes", fit: Answers, notes: Sequence[str] = (), width: int = 72) -> None:
    """Say under the axes what the picture leaves out, and whether the draws are in doubt."""
    doubts = ["The schedule is approximate."] * fit.approximate + ["The run is unfinished."] * (not fit.finished)
    if words := "\n".join(textwrap.fill(sentence, width) for sentence in [*notes, *doubts]):
        ax.annotate(
            words,
            (0.5, 0),
            (0, -5),
            xycoords=("axes fraction", ax.xaxis.label),
            textcoords="offset points",
            ha="center",
            va="top",
            fontsize="small",
            alpha=0.75,
            annotation_clip=False,
            **plain(words),
        )
