"""Whether two fits' densities can be compared: they must be of the same values, and of the same kind."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from clic.answers.replicates import probing, with_values
from clic.compiled.bundle import Bundle
from clic.errors import ClicError
from clic.model.part import Part
from clic.plugin import Table
from clic.results.columns import is_long
from clic.results.densities import log_density
from clic.results.draws import Draws
from clic.results.sample import Sample

_MISSING = 0.7310585  # stands for a missing value in a fingerprint


class _Column(NamedTuple):
    """Columns with equal values, for the same entities, have equal fingerprints."""

    fingerprint: float
    name: str
    kind: str
    projection: float


def _as_numbers(column: pd.Series) -> np.ndarray:
    if not isinstance(column.dtype, pd.CategoricalDtype):
        return column.to_numpy()
    levels = np.asarray(column.cat.categories, object)
    numbers = pd.to_numeric(levels, errors="coerce")
    numbers = np.where(np.isnan(numbers), pd.util.hash_array(levels) / 2**64, numbers)
    return np.append(numbers, np.nan)[column.cat.codes]


def _fingerprints(table: Table, weights: np.ndarray) -> np.ndarray:
    """An entity that lacks a predictor has no density either, so its values count as missing."""
    counted = table.observed() & table.covariates.notna().all(axis=1).to_numpy(bool)
    if table.sparse is not None:
        return (weights * counted) @ table.sparse + _MISSING * weights[~counted].sum()
    columns = (np.where(counted, _as_numbers(column), np.nan) for _, column in table.values.items())
    return np.array([weights @ np.nan_to_num(column, nan=_MISSING) for column in columns])


def _is_continuous(part: Part, params: Bundle) -> bool:
    """Whether the kernel gives a density to values between those that the data hold."""
    rows = np.flatnonzero(part.table.observed())[:20]
    with probing():
        values, found = part.table.take(rows).numbers(), []
        if (values % 1 > 0).any(axis=0).all() and all(len(np.unique(each)) > 5 for each in values.T):
            return True
        for changed in (values, values + 0.37):
            probe = with_values(part, rows, dict(zip(part.table.columns, changed.T, strict=True)))
            found.append(log_density(probe, Bundle(probe.prepared.data), params, 1))
        if not (found[1] > -1e299).any() or not found[1].any() or np.array_equal(found[0], found[1]):
            return False
        with probing():  # A formula for counts, with its factorial, takes fractions but has a pole at -1.
            probe = with_values(part, rows[[0, 0]], dict.fromkeys(part.table.columns, np.array([-0.5, -1])))
            near, at = log_density(probe, Bundle(probe.prepared.data), params, 1)[0]
            return not (near > -1e299 and not at > -1e299)
        return True
    return False


def _is_given_totals(part: Part, params: Bundle) -> bool:
    """Whether the kernel takes each row's total as given. Then a row of zeros is certain."""
    with probing():
        zeros = dict.fromkeys(part.table.columns, np.zeros(1))
        probe = with_values(part, np.flatnonzero(part.table.observed())[:1], zeros)
        return len(zeros) > 1 and abs(log_density(probe, Bundle(probe.prepared.data), params, 1).item()) < 1e-9
    return False


def _kind(part: Part, params: Bundle) -> str:
    """What the kernel gives to the data, in words."""
    if part.prepared.density_of:
        return f"a density of {part.prepared.density_of}"
    if is_long(part.table):
        return "a density of repeated measurements"
    if _is_continuous(part, params):
        return "a density"
    return "probabilities given each row's total" if _is_given_totals(part, params) else "probabilities"


def _columns(fit: Draws, weights: np.ndarray) -> list[_Column]:
    sample, found = Sample(fit._source, 1), []
    for view, parts in enumerate(fit._plan.parts.values()):
        for position, part in enumerate(parts):
            kind, features = _kind(part, next(sample.params(view, position, part))), part.prepared.features
            projection = 0.0
            if part.prepared.density_of and features is not None:
                projection = float(weights @ np.nansum(np.square(features), axis=1))
            prints = zip(_fingerprints(part.table, weights), part.table.columns, strict=True)
            found += [_Column(fingerprint, name, kind, projection) for fingerprint, name in prints]
    return sorted(found)


def _lacking(columns: list[_Column], others: list[_Column]) -> list[str]:
    """The names of the columns whose values `others` have less often."""
    own, theirs = (np.array([each.fingerprint for each in group]) for group in (columns, others))
    low, high = own - 1e-10 * np.abs(own), own + 1e-10 * np.abs(own)
    counts = [np.searchsorted(each, high, "right") - np.searchsorted(each, low) for each in (own, theirs)]
    return [columns[place].name for place in np.flatnonzero(counts[0] > counts[1])]


def require_comparable(fits: Mapping[str, Draws]) -> None:
    (first, base), *rest = fits.items()
    weights = np.random.default_rng(0).uniform(1, 2, len(base._entities)) / len(base._entities)
    own = _columns(base, weights)
    for name, fit in rest:
        opening = f"The densities of the fits {first!r} and {name!r} are not comparable:"
        if len(fit._entities) != len(weights) or (order := base._entities.get_indexer(fit._entities)).min() < 0:
            raise ClicError(
                f"{opening} they are not of the same entities ({len(weights):,} and {len(fit._entities):,} ids). "
                "Fit both to the same data."
            )
        other = _columns(fit, weights[order])
        for holder, lacking in ((first, _lacking(own, other)), (name, _lacking(other, own))):
            if lacking:
                raise ClicError(
                    f"{opening} they do not model the same data. The values of column {lacking[0]!r} in {holder!r} "
                    "are absent, changed or counted less often in the other. Fit both to the same columns, with no "
                    "transformation of your own."
                )
        for one, two in zip(own, other, strict=True):
            if one.kind != two.kind or not np.isclose(one.projection, two.projection, rtol=1e-6, atol=0):
                raise ClicError(
                    f"{opening} for column {one.name!r}, one gives {one.kind} and the other {two.kind}"
                    f"{' of its own' * (one.kind == two.kind)}. Name kernels of one kind for that view, or judge "
                    "each by fit.check()."
                )
