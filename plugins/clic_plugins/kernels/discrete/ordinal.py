"""Rating scales, grades and scores."""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np
import pandas as pd
from numpy.random import Generator

from clic import ClicError
from clic.plugin import Fields, Kernel, Parameter, Prepared, Table, hookimpl, positive
from clic_plugins.kernels.common.design import Design, review_design
from clic_plugins.kernels.common.effects import draw_effects_prior, shifts, with_effects
from clic_plugins.kernels.common.hellinger import categorical_distances
from clic_plugins.kernels.common.levels import as_categories, spelled
from clic_plugins.kernels.common.screening import varying
from clic_plugins.kernels.discrete import cumulative_logit, rating_effects

MAX_LEVELS = 200


def _as_levels(value: Sequence[Any] | None, name: str = "Ordinal.levels") -> tuple[str, ...] | None:
    """As text, like the categories of a column."""
    if value is None:
        return None
    listed = list(value) if isinstance(value, list | tuple | range | np.ndarray | pd.Index) else []
    levels = tuple(spelled(x) if isinstance(x, float | np.floating) else str(x) for x in listed)
    if not 2 <= len(set(levels)) == len(levels) <= MAX_LEVELS:
        raise ClicError(f"{name} must list 2 to {MAX_LEVELS} different answers from lowest to highest, not {value!r}.")
    return levels


def _as_numbers(levels: Sequence[str]) -> np.ndarray:
    """NaN for text."""
    words = pd.Series([{"False": "0", "True": "1"}.get(level, level) for level in levels], dtype=object)
    return pd.to_numeric(words, errors="coerce").to_numpy(float)


