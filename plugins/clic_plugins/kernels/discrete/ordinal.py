"""Rating scales, grades and scores."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np
import pandas as pd
from numpy.random import Generator

from clic import ClicError
from clic.plugin import Fields, Kernel, Move, Parameter, Prepared, Table, compiled, hookimpl, positive
from clic.plugin.maths import draw_normal, log_logistic, metropolis, total
from clic_plugins.kernels.common.design import Design, as_categories, review_design, spelled
from clic_plugins.kernels.common.effects import draw_effects_prior, shifts, with_effects
from clic_plugins.kernels.common.grouping import sort_by_label
from clic_plugins.kernels.common.hellinger import categorical_distances
from clic_plugins.kernels.common.screening import varying
from clic_plugins.kernels.discrete import rating_effects

# Everything depends on the rows through their counts by level.
#
# All columns' levels lie along one axis, where column j's are `data.bounds[j] : data.bounds[j + 1]`. A column has one
# threshold fewer than it has levels. A level between thresholds a and b has, at location m, the probability
#
#     logistic(b - m) - logistic(a - m) = logistic(b - m) * logistic(m - a) * (1 - exp(a - b))


@compiled
def _thresholds(data: Fields, params: Fields, j: int) -> np.ndarray:
    return params.threshold[data.bounds[j] - j : data.bounds[j + 1] - j - 1]


@compiled
def _count(data: Fields, j: int, rows: np.ndarray) -> np.ndarray:
    """By level, times the power."""
    counts, codes = np.zeros(data.bounds[j + 1] - data.bounds[j] + 1), data.codes[j]
    for row in rows:
        counts[np.uint32(codes[np.uint32(row)] + 1)] += data.power
    return counts[1:]


@compiled
def _log_sides(counts: np.ndarray, t: int, gap: float) -> float:
    """The logistic terms of threshold t, which lies `gap` above the location."""
    both = counts[t] + counts[t + 1]
    return both * log_logistic(gap) - counts[t + 1] * gap if both > 0 else 0.0


@compiled
def _log_width(thresholds: np.ndarray, level: int) -> float:
    """log(1 - exp(a - b)); 0 for the two outer levels."""
    if level == 0 or level == len(thresholds):
        return 0.0
    return math.log(max(-math.expm1(thresholds[level - 1] - thresholds[level]), 1e-300))


@compiled
def _log_normal(x: float, mean: float, sd: float) -> float:
    return -0.5 * ((x - mean) / sd) ** 2 - math.log(sd)


@compiled
def _log_target(data: Fields, counts: np.ndarray, thresholds: np.ndarray, location: float) -> float:
    """log prior + log likelihood of a location, without the widths, which are free of it."""
    value = _log_normal(location, 0.0, data.location_sd)
    for t in range(len(thresholds)):
        value += _log_sides(counts, t, thresholds[t] - location)
    return value


@compiled
def _approximate(data: Fields, counts: np.ndarray, thresholds: np.ndarray) -> tuple[float, float]:
    """The mode of a location's posterior, and the standard deviation that matches its curvature there."""
    weight, prior, mode = 0.0, data.location_sd**-2, 0.0
    for t in range(len(thresholds)):
        mode += (counts[t] + counts[t + 1]) * thresholds[t]
        weight += counts[t] + counts[t + 1]
    mode, curvature = mode / (weight + 4 * prior), prior
    for _ in range(20):
        slope, curvature = -prior * mode, prior
        for t in range(len(thresholds)):
            above = 1 / (1 + math.exp(thresholds[t] - mode))
            slope += counts[t + 1] * (1 - above) - counts[t] * above
            curvature += (counts[t] + counts[t + 1]) * above * (1 - above)
        mode += min(1.5, max(-1.5, slope / curvature))
        if slope * slope < 0.25 * curvature:
            break
    return mode, 1 / math.sqrt(curvature)


