"""Standardizing that survives tiny units, huge offsets and outlying values."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from clic.plugin import Table

# How far out, in standard deviations, an outlying value is put. One outlying value would inflate a variance that all
# clusters share until none could be told apart; a cluster with its own variance only needs finite arithmetic.
SHARED_NOISE_REACH, OWN_NOISE_REACH = 8.0, 1e4
_LARGEST_RAW = 1e100


def outlying_values(values: np.ndarray) -> np.ndarray:
    """Values beyond the central 96% of their column by more than five times its width."""
    ordered, counts = np.sort(values, axis=0), (~np.isnan(values)).sum(axis=0)
    trim, columns = np.where(counts >= 10, np.ceil(0.02 * counts), 0).astype(int), np.arange(values.shape[1])
    low, high = ordered[trim, columns] / 16, ordered[np.maximum(counts - 1 - trim, 0), columns] / 16
    return (high > low) & ((values / 16 < low - 5 * (high - low)) | (values / 16 > high + 5 * (high - low)))


class Scaling(NamedTuple):
    """value = centre + scale * standardized value, by column. Outlying values have no say in either."""

    centre: np.ndarray
    scale: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, *, standardize: bool, centred: bool = True) -> "Scaling":
        if not standardize:
            return cls(np.zeros(values.shape[1]), np.ones(values.shape[1]))
        usable = ~np.isnan(values) & ~outlying_values(values)
        counts, kept = usable.sum(axis=0), np.where(usable, values, 0.0)
        unit = np.ldexp(0.5, np.frexp(np.abs(kept).max(axis=0))[1])  # Squares of raw values can overflow.
        kept /= unit
        centre = kept.sum(axis=0) / np.maximum(counts, 1) * centred
        scale = np.sqrt((np.square(kept - centre) * usable).sum(axis=0) / np.maximum(counts - centred, 1))
        return cls(centre * unit, np.where(scale > 4 * np.finfo(float).eps, scale, 1.0) * unit)

    def log_jacobian(self, values: np.ndarray) -> np.ndarray:
        return -np.where(np.isnan(values), 0.0, np.log(self.scale)).sum(axis=1)

    def apply(self, values: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            return np.clip((values - self.centre) / self.scale, -_LARGEST_RAW, _LARGEST_RAW)


def standardized(
    table: Table,
    standardize: bool,
    reach: float,
    *,
    centred: bool = True,
    read: Callable[[Table], np.ndarray] = Table.numbers,
) -> tuple[np.ndarray, Scaling]:
    """The table's values on the scale that priors refer to, with outlying ones pulled in to `reach`."""
    fitted = read(table.fitted)
    scaling = Scaling.of(fitted, standardize=standardize, centred=centred)
    values = scaling.apply(read(table))
    if standardize and not table.is_new and (outlying := outlying_values(fitted)).any():
        ordinary = np.where(outlying, 0.0, np.abs(scaling.apply(fitted)))
        limit = np.fmax(reach, np.fmax.reduce(ordinary, axis=0))
        values = np.clip(values, -limit, limit)
    return values, scaling


def review(table: Table, names: Sequence[str], values: np.ndarray, standardize: bool, reach: float | None) -> None:
    """Tell the user of outlying values, and refuse what cannot be squared."""
    if not standardize:
        if (huge := np.argwhere(np.abs(values) > _LARGEST_RAW)).size:
            row, column = huge[0]
            raise table.error(
                f"{table.place(row, names[column])} is {values[row, column]:g}, too large to compute with. "
                "Rescale the column, or use standardize=True."
            )
    elif (outlying := np.argwhere(outlying_values(values))).size:
        row, column = outlying[0]
        others = f", as do {len(outlying) - 1} more values" if len(outlying) > 1 else ""
        pulled = f", and count as at most about {reach:g} standard deviations out" if reach else ""
        table.warn(
            f"{table.place(row, names[column])} ({values[row, column]:g}) lies far outside the rest{others}. "
            f"Such values are left out of the column's centre and scale{pulled}. Check them, or transform the column."
        )
