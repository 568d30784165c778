"""Independent categorical columns: the latent class model."""

import math
from collections.abc import Mapping, Sequence

import attrs
import numpy as np
from numpy.random import Generator

from clic.plugin import (
    Fields,
    Kernel,
    Move,
    Parameter,
    Prepared,
    Table,
    checked,
    compiled,
    flag,
    hookimpl,
    positive,
)
from clic.plugin.maths import (
    draw_dirichlet,
    draw_gamma,
    draw_normal,
    fast_log,
    log_rising,
    metropolis,
)
from clic_plugins.kernels.common.design import Design, as_categories, codes_of, review_design
from clic_plugins.kernels.common.effects import draw_effects_prior, shifts, with_effects
from clic_plugins.kernels.common.grouping import sort_by_label
from clic_plugins.kernels.common.hellinger import categorical_distances
from clic_plugins.kernels.common.screening import report, varying
from clic_plugins.kernels.common.selection import as_beta, draw_inclusion, draw_inclusion_prior, inclusion_parameter
from clic_plugins.kernels.discrete import category_effects

# All columns' levels lie along one axis; column j's are `data.bounds[j] : data.bounds[j + 1]`. Their prior is
# Dirichlet(concentration * data.shapes). The concentration is a parameter of each column if the prior is centred.


@compiled
def _concentration(data: Fields, learned: np.ndarray | None, j: int) -> float:
    return data.concentration if learned is None else learned[j]


@compiled
def _count(data: Fields, rows: np.ndarray) -> np.ndarray:
    """How often each level occurs, with each row counting for `data.power`."""
    counts, tally = np.zeros(len(data.shapes)), np.zeros(len(data.shapes) + 1, np.int32)
    for j in range(len(data.codes) if len(rows) else 0):
        codes, first, stop = data.codes[j], data.bounds[j], data.bounds[j + 1]
        for row in rows:  # Missing values fall on the place before the first, which has been read already.
            tally[np.uint32(first + codes[np.uint32(row)] + 1)] += 1
        for level in range(first, stop):
            counts[level] = data.power * tally[level + 1]
    return counts


@compiled
def _evidence(data: Fields, j: int, concentration: float, counts: np.ndarray) -> float:
    value, shapes, seen = 0.0, 0.0, 0.0
    for level in range(data.bounds[j], data.bounds[j + 1]):
        value += log_rising(concentration * data.shapes[level], counts[level])
        shapes += data.shapes[level]
        seen += counts[level]
    return value - log_rising(concentration * shapes, seen)


@compiled
def _evidences(data: Fields, params: Fields, rows: np.ndarray) -> np.ndarray:
    counts, out = _count(data, rows), np.empty(len(data.codes))
    for j in range(len(out)):
        out[j] = _evidence(data, j, _concentration(data, getattr(params, "concentration", None), j), counts)
    return out


@compiled
def _draw(
    data: Fields, params: Fields, wanted: np.ndarray, counts: np.ndarray, probability: np.ndarray, rng: Generator
) -> None:
    """Draw the probabilities of the `wanted` columns from their posterior."""
    for j in range(len(wanted)):
        first, stop, largest, summed = data.bounds[j], data.bounds[j + 1], 0.0, 0.0
        if not wanted[j]:
            continue
        concentration = _concentration(data, getattr(params, "concentration", None), j)
        for level in range(first, stop):
            probability[level] = concentration * data.shapes[level] + counts[level]
            largest = max(largest, probability[level])
        if largest < 0.5:  # Only then can all the Gamma draws be tiny, so that they need the slower log scale.
            draw_dirichlet(rng, probability[first:stop])
            continue
        for level in range(first, stop):
            probability[level] = draw_gamma(rng, probability[level])
            summed += probability[level]
        for level in range(first, stop):
            probability[level] /= summed


