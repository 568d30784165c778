"""Results as Markdown."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [f"| {' | '.join(row)} |" for row in (header, *rows)]
    return "\n".join([lines[0], "|---" * len(header) + "|", *lines[1:]])


def section(title: str, *blocks: str) -> str:
    return "\n\n".join([f"## {title}", *blocks]) + "\n"


def numbers(values: ArrayLike, digits: int = 3) -> str:
    return ", ".join(f"{value:z.{digits}f}" for value in np.ravel(values))


def means(values: ArrayLike, digits: int = 3) -> str:
    """The mean and its standard error for each column of independent rows."""
    rows = np.asarray(values, float)
    rows = rows.reshape(len(rows), -1)
    errors = rows.std(axis=0, ddof=1) / np.sqrt(len(rows))
    return ", ".join(f"{m:z.{digits}f} ± {e:.{digits}f}" for m, e in zip(rows.mean(axis=0), errors, strict=True))
