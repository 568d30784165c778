"""A Gaussian for wide, correlated views: clusters differ in a few factors, which all of them share.

A cluster then costs a few parameters however many columns there are. With a mean for each column, wide
data drive the posterior to one cluster or to singletons (Chandra, Canale and Dunson, 2023).
"""

from typing import Any

import attrs
import numpy as np
from numpy.random import Generator

from clic import ClicError
from clic.plugin import Fields, Move, Parameter, Prepared, Table, compiled
from clic_plugins.kernels.common.design import Design
from clic_plugins.kernels.common.effects import derive_effects, draw_effects_prior
from clic_plugins.kernels.common.grouping import sort_by_label
from clic_plugins.kernels.common.hellinger import multivariate_distances
from clic_plugins.kernels.common.scaling import SHARED_NOISE_REACH
from clic_plugins.kernels.gaussian.form import Form, fill_observed
from clic_plugins.kernels.gaussian.low_rank import components, projections
from clic_plugins.kernels.gaussian.low_rank.components import held_out
from clic_plugins.kernels.gaussian.low_rank.loadings import draw_columns, redraw_basis, shift_effects
from clic_plugins.kernels.gaussian.low_rank.projections import keep_projections
from clic_plugins.kernels.gaussian.low_rank.table import Values, estimate, read

# Drawing the loadings of this many columns costs about as much as the rest of a sweep. Wider views draw them in a
# smaller share of their updates, but never so seldom that the noise's draws would hold up the diagnostics.
_COLUMNS_PER_UPDATE, _LEAST_CHANCE = 30, 0.1
_STARTS = 12  # of the factor analysis from which chains start


@compiled
def _slice_components(data: Fields, coarsened: bool | None, params: Fields, labels: np.ndarray, rng: Generator) -> None:
    if coarsened is not None:  # Testing for None spares the ordinary posterior from compiling this.
        order, bounds = sort_by_label(labels, len(params.mean))
        for k in range(len(params.mean)):
            components.slice_component(data, params, order[bounds[k] : bounds[k + 1]], k, rng)


@compiled
def _draw_components(data: Fields, params: Fields, labels: np.ndarray, rng: Generator) -> None:
    keep_projections(data, params)
    if data.power == 1:
        projections.draw_points(data, params, labels, rng)
        components.draw_given_factors(data, params, labels, rng)
    else:
        params.points.fill(0.0)
        _slice_components(data, getattr(data, "coarsened", None), params, labels, rng)


@compiled
def _move_effects(data: Fields, effect: np.ndarray | None, params: Fields, labels: np.ndarray, rng: Generator) -> None:
    if effect is not None:
        shift_effects(data, params, labels, rng)
        derive_effects(data, params)


@compiled
def _update(data: Fields, params: Fields, labels: np.ndarray, rng: Generator) -> None:
    if rng.random() < data.chance:
        keep_projections(data, params)
        projections.draw_points(data, params, labels, rng)
        draw_columns(data, getattr(data, "coarsened", None), params, labels, rng)
        _move_effects(data, getattr(params, "effect", None), params, labels, rng)
        redraw_basis(data, params, labels, rng)
        params.projected.fill(0.0)
    _draw_components(data, params, labels, rng)


def _shared(data: Fields, params: Fields) -> list[np.ndarray]:
    """The loadings, the noise and the coefficients, whether they are drawn or fixed."""
    return [getattr(params, name, getattr(data, name)) for name in ("loadings", "noise_sd", "coefficient")]


