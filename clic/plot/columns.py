"""Columns made ready to draw: as levels, or projected on two axes."""

import numpy as np
import pandas as pd

from clic.plot.text import short
from clic.results.columns import principal_axes, standardized
from clic.tables.codes import are_codes


def is_text(column: pd.Series) -> bool:
    return isinstance(column.dtype, pd.CategoricalDtype)


def is_discrete(column: pd.Series) -> bool:
    return is_text(column) or bool(are_codes(column))


def levels(column: pd.Series, most: int) -> tuple[np.ndarray, list[str]]:
    """Each entity's level (-1 if missing) and the levels' names. Past `most`, the rarest are pooled."""
    codes, found = pd.factorize(column, sort=True)
    names = [short(each, 25) if is_text(column) else f"{each:.15g}" for each in found]
    if len(names) <= most:
        return codes, names
    kept = np.sort(np.argsort(-np.bincount(codes[codes >= 0]), kind="stable")[: most - 1])
    renumbered = np.full(len(names), most - 1)
    renumbered[kept] = range(most - 1)
    return np.where(codes < 0, -1, renumbered[codes]), [*(names[k] for k in kept), f"({len(names) - most + 1} others)"]


def are_skewed_counts(values: np.ndarray) -> bool:
    """Whether a few large counts would decide a picture, unless it is on the log scale."""
    seen = values[~np.isnan(values)]
    if not len(seen) or (seen < 0).any() or (seen != seen.round()).any():
        return False
    return bool((standardized(values) ** 3).mean() > 1)


def principal_components(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(entity, 2) scores of the standardized columns, and each component's share of the variance."""
    values = standardized(values)
    if not (total := (values**2).sum()):
        return np.zeros((len(values), 2)), np.zeros(2)
    variances, axes = principal_axes(values, 2)
    scores, shares = np.zeros((len(values), 2)), np.zeros(2)
    scores[:, : len(variances)], shares[: len(variances)] = values @ axes, variances * len(values) / total
    # A component's sign is arbitrary: fix it, so that every machine draws the same picture.
    return scores * np.where((scores**3).sum(axis=0) < 0, -1, 1), shares