@compiled
def _draw_location(data: Fields, counts: np.ndarray, thresholds: np.ndarray, location: float, rng: Generator) -> float:
    """An independence step from the approximation; then a random walk, which can leave its thin tails."""
    mode, sd = _approximate(data, counts, thresholds)
    proposal, current = mode + sd * draw_normal(rng), _log_target(data, counts, thresholds, location)
    proposed = _log_target(data, counts, thresholds, proposal)
    if metropolis(
        data.jump, proposed - current + _log_normal(location, mode, sd) - _log_normal(proposal, mode, sd), rng
    ):
        location, current = proposal, proposed
    proposal = location + 2 * draw_normal(rng) * sd ** rng.random()
    return (
        proposal if metropolis(data.walk, _log_target(data, counts, thresholds, proposal) - current, rng) else location
    )


@compiled
def _log_near(data: Fields, table: np.ndarray, locations: np.ndarray, thresholds: np.ndarray, t: int) -> float:
    """The terms of the log posterior that hold threshold t. `table` has the (cluster, level) counts."""
    value, below, above = _log_normal(thresholds[t], 0.0, data.threshold_sd), 0.0, 0.0
    for k in range(len(table)):
        value += _log_sides(table[k], t, thresholds[t] - locations[k])
        below, above = below + table[k, t], above + table[k, t + 1]
    return value + below * _log_width(thresholds, t) + above * _log_width(thresholds, t + 1)


@compiled
def _draw_thresholds(
    data: Fields, table: np.ndarray, locations: np.ndarray, thresholds: np.ndarray, rng: Generator
) -> None:
    """A random walk for each, with a step from about its posterior's width up to 2."""
    smallest = 1 / math.sqrt(1 + total(table.ravel()) * len(thresholds))
    for t in range(len(thresholds)):
        old, current = thresholds[t], _log_near(data, table, locations, thresholds, t)
        new = thresholds[t] = old + 4 * draw_normal(rng) * smallest ** math.sqrt(rng.random())
        ordered = (t == 0 or thresholds[t - 1] < new) and (t == len(thresholds) - 1 or new < thresholds[t + 1])
        data.threshold_walk[0] += not ordered
        ratio = _log_near(data, table, locations, thresholds, t) - current if ordered else -np.inf
        if not (ordered and metropolis(data.threshold_walk, ratio, rng)):
            thresholds[t] = old


@compiled
def _log_column(data: Fields, table: np.ndarray, locations: np.ndarray, thresholds: np.ndarray) -> float:
    value = 0.0
    for t, threshold in enumerate(thresholds):
        value += _log_normal(threshold, 0.0, data.threshold_sd)
        width = _log_width(thresholds, t)
        for k in range(len(table)):
            value += table[k, t] * width
    for k in range(len(table)):
        value += _log_target(data, table[k], thresholds, locations[k])
    return value


@compiled
def _move_together(
    data: Fields, table: np.ndarray, locations: np.ndarray, thresholds: np.ndarray, rng: Generator
) -> None:
    """Shift a column's thresholds and locations, which only the prior sees; then try stretching them."""
    precision = len(locations) / data.location_sd**2 + len(thresholds) / data.threshold_sd**2
    shift = draw_normal(rng) / math.sqrt(precision)
    shift -= (total(locations) / data.location_sd**2 + total(thresholds) / data.threshold_sd**2) / precision
    _transform(locations, thresholds, 1.0, shift)
    stretch = 2 * draw_normal(rng) / math.sqrt(4 + total(table.ravel()))
    new_locations, new_thresholds = locations.copy(), thresholds.copy()
    _transform(new_locations, new_thresholds, math.exp(stretch), 0.0)
    ratio = _log_column(data, table, new_locations, new_thresholds) - _log_column(data, table, locations, thresholds)
    if metropolis(data.stretch, ratio + stretch * (len(locations) + len(thresholds)), rng):
        _transform(locations, thresholds, math.exp(stretch), 0.0)


@compiled
def _transform(locations: np.ndarray, thresholds: np.ndarray, factor: float, shift: float) -> None:
    for values in (locations, thresholds):
        for i in range(len(values)):
            values[i] = factor * values[i] + shift


