"""Independent categorical columns: the latent class model."""

import math
from collections.abc import Mapping, Sequence

import attrs
import numpy as np
from numpy.random import Generator

from clic.plugin import (
    Fields,
    Kernel,
    Parameter,
    Prepared,
    Table,
    checked,
    compiled,
    flag,
    hookimpl,
    positive,
)
from clic.plugin.maths import draw_dirichlet, fast_log, log_rising
from clic_plugins.kernels.grouping import (
    as_beta,
    draw_inclusion,
    draw_inclusion_prior,
    inclusion_parameter,
    sort_by_label,
)
from clic_plugins.kernels.hellinger import from_log_affinity
from clic_plugins.kernels.levels import as_categories, codes_of
from clic_plugins.kernels.screening import report, varying

_MOST_FEATURES = 30  # levels of one column that the start looks at

# All columns' levels lie along one axis; column j's are `data.bounds[j] : data.bounds[j + 1]`.


@compiled
def _count(data: Fields, j: int, rows: np.ndarray) -> np.ndarray:
    counts, codes = np.zeros(data.bounds[j + 1] - data.bounds[j] + 1), data.codes[j]
    for row in rows:
        counts[np.uint32(codes[np.uint32(row)] + 1)] += 1
    return counts[1:]


@compiled
def _evidence(data: Fields, j: int, rows: np.ndarray) -> float:
    counts, total, seen = _count(data, j, rows), 0.0, 0.0
    for count in counts:
        total += log_rising(data.concentration, count)
        seen += count
    return total - log_rising(len(counts) * data.concentration, seen)


@compiled
def _draw(data: Fields, j: int, rows: np.ndarray, probability: np.ndarray, rng: Generator) -> None:
    counts, own = _count(data, j, rows), probability[data.bounds[j] : data.bounds[j + 1]]
    for level in range(len(own)):
        own[level] = data.concentration + counts[level]
    draw_dirichlet(rng, own)


@compiled
def _draw_component(data: Fields, params: Fields, rows: np.ndarray, k: int, rng: Generator) -> None:
    for j in range(len(data.codes)):
        if params.included[j]:
            _draw(data, j, rows, params.probability[k], rng)
        else:
            for level in range(data.bounds[j], data.bounds[j + 1]):
                params.probability[k, level] = params.common_probability[level]


@compiled
def _select(data: Fields, params: Fields, order: np.ndarray, bounds: np.ndarray, rng: Generator) -> None:
    included = params.included.sum()
    for j in range(len(data.codes)):
        log_factor = -_evidence(data, j, order)
        for k in range(len(bounds) - 1):
            log_factor += _evidence(data, j, order[bounds[k] : bounds[k + 1]])
        included = draw_inclusion(data, params, j, included, log_factor, rng)
        _draw(data, j, order[: 0 if params.included[j] else len(order)], params.common_probability, rng)