@compiled
def _draw_concentrations(
    data: Fields, params: Fields, learned: np.ndarray | None, order: np.ndarray, bounds: np.ndarray, rng: Generator
) -> None:
    """A random-walk step on each logarithm, with the probabilities integrated out; the caller draws those next."""
    if learned is not None:
        proposals, ratios, sd = np.empty(len(learned)), np.empty(len(learned)), data.concentration_sd
        for j in range(len(learned)):
            old, step = math.log(learned[j] / data.concentration), 1.5 * sd * rng.random() * draw_normal(rng)
            proposals[j], ratios[j] = learned[j] * math.exp(step), (old**2 - (old + step) ** 2) / (2 * sd**2)
        for k in range(len(bounds) if data.select else len(bounds) - 1):
            pooled = k == len(bounds) - 1  # The columns that are left out have one cluster.
            rows = order if pooled else order[bounds[k] : bounds[k + 1]]
            counts = _count(data, rows)
            for j in range(len(learned) if len(rows) else 0):
                if pooled == (params.included[j] == 0):
                    ratios[j] += _evidence(data, j, proposals[j], counts) - _evidence(data, j, learned[j], counts)
        for j in range(len(learned)):
            if metropolis(data.walk, ratios[j], rng):
                learned[j] = proposals[j]


@compiled
def draw_component(data: Fields, params: Fields, rows: np.ndarray, k: int, rng: Generator) -> None:
    _draw(data, params, params.included, _count(data, rows), params.probability[k], rng)
    for j in range(len(data.codes)):
        if not params.included[j]:
            for level in range(data.bounds[j], data.bounds[j + 1]):
                params.probability[k, level] = params.common_probability[level]


@compiled
def update(data: Fields, params: Fields, labels: np.ndarray, rng: Generator) -> None:
    order, bounds = sort_by_label(labels, len(params.probability))
    _draw_concentrations(data, params, getattr(params, "concentration", None), order, bounds, rng)
    if data.select:
        draw_inclusion(data, params, _evidences, order, bounds, rng)
        counts = _count(data, order)
        for j in range(len(data.codes)):  # An included column's common probabilities see no data.
            for level in range(data.bounds[j], data.bounds[j + 1]):
                counts[level] *= 1 - params.included[j]
        _draw(data, params, np.ones(len(data.codes)), counts, params.common_probability, rng)
    for k in range(len(params.probability)):
        draw_component(data, params, order[bounds[k] : bounds[k + 1]], k, rng)


@compiled
def log_evidence(data: Fields, params: Fields, rows: np.ndarray, k: int) -> float:
    value, counts = 0.0, _count(data, rows)
    for j in range(len(data.codes)):
        if params.included[j]:
            value += _evidence(data, j, _concentration(data, getattr(params, "concentration", None), j), counts)
        else:
            for level in range(data.bounds[j], data.bounds[j + 1]):
                value += counts[level] * math.log(max(params.common_probability[level], 1e-308))
    return value


@compiled
def log_density(data: Fields, params: Fields, rows: np.ndarray, out: np.ndarray) -> None:
    """From that of a row with every column's commonest level, so that only the other values cost work per component."""
    count, usual = len(out), np.zeros(len(out))
    sums, places, logs = np.zeros((len(rows), count)), np.empty(len(rows) + 1, np.uint32), np.empty(len(data.shapes))
    changes = np.empty((len(logs) + 1, count))  # The last row is for a missing value in the present column.
    for k in range(count):
        probability = params.probability[k]
        for level in range(len(logs)):
            logs[level] = fast_log(probability[level])
        for level in range(len(logs)):
            changes[level, k] = logs[level]
    for j in range(len(data.codes)):
        codes, first, commonest, found = data.codes[j], data.bounds[j], data.commonest[j], 0
        for k in range(count):
            changes[-1, k] = -changes[first + commonest, k]
            usual[k] -= changes[-1, k]
            for level in range(first, data.bounds[j + 1]):
                changes[level, k] += changes[-1, k]
        for i in range(len(rows)):
            places[found] = i
            found += codes[np.uint32(rows[i])] != commonest
        for i in places[:found]:
            code = codes[np.uint32(rows[i])]
            change = changes[np.uint32(first + code if code >= 0 else len(logs))]
            for k in range(count):
                sums[i, k] += change[k]
    for k in range(count):
        for i in range(len(rows)):
            out[k, i] = usual[k] + sums[i, k]