@compiled
def update(data: Fields, params: Fields, labels: np.ndarray, rng: Generator) -> None:
    components = len(params.location)
    order, bounds = sort_by_label(labels, components)
    used, locations = np.empty(components, np.int64), np.empty(components)
    for j in range(len(data.codes)):
        thresholds, size = _thresholds(data, params, j), 0
        table = np.empty((components, len(thresholds) + 1))
        for k in range(components):
            counts = _count(data, j, order[bounds[k] : bounds[k + 1]])
            if total(counts) > 0:
                used[size], locations[size] = k, _draw_location(data, counts, thresholds, params.location[k, j], rng)
                for level in range(len(counts)):
                    table[size, level] = counts[level]
                size += 1
            else:
                params.location[k, j] = data.location_sd * draw_normal(rng)
        _draw_thresholds(data, table[:size], locations[:size], thresholds, rng)
        _move_together(data, table[:size], locations[:size], thresholds, rng)
        for place in range(size):
            params.location[used[place], j] = locations[place]


@compiled
def log_density(data: Fields, params: Fields, rows: np.ndarray, out: np.ndarray) -> None:
    places = np.empty(len(rows), np.uint32)
    out.fill(0.0)
    for j in range(len(data.codes)):
        thresholds, codes = _thresholds(data, params, j), data.codes[j]
        logs, widths = np.zeros(len(thresholds) + 2), np.empty(len(thresholds) + 1)  # Place 0 is for missing.
        for level in range(len(widths)):
            widths[level] = _log_width(thresholds, level)
        for i in range(len(rows)):
            places[i] = codes[np.uint32(rows[i])] + 1
        for k in range(len(out)):
            own, logs[1] = out[k], 0.0
            for t in range(len(thresholds)):
                gap = thresholds[t] - params.location[k, j]
                below = log_logistic(gap)
                logs[t + 1] += below
                logs[t + 2] = below - gap + widths[t + 1]
            for i in range(len(rows)):
                own[i] += logs[places[i]]


@compiled
def draw_component(data: Fields, params: Fields, rows: np.ndarray, k: int, rng: Generator) -> None:
    for j in range(len(data.codes)):
        mode, sd = _approximate(data, _count(data, j, rows), _thresholds(data, params, j))
        params.location[k, j] = mode + sd * draw_normal(rng)


@compiled
def log_evidence(data: Fields, params: Fields, rows: np.ndarray, k: int) -> float:
    """Without the widths, which a row has under every component."""
    value = 0.0
    for j in range(len(data.codes)):
        counts, thresholds, location = _count(data, j, rows), _thresholds(data, params, j), params.location[k, j]
        mode, sd = _approximate(data, counts, thresholds)
        value += _log_target(data, counts, thresholds, location) - _log_normal(location, mode, sd)
    return value


@compiled
def log_prior(data: Fields, params: Fields, k: int) -> float:
    value = 0.0
    for location in params.location[k]:
        value += _log_normal(location, 0.0, data.location_sd)
    return value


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
        data |= {"jump": Move("location"), "walk": Move("location, random walk")}
        data |= {"threshold_walk": Move("threshold"), "stretch": Move("stretch")}
        data["shared_walk"] = Move("effects and thresholds")
        parameters = {
            "location": Parameter(("component", "column"), report=False),
            "threshold": Parameter("threshold", start=np.concatenate(starts), report=False, redundant=len(levels)),
        }
        coords = {"threshold": [f"{name}<={level}" for name, own in levels.items() for level in own[:-1]]}
        features = np.where(codes < 0, np.nan, codes / (np.array([len(each) for each in scores])[:, None] - 1)).T
        plain = Prepared(data, parameters, coords=coords, features=features, power=table.power)
        # The slope of a logit is at least 4 times that of its probability.
        return with_effects(plain, Design.of(table), 4 * features, self.location_sd)

    log_density = staticmethod(log_density)
    update = staticmethod(update)
    draw_component = staticmethod(draw_component)
    log_evidence = staticmethod(log_evidence)
    log_prior = staticmethod(log_prior)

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
