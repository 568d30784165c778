"""Covariates and survey weights from outside the fit: matched to its entities, checked, and made into a design."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from clic.answers.outside import matched, outside
from clic.errors import ClicError, warn

_MOST_TERMS = 200
_FEWEST_EFFECTIVE = 30  # entities, by Kish's formula, for a sandwich variance


class Study(NamedTuple):
    """The entities that count, with their weights and covariates.

    Attributes:
        rows: their positions.
        weights: with mean 1, and all 1 unless `weighted`.
        terms: the design's columns, "intercept" first.
        design: (row, term), centred, and with numbers standardized.
        to_units: (term, term). It turns the design's coefficients into those of the terms as given.
    """

    rows: np.ndarray
    weights: np.ndarray
    weighted: bool
    terms: list[str]
    design: np.ndarray
    to_units: np.ndarray

    def among(self, kept: np.ndarray) -> "Study":
        weights = self.weights[kept]
        return self._replace(rows=self.rows[kept], weights=weights / weights.mean(), design=self.design[kept])


def _weights(given: Any, entities: pd.Index, wanted: np.ndarray) -> np.ndarray:
    if (frame := matched(given, entities, "weights")).shape[1] != 1:
        raise ClicError(f"weights must be one number for each entity, but has {frame.shape[1]} columns.")
    values = outside(frame, entities, kind="numeric").values
    if (wrong := np.flatnonzero(wanted & ~(values >= 0))).size:
        value = "missing" if np.isnan(values[wrong[0]]) else f"{values[wrong[0]]:g}"
        raise ClicError(
            f"The weight of entity {entities[wrong[:1]].tolist()[0]!r} is {value}, and weights must be 0 or more "
            f"({len(wrong):,} in all are not). A weight of 0 leaves an entity out."
        )
    if not values[wanted].any():
        raise ClicError("Every weight is 0, which leaves no entity.")
    return values


def _terms(frame: pd.DataFrame, rows: np.ndarray) -> tuple[list[str], np.ndarray, np.ndarray]:
    """Names, (row, term) values, and which are numbers. A category has a term for each level but its first."""
    names, columns, are_numbers = list[str](), [np.empty((len(rows), 0))], list[bool]()
    for name, column in frame.iloc[rows].items():
        is_number = column.infer_objects().dtype.kind in "iufm"
        found = outside(column, column.index, kind="numeric" if is_number else "categorical")
        if found.values.min() == found.values.max():
            raise ClicError(f"{name!r} is the same for all {len(rows):,} entities that count. Leave it out.")
        own = [str(name)] if found.levels is None else [f"{name}={level}" for level in found.levels[1:]]
        columns.append(found.values[:, None] if is_number else found.values[:, None] == 1 + np.arange(len(own)))
        names, are_numbers = names + own, are_numbers + [is_number] * len(own)
    if len(names) > _MOST_TERMS or len(names) + 1 >= len(rows):
        raise ClicError(
            f"There are {len(names):,} terms for {len(rows):,} entities. There may be {_MOST_TERMS}, and fewer than "
            "the entities. Use fewer covariates, or pool their levels."
        )
    if len(set(names) - {"intercept"}) < len(names):
        raise ClicError(f"Each covariate needs a name of its own, other than 'intercept', but the terms are {names}.")
    return names, np.hstack(columns), np.array(are_numbers, bool)


def _require_independent(names: list[str], centred: np.ndarray) -> None:
    triangle: Any = np.linalg.qr(centred / np.linalg.norm(centred, axis=0), mode="r")
    if (implied := np.flatnonzero(np.abs(np.diag(triangle)) < 1e-6)).size:
        last = implied[0]
        used = np.flatnonzero(np.abs(np.linalg.solve(triangle[:last, :last], triangle[:last, last])) > 1e-5)
        raise ClicError(
            f"The covariates are collinear: {names[last]!r} follows from {', '.join(repr(names[t]) for t in used)}. "
            "Leave one of them out."
        )


def study(entities: pd.Index, wanted: np.ndarray, covariates: Any, weights: Any, title: str = "covariates") -> Study:
    """Of the entities that are `wanted`, those with all covariates and a weight above 0."""
    frame = pd.DataFrame(index=entities) if covariates is None else matched(covariates, entities, title)
    gaps = frame.isna().to_numpy(bool) & wanted[:, None]
    if (lacking := gaps.any(axis=1)).any():
        about = (
            f"{lacking.sum():,} of {wanted.sum():,} entities lack a value in {title}, most often in "
            f"{frame.columns[gaps.sum(axis=0).argmax()]!r}"
        )
        if not (wanted := wanted & ~lacking).any():
            raise ClicError(f"{about}. Leave that column out.")
        warn(f"{about}, and are left out. To keep them, fill the values in, or leave that column out.")
    sizes = np.ones(len(entities)) if weights is None else _weights(weights, entities, wanted)
    rows = np.flatnonzero(wanted & (sizes > 0))
    names, values, are_numbers = _terms(frame, rows)
    spans = np.abs(values).max(axis=0)  # so that no square overflows
    values = values / spans
    centres, scales = values.mean(axis=0), np.where(are_numbers, values.std(axis=0), 1.0)
    design = np.column_stack([np.ones(len(rows)), (values - centres) / scales])
    _require_independent(names, design[:, 1:])
    to_units = np.diag(np.r_[1, 1 / (scales * spans)])
    to_units[0, 1:] = -centres / scales
    sizes = sizes[rows] / sizes[rows].max()
    if (effective := sizes.sum() ** 2 / (sizes @ sizes)) < min(_FEWEST_EFFECTIVE, len(rows) / 10):
        warn(
            f"The weights are so uneven that the {len(rows):,} entities count as {effective:.0f}, and intervals cannot "
            f"be trusted. Entity {entities[rows[[sizes.argmax()]]].tolist()[0]!r} has the largest. Trim them."
        )
    return Study(rows, sizes / sizes.mean(), weights is not None, ["intercept", *names], design, to_units)