_MOST_FEATURES = 30  # levels of one column that the start looks at
_FIRMNESS = 20  # of the centred prior's median. With 1, chance coincidences of rare levels become small clusters.


def _codes(table: Table, levels: Mapping[str, Sequence[str]]) -> np.ndarray:
    advice = "Set it to missing, or declare it among the column's pandas categories before fitting."
    return np.array([codes_of(table, table.values[name], levels[name], advice) for name in levels], np.int32)


def _centred_shapes(counts: np.ndarray) -> np.ndarray:
    """In proportion to the frequencies: `_FIRMNESS` if those are equal, and half that for a rare binary level."""
    shares = (counts + 0.5) / (counts + 0.5).sum()
    return _FIRMNESS * shares * (len(shares) - 1) / (1 - shares @ shares)


@attrs.frozen
class Categorical(Kernel):
    """Each column's level probabilities in each cluster are Dirichlet(concentration).

    A column's levels are its pandas categories, or else the values in it.

    Args:
        select: learn which columns differ between clusters. The others have one set of probabilities.
        inclusion_prior: the Beta prior of the share of such columns.
        centred: centre the prior on each column's overall frequencies, as suits rare levels, and learn for each
            column how closely the clusters keep to them. For equally common levels, the median of that is
            Dirichlet(20 concentration).
        concentration_sd: with `centred`, the prior sd of the logarithm of a column's concentration.
    """

    concentration: float = positive(1.0)
    select: bool = flag(False, kw_only=True)
    inclusion_prior: tuple[float, float] = checked(as_beta, (1.0, 1.0), kw_only=True)
    centred: bool = flag(False, kw_only=True)
    concentration_sd: float = positive(3.0, kw_only=True)

    def text_columns(self, columns: Sequence[str]) -> Sequence[str]:
        return columns

    def parts(self, table: Table) -> Sequence[tuple[Kernel, Table]]:
        codes = np.column_stack([as_categories(column).codes for _, column in table.values.items()])
        kept = varying(table, table.columns, np.where(codes < 0, np.nan, codes))
        seen = [column[column >= 0] for column in codes.T]
        unique = np.array([len(column) > 20 and np.bincount(column).max() == 1 for column in seen])
        names = np.array(table.columns, dtype=object)
        report(table, names[unique].tolist(), "every row has a value of its own")
        review_design(table)
        kernel = AdjustedCategorical(**attrs.asdict(self)) if Design.of(table).names else self
        return [(kernel, table.select(names[kept & ~unique]))] if (kept & ~unique).any() else []

    def prepare(self, table: Table) -> Prepared:
        levels = {name: list(as_categories(column).categories) for name, column in table.fitted.values.items()}
        codes = _codes(table, levels)
        sizes = [len(each) for each in levels.values()]
        bounds, fitted = np.cumsum([0, *sizes]), codes if table.fitted is table else _codes(table.fitted, levels)
        counts = [np.bincount(column + 1, minlength=size + 1)[1:] for column, size in zip(fitted, sizes, strict=True)]
        shapes = np.concatenate([_centred_shapes(each) if self.centred else np.ones(len(each)) for each in counts])
        data = {
            "codes": codes,
            "bounds": bounds,
            "commonest": np.array([each.argmax() for each in counts], np.int32),
            "shapes": shapes,
            "concentration": self.concentration,
            "concentration_sd": self.concentration_sd,
            "power": table.power,
            "select": self.select,
            "walk": Move("concentration"),
            "inclusion_prior": np.array(self.inclusion_prior),
        }
        start = shapes / np.repeat(np.add.reduceat(shapes, bounds[:-1]), sizes)
        parameters = {
            "probability": Parameter(("component", "level"), start=start, redundant=len(sizes)),
            "included": inclusion_parameter(self.select, self.inclusion_prior),
            "common_probability": Parameter("level", start=start, report=False),
        }
        if self.centred:
            parameters["concentration"] = Parameter("column", start=self.concentration, report=False)
        indicators = [
            np.where(
                column[:, None] < 0,
                np.float32("nan"),
                column[:, None] == np.arange(min(size, _MOST_FEATURES)),
            )
            for column, size in zip(codes, sizes, strict=True)
        ]
        coords = {"level": [f"{name}={level}" for name in levels for level in levels[name]]}
        return Prepared(
            data, parameters, coords=coords, features=np.hstack(indicators), power=table.power, adjusted=True
        )

    log_density = staticmethod(log_density)
    update = staticmethod(update)
    draw_component = staticmethod(draw_component)
    log_evidence = staticmethod(log_evidence)

    def example(self, n: int, rng: Generator) -> Mapping[str, np.ndarray]:
        return {
            "a": np.resize(["x", "y", "z"], n),
            "b": np.resize([True, False], n),
            "c": np.resize([1, 2, 5], n),
        }

    def draw_prior(self, data: Fields, params: Fields, rng: Generator) -> None:
        sizes, count = np.diff(data.bounds), len(params.probability)
        concentrations = np.full(len(sizes), data.concentration)
        if self.centred:
            concentrations = params.concentration = concentrations * rng.lognormal(0, data.concentration_sd, len(sizes))
        shapes = np.split(data.shapes * np.repeat(concentrations, sizes), data.bounds[1:-1])
        drawn = np.hstack([rng.dirichlet(each, count + 1) for each in shapes])
        included = np.repeat(draw_inclusion_prior(data, params, rng), sizes)
        params.probability = np.where(included, drawn[1:], drawn[0])
        if self.select:
            params.common_probability = drawn[0]

    def draw_data(self, data: Fields, params: Fields, labels: np.ndarray, rng: Generator) -> None:
        tilted = params.probability[labels] * np.exp(shifts(data, params))
        for codes, chances in zip(data.codes, np.split(tilted, data.bounds[1:-1], axis=1), strict=True):
            ends = chances.cumsum(axis=1)
            drawn = (ends[:, :-1] < rng.random((len(labels), 1)) * ends[:, -1:]).sum(axis=1)
            codes[:] = np.where(codes < 0, -1, drawn)

    def distances(self, data: Fields, params: Fields) -> np.ndarray:
        return categorical_distances(params.probability, data.bounds)