@attrs.frozen
class FixedLoadings(Form):
    """y ~ N(loadings^T point, diag(noise_sd^2)) and point ~ N(mean[k], cholesky[k] cholesky[k]^T).

    The components have the prior of `components`, centred at 0; the prior's mean is taken off the columns. The rest is
    estimated once: the loadings and the noise by factor analysis, and the effects by least squares.
    """

    noise_prior: tuple[float, float] = (1.0, 0.3)

    reach = SHARED_NOISE_REACH

    def prepare(self, table: Table) -> Prepared:
        values = read(self, table)
        fitted = values if table.fitted is table else read(self, table.fitted)
        data = estimate(fitted, self.rank, self.noise_prior, starts=1)
        if table.fitted is not table and not table.is_new:  # A pilot run on some of the rows needs a start too.
            data["features"] = estimate(values, self.rank, self.noise_prior, starts=0)["features"]
        weighted = data["loadings"] / data["noise_sd"]
        data["information"] = np.array([(weighted * observed) @ weighted.T for observed in values.observed])
        return self._prepared(table, values, data)

    def _prepared(self, table: Table, values: Values, estimates: dict[str, np.ndarray]) -> Prepared:
        (centre, scale), features = values.scaling, estimates.pop("features")
        data: dict[str, Any] = self.prior._asdict() | values.fields() | estimates
        data |= {"mean": 0.0, "centre": centre + scale * self.prior.mean, "scale": scale, "power": table.power}
        data |= {"effect_sd": values.effect_sd} | ({"coarsened": True} if table.power < 1 else {})
        parameters = {
            "mean": Parameter(("component", "factor"), report=False),
            "cholesky": Parameter(("component", "factor", "other_factor"), start=np.eye(self.rank), report=False),
        }
        parameters |= dict.fromkeys(("points", "projections"), Parameter(("entity", "factor")))
        parameters |= dict.fromkeys(("baseline", "projected"), Parameter("entity"))
        return Prepared(
            data,
            parameters,
            coords=dict.fromkeys(("factor", "other_factor"), range(self.rank)),
            features=None if table.is_new else features,
            log_jacobian=values.log_jacobian,
            power=table.power,
            adjusted=True,
            holds_out=len(values.observed) == 2,  # The first pattern has no column.
        )

    log_density = staticmethod(projections.log_density)
    update = staticmethod(_draw_components)
    draw_component = staticmethod(components.draw_component)
    log_evidence = staticmethod(components.log_evidence)
    held_out = staticmethod(held_out)

    def draw_prior(self, data: Fields, params: Fields, rng: Generator) -> None:
        components.draw_prior(data, params, rng)

    def _draw_rows(self, data: Fields, params: Fields, labels: np.ndarray, rng: Generator) -> np.ndarray:
        loadings, noise_sd, coefficient = _shared(data, params)
        noise = rng.normal(size=(len(labels), self.rank))
        points = params.mean[labels] + np.einsum("ijh,ih->ij", params.cholesky[labels], noise)
        return rng.normal(points @ loadings + data.terms[:, :-1] @ coefficient, noise_sd)

    def draw_data(self, data: Fields, params: Fields, labels: np.ndarray, rng: Generator) -> None:
        if not len(data.y):
            raise ClicError("New values do not fit into a sparse table. Check this kernel on a dense one.")
        fill_observed(data.y, self._draw_rows(data, params, labels, rng))
        params.projected = 0.0

    def draw_values(self, data: Fields, params: Fields, labels: np.ndarray, rng: Generator) -> np.ndarray:
        values = data.centre + data.scale * self._draw_rows(data, params, labels, rng)
        return np.maximum(np.expm1(values), 0.0) if self.log1p else values

    def distances(self, data: Fields, params: Fields) -> np.ndarray:
        # Whitened by the noise, components differ only in the span of the loadings.
        loadings, noise_sd, _ = _shared(data, params)
        basis = np.linalg.qr((loadings / noise_sd).T, mode="reduced").R
        roots = basis @ params.cholesky
        return multivariate_distances(params.mean @ basis.T, roots @ roots.mT + np.eye(len(basis)))

    def expected(self, data: Fields, params: Fields) -> np.ndarray:
        loadings, _, coefficient = _shared(data, params)
        shifts = data.terms[:, :-1] @ coefficient if len(coefficient) else 0.0
        means = data.centre + data.scale * ((params.mean @ loadings)[:, None] + shifts)
        return np.expm1(means) if self.log1p else means


@attrs.frozen
class LowRank(FixedLoadings):
    """The same model, with loadings ~ N(0, loading_sd^2) and 1 / noise_sd^2 ~ Gamma(*noise_prior).

    Loadings can settle in different subspaces and stay there, so all chains start from the best of several estimates.
    """

    loading_sd: float | None = None

    def prepare(self, table: Table) -> Prepared:
        values, design = read(self, table), Design.of(table)
        start = estimate(values, self.rank, self.noise_prior, starts=0 if table.is_new else _STARTS)
        scale, width = values.scaling.scale, table.shape[1]
        data = start | {"information": np.zeros((0, self.rank, self.rank)), "to_effects": design.to_effects}
        prepared = self._prepared(table, values, data)
        own: dict[str, Any] = {"loading_precision": self.loading_sd**-2 if self.loading_sd else float(self.rank)}
        own |= {"noise_shape": self.noise_prior[0], "noise_rate": self.noise_prior[1]}
        own |= {"loading_step": Move("loadings"), "noise_walk": Move("noise")}
        own |= {"chance": max(_COLUMNS_PER_UPDATE / width, _LEAST_CHANCE)}
        parameters = {
            "loadings": Parameter(("factor", "column"), start=start["loadings"], scale=scale, report=False),
            "noise_sd": Parameter("column", start=start["noise_sd"], scale=scale),
        }
        if design.names:
            effect = design.to_effects @ start["coefficient"]
            parameters["coefficient"] = Parameter(("term", "column"), start=start["coefficient"], report=False)
            parameters["effect"] = Parameter(("term", "column"), start=effect, scale=scale)
        return attrs.evolve(
            prepared,
            data={**prepared.data, **own},
            parameters={**prepared.parameters, **parameters},
            coords={**prepared.coords, "term": design.names},
        )

    update = staticmethod(_update)

    def draw_prior(self, data: Fields, params: Fields, rng: Generator) -> None:
        components.draw_prior(data, params, rng)
        draw_effects_prior(data, params, rng)
        params.loadings = rng.normal(0, data.loading_precision**-0.5, params.loadings.shape)
        params.noise_sd = rng.gamma(data.noise_shape, 1 / data.noise_rate, len(params.noise_sd)) ** -0.5
        params.projected = 0.0