@attrs.frozen
class Categorical(Kernel):
    """Each column's level probabilities in each cluster are Dirichlet(concentration).

    A column's levels are its pandas categories, or else the values in it.

    Args:
        select: learn which columns differ between clusters. The others have one set of probabilities.
        inclusion_prior: the Beta prior of the share of such columns.
    """

    concentration: float = positive(1.0)
    select: bool = flag(False, kw_only=True)
    inclusion_prior: tuple[float, float] = checked(as_beta, (1.0, 1.0), kw_only=True)

    def text_columns(self, columns: Sequence[str]) -> Sequence[str]:
        return columns

    def parts(self, table: Table) -> Sequence[tuple[Kernel, Table]]:
        codes = np.column_stack([as_categories(column).codes for _, column in table.values.items()])
        kept = varying(table, table.columns, np.where(codes < 0, np.nan, codes))
        seen = [column[column >= 0] for column in codes.T]
        unique = np.array([len(column) > 20 and np.bincount(column).max() == 1 for column in seen])
        names = np.array(table.columns, dtype=object)
        report(table, names[unique].tolist(), "every row has a value of its own")
        return [(self, table.select(names[kept & ~unique]))] if (kept & ~unique).any() else []

    def prepare(self, table: Table) -> Prepared:
        levels = {name: list(as_categories(column).categories) for name, column in table.fitted.values.items()}
        codes = np.array([codes_of(table, table.values[name], levels[name]) for name in levels], np.int32)
        sizes = [len(each) for each in levels.values()]
        data = {
            "codes": codes,
            "bounds": np.cumsum([0, *sizes]),
            "concentration": self.concentration,
            "select": self.select,
            "inclusion_prior": np.array(self.inclusion_prior),
        }
        uniform = 1 / np.repeat(sizes, sizes)
        parameters = {
            "probability": Parameter(("component", "level"), start=uniform),
            "included": inclusion_parameter(self.select, self.inclusion_prior),
            "common_probability": Parameter("level", start=uniform, report=False),
        }
        indicators = [
            np.where(
                column[:, None] < 0,
                np.float32("nan"),
                column[:, None] == np.arange(min(size, _MOST_FEATURES)),
            )
            for column, size in zip(codes, sizes, strict=True)
        ]
        coords = {"level": [f"{name}={level}" for name in levels for level in levels[name]]}
        return Prepared(data, parameters, coords=coords, features=np.hstack(indicators))

    @staticmethod
    @compiled
    def log_density(data: Fields, params: Fields, rows: np.ndarray, out: np.ndarray) -> None:
        places = np.empty(len(rows), np.uint32)
        out.fill(0.0)
        for j in range(len(data.codes)):
            first, codes = data.bounds[j], data.codes[j]
            logs = np.zeros(data.bounds[j + 1] - first + 1)  # Place 0 is for missing.
            for i in range(len(rows)):
                places[i] = codes[np.uint32(rows[i])] + 1
            for k in range(len(out)):
                own, probability = out[k], params.probability[k, first:]
                for level in range(len(logs) - 1):
                    logs[level + 1] = fast_log(probability[level])
                for i in range(len(rows)):
                    own[i] += logs[places[i]]

    @staticmethod
    @compiled
    def update(data: Fields, params: Fields, labels: np.ndarray, rng: Generator) -> None:
        order, bounds = sort_by_label(labels, len(params.probability))
        if data.select:
            _select(data, params, order, bounds, rng)
        for k in range(len(params.probability)):
            _draw_component(data, params, order[bounds[k] : bounds[k + 1]], k, rng)

    draw_component = staticmethod(_draw_component)

    @staticmethod
    @compiled
    def log_evidence(data: Fields, params: Fields, rows: np.ndarray, k: int) -> float:
        total = 0.0
        for j in range(len(data.codes)):
            if params.included[j]:
                total += _evidence(data, j, rows)
            else:
                for level, count in enumerate(_count(data, j, rows)):
                    total += count * math.log(max(params.common_probability[data.bounds[j] + level], 1e-308))
        return total

    def example(self, n: int, rng: Generator) -> Mapping[str, np.ndarray]:
        return {
            "a": np.resize(["x", "y", "z"], n),
            "b": np.resize([True, False], n),
            "c": np.resize([1, 2, 5], n),
        }

    def draw_prior(self, data: Fields, params: Fields, rng: Generator) -> None:
        sizes, count = np.diff(data.bounds), len(params.probability)
        drawn = np.hstack([rng.dirichlet(np.full(size, data.concentration), count + 1) for size in sizes])
        included = np.repeat(draw_inclusion_prior(data, params, rng), sizes)
        params.probability = np.where(included, drawn[1:], drawn[0])
        if self.select:
            params.common_probability = drawn[0]

    def draw_data(self, data: Fields, params: Fields, labels: np.ndarray, rng: Generator) -> None:
        for codes, chances in zip(
            data.codes, np.split(params.probability[labels], data.bounds[1:-1], axis=1), strict=True
        ):
            drawn = (chances.cumsum(axis=1)[:, :-1] < rng.random((len(labels), 1))).sum(axis=1)
            codes[:] = np.where(codes < 0, -1, drawn)

    def distances(self, data: Fields, params: Fields) -> np.ndarray:
        roots = np.sqrt(params.probability)
        affinities = np.add.reduceat(roots[:, None] * roots, data.bounds[:-1], axis=-1)
        return from_log_affinity(np.log(np.maximum(affinities, 1e-300)).sum(axis=-1))


@hookimpl
def clic_plugins() -> Mapping[str, type[Kernel]]:
    return {"categorical": Categorical}