@attrs.frozen
class Ordinal(Kernel):
    """Independent ordered columns: P(answer <= level) = logistic(threshold[level] - location[k, column]).

    Only the order of a column's values counts. Its thresholds are the same in every cluster.

    Args:
        levels: every column's possible answers, from lowest to highest. The default is each column's own numbers,
            or the categories of an ordered pandas Categorical.
        location_sd, threshold_sd: the standard deviations of the normal priors, in log odds.
    """

    levels: tuple[str, ...] | None = attrs.field(default=None, converter=_as_levels)
    location_sd: float = positive(2.5, kw_only=True)
    threshold_sd: float = positive(5.0, kw_only=True)

    def text_columns(self, columns: Sequence[str]) -> Sequence[str]:
        return columns if self.levels and np.isnan(_as_numbers(self.levels)).any() else ()

    def parts(self, table: Table) -> Sequence[tuple[Kernel, Table]]:
        codes = np.column_stack([self._codes(table, name, self._levels(table, name)) for name in table.columns])
        kept = varying(table, table.columns, np.where(codes < 0, np.nan, codes))
        review_design(table)
        kernel = AdjustedOrdinal(**attrs.asdict(self)) if Design.of(table).names else self
        return [(kernel, table.select(np.array(table.columns, dtype=object)[kept]))] if kept.any() else []

    def _levels(self, table: Table, name: str) -> Sequence[str]:
        if self.levels:
            return self.levels
        found = as_categories(table.values[name])
        levels = list(found.categories)
        if not found.ordered:
            if np.isnan(numbers := _as_numbers(levels)).any():
                raise table.error(
                    f"column {name!r} holds text, such as {levels[np.isnan(numbers).argmax()]!r}, in no known order. "
                    "List the answers from lowest to highest, as in Ordinal(levels=['low', 'high'])."
                )
            levels = [spelled(number) for number in np.unique(numbers).tolist()]
        if len(levels) > MAX_LEVELS:
            raise table.error(
                f"column {name!r} has {len(levels):,} different values, and Ordinal is limited to {MAX_LEVELS}. "
                "Round them, or use a Gaussian kernel."
            )
        return levels

    def _codes(self, table: Table, name: str, levels: Sequence[str]) -> np.ndarray:
        """Each value's place among `levels`, or -1. A number that the fit never saw counts as the nearest one."""
        found = as_categories(table.values[name])
        places = pd.Index(levels, dtype=object).get_indexer(found.categories)
        gaps = np.nan_to_num(np.abs(_as_numbers(found.categories)[:, None] - _as_numbers(levels)), nan=np.inf)
        if gaps.size:
            near = gaps.min(axis=1) == 0 if self.levels else np.isfinite(gaps.min(axis=1))
            places = np.where((places < 0) & near, gaps.argmin(axis=1), places)
        codes = np.append(places, -1)[found.codes]
        if (unknown := np.flatnonzero((codes < 0) & (found.codes >= 0))).size:
            raise table.error(
                f"{table.place(unknown[0], name)} is {found[unknown[0]]!r}, which is not among the levels "
                f"{', '.join(levels)}. Set it to missing, or list it in Ordinal(levels=...)."
            )
        return codes

    def prepare(self, table: Table) -> Prepared:
        levels = {name: self._levels(table.fitted, name) for name in table.columns}
        codes = np.array([self._codes(table, name, own) for name, own in levels.items()], np.int32)
        starts, scores = [], []
        for name, own in levels.items():
            counts = np.bincount(self._codes(table.fitted, name, own) + 1, minlength=len(own) + 1)[1:] + 0.5
            below = np.cumsum(counts)[:-1]
            starts.append(np.log(below / (counts.sum() - below)))
            scores.append(numbers if np.isfinite(numbers := _as_numbers(own)).all() else np.arange(1.0, len(own) + 1))
        data = {
            "codes": codes,
            "bounds": np.cumsum([0, *map(len, scores)]),
            "scores": np.concatenate(scores),
            "location_sd": self.location_sd,
            "threshold_sd": self.threshold_sd,
            "power": table.power,
        }
        parameters = {
            "location": Parameter(("component", "column"), report=False),
            "threshold": Parameter("threshold", start=np.concatenate(starts), report=False),
        }
        coords = {"threshold": [f"{name}<={level}" for name, own in levels.items() for level in own[:-1]]}
        features = np.where(codes < 0, np.nan, codes / (np.array([len(each) for each in scores])[:, None] - 1)).T
        plain = Prepared(data, parameters, coords=coords, features=features, power=table.power)
        # The slope of a logit is at least 4 times that of its probability.
        return with_effects(plain, Design.of(table), 4 * features, self.location_sd)

    log_density = staticmethod(cumulative_logit.log_density)
    update = staticmethod(cumulative_logit.update)
    draw_component = staticmethod(cumulative_logit.draw_component)
    log_evidence = staticmethod(cumulative_logit.log_evidence)
    log_prior = staticmethod(cumulative_logit.log_prior)

    def example(self, n: int, rng: Generator) -> Mapping[str, np.ndarray]:
        first, second = (self.levels, self.levels[::-1]) if self.levels else ([1, 2, 3, 5], [0, 1])
        return {"a": np.resize(first, n), "b": np.resize(second, n)}

    def draw_prior(self, data: Fields, params: Fields, rng: Generator) -> None:
        params.location = rng.normal(0, data.location_sd, params.location.shape)
        drawn = [np.sort(rng.normal(0, data.threshold_sd, size - 1)) for size in np.diff(data.bounds)]
        params.threshold = np.concatenate(drawn)
        draw_effects_prior(data, params, rng)

    def draw_data(self, data: Fields, params: Fields, labels: np.ndarray, rng: Generator) -> None:
        data.codes = np.where(data.codes < 0, -1, _draw_codes(data, params, labels, rng))

    def draw_values(self, data: Fields, params: Fields, labels: np.ndarray, rng: Generator) -> np.ndarray:
        return data.scores[data.bounds[:-1] + _draw_codes(data, params, labels, rng).T]

    def distances(self, data: Fields, params: Fields) -> np.ndarray:
        return categorical_distances(_probabilities(data, params), data.bounds)

    def expected(self, data: Fields, params: Fields) -> np.ndarray:
        """Levels that are text count as 1, 2, 3 and so on. With `adjust`, it is at the terms' averages."""
        return np.add.reduceat(_probabilities(data, params) * data.scores, data.bounds[:-1], axis=-1)[:, None]


@attrs.frozen
class AdjustedOrdinal(Ordinal):
    """What `Ordinal` hands an adjusted view to."""

    log_density = staticmethod(rating_effects.log_density)
    update = staticmethod(rating_effects.update)
    draw_component = staticmethod(rating_effects.draw_component)
    log_evidence = staticmethod(rating_effects.log_evidence)


def _by_column(data: Fields, params: Fields) -> list[np.ndarray]:
    return np.split(params.threshold, np.cumsum(np.diff(data.bounds) - 1)[:-1])


def _draw_codes(data: Fields, params: Fields, labels: np.ndarray, rng: Generator) -> np.ndarray:
    latent = rng.logistic(params.location[labels] + shifts(data, params)).T
    return np.array([np.searchsorted(*pair) for pair in zip(_by_column(data, params), latent, strict=True)])


def _probabilities(data: Fields, params: Fields) -> np.ndarray:
    """(component, level)."""
    gaps = (own - location[:, None] for own, location in zip(_by_column(data, params), params.location.T, strict=True))
    return np.hstack([np.diff((1 + np.tanh(each / 2)) / 2, prepend=0, append=1) for each in gaps])


@hookimpl
def clic_plugins() -> Mapping[str, type[Kernel]]:
    return {"ordinal": Ordinal}