@attrs.frozen
class AdjustedCategorical(Categorical):
    """What `Categorical` hands an adjusted view to. Its probabilities are those at the terms' averages."""

    def prepare(self, table: Table) -> Prepared:
        if self.select:
            raise table.error("Categorical(select=True) cannot adjust. Leave out select, or adjust.")
        plain = super().prepare(table)
        columns = zip(plain.data["codes"][:, :, None], np.diff(plain.data["bounds"]), strict=True)
        # The slope of a logit is at least 4 times that of its probability, and two levels share it.
        values = np.hstack([np.where(codes < 0, np.nan, 2.0 * (codes == np.arange(size))) for codes, size in columns])
        plain = attrs.evolve(plain, data={**plain.data, "effect_walk": Move("effects")})
        return with_effects(plain, Design.of(table), values, prior_sd=1.0, along="level", redundant=len(table.columns))

    log_density = staticmethod(category_effects.log_density)
    update = staticmethod(category_effects.update)
    draw_component = staticmethod(category_effects.draw_component)
    log_evidence = staticmethod(category_effects.log_evidence)

    def draw_prior(self, data: Fields, params: Fields, rng: Generator) -> None:
        super().draw_prior(data, params, rng)
        draw_effects_prior(data, params, rng)
        params.effect = params.effect - params.effect[:, np.repeat(data.bounds[:-1], np.diff(data.bounds))]


@hookimpl
def clic_plugins() -> Mapping[str, type[Kernel]]:
    return {"categorical": Categorical}
