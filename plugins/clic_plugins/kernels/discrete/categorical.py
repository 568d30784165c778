"""Independent categorical columns: the latent class model."""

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
    flag,
    hookimpl,
    positive,
)
from clic_plugins.kernels.common.design import Design, review_design
from clic_plugins.kernels.common.effects import draw_effects_prior, shifts, with_effects
from clic_plugins.kernels.common.hellinger import categorical_distances
from clic_plugins.kernels.common.levels import as_categories, codes_of
from clic_plugins.kernels.common.screening import report, varying
from clic_plugins.kernels.common.selection import as_beta, draw_inclusion_prior, inclusion_parameter
from clic_plugins.kernels.discrete import category_effects, dirichlet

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
            "inclusion_prior": np.array(self.inclusion_prior),
        }
        start = shapes / np.repeat(np.add.reduceat(shapes, bounds[:-1]), sizes)
        parameters = {
            "probability": Parameter(("component", "level"), start=start),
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

    log_density = staticmethod(dirichlet.log_density)
    update = staticmethod(dirichlet.update)
    draw_component = staticmethod(dirichlet.draw_component)
    log_evidence = staticmethod(dirichlet.log_evidence)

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
        return with_effects(plain, Design.of(table), values, prior_sd=1.0, along="level")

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
