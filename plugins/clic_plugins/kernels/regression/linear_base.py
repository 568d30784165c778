"""What `Regression` and `SpikeSlab` share outside the sweep: the design matrix, units and simulation."""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np
from numpy.random import Generator

from clic.plugin import Fields, Kernel, Parameter, Prepared, Table, as_number
from clic_plugins.kernels.common.design import Design, review_design, terms
from clic_plugins.kernels.common.effects import draw_effects_prior, shifts, with_effects
from clic_plugins.kernels.common.hellinger import normal_log_affinity
from clic_plugins.kernels.common.scaling import OWN_NOISE_REACH, SHARED_NOISE_REACH, Scaling, review, standardized
from clic_plugins.kernels.common.screening import informative, multiples, report, varying
from clic_plugins.kernels.regression import linear
from clic_plugins.kernels.regression.tightest_line import tightest_spread


def _design(table: Table) -> tuple[list[str], np.ndarray]:
    return terms(table, table.covariates, table.fitted.covariates)


def noise_scale_field() -> Any:
    """It has no part in comparisons, so a model equals the same one stored before there was such a setting."""
    return attrs.field(default=None, converter=attrs.converters.optional(_as_scale), kw_only=True, eq=False)


def _as_scale(value: Any) -> float:
    return as_number(value, "noise_scale", positive=True)


class Linear(Kernel):
    """y ~ N(intercept[k] + slope[k] . x, sd^2), for each of the view's columns on its own."""

    __slots__ = ()
    on: tuple[str, ...]
    intercept: bool
    standardize: bool
    noise: str
    coefficient_sd: float
    precision_shape: float
    precision_rate: float
    noise_scale: float | None

    @staticmethod
    def complete_stored(settings: Mapping[str, Any]) -> dict[str, Any]:
        """Fits from before `noise_scale` measured the noise against the whole outcome."""
        return {"noise_scale": 1.0} | dict(settings)

    def choose(self, table: Table) -> Kernel:
        """Against the whole outcome's spread, which holds the lines and their differences, noise is overstated."""
        if self.noise_scale or not self.standardize or (self.precision_shape, self.precision_rate) != (1, 1):
            return self
        x, y = _design(table)[1], standardized(table, True, self._reach, centred=self.intercept)[0]
        x = np.column_stack([np.ones(len(x)), Scaling.of(x, standardize=True).apply(x), Design.of(table).basis])
        scale = min((tightest_spread(x, each) for each in y.T), default=1.0)
        return attrs.evolve(self, noise_scale=scale)  # type: ignore[misc]

    def spike(self) -> tuple[int, tuple[float, float]]:
        """The kind of spike, and the Beta prior of its weight."""
        return linear.NO_SPIKE, (1.0, 1.0)

    @property
    def _reach(self) -> float:
        return SHARED_NOISE_REACH if self.noise == "shared" else OWN_NOISE_REACH

    def covariates(self) -> Sequence[str]:
        return self.on

    def parts(self, table: Table) -> Sequence[tuple[Kernel, Table]]:
        if both := [name for name in table.covariates if name in table.columns]:
            raise table.error(f"the column {both[0]!r} is both an outcome and a predictor. Take it out of one.")
        table, (names, x) = informative(table), _design(table)
        if self.intercept:
            varying(table, names, x, "its slope says nothing")
        for copy, twin in multiples(x).items():
            report(table, [names[copy]], f"a multiple of {names[twin]!r}", "their slopes cannot be told apart")
        review(table, names, x, self.standardize, None)
        review(table, table.columns, table.numbers(), self.standardize, self._reach)
        if table.columns:
            review_design(table)
        return [(self, table.select([column])) for column in table.columns]

    def prepare(self, table: Table) -> Prepared:
        names, x = _design(table)
        x_scaling = Scaling.of(_design(table.fitted)[1], standardize=self.standardize, centred=self.intercept)
        y, scaling = standardized(table, self.standardize, self._reach, centred=self.intercept)
        centre, scale = scaling
        if (lacking := np.argwhere(table.covariates.isna().to_numpy() & ~np.isnan(y))).size:
            raise table.error(
                f"the predictor in {table.place(lacking[0, 0], table.covariates.columns[lacking[0, 1]])} is missing, "
                f"and a regression has no model for predictors. Set {table.columns[0]!r} to missing there too, "
                "or drop the row."
            )
        x, (spike, null_prior), shared = x_scaling.apply(x), self.spike(), self.noise == "shared"
        data = {
            "y": y[:, 0],
            "x": np.vstack([np.full(len(y), float(self.intercept)), x.T]),
            "has_intercept": float(self.intercept),
            "origin": -x_scaling.centre / x_scaling.scale,
            "centre": centre[0],
            "scale": scale[0],
            "coefficient_sd": self.coefficient_sd,
            "shape": self.precision_shape,
            "rate": self.precision_rate * (self.noise_scale or 1.0) ** 2,
            "shared_noise": shared,
            "power": table.power,
            "spike": spike,
            "null_prior": np.array(null_prior),
        }
        chance = null_prior[0] / sum(null_prior)
        parameters = {
            # `level` is the fit at the predictors' centres, on which the prior is put; `intercept` follows.
            "level": Parameter("component", scale=scale[0], shift=centre[0], report=False, free=self.intercept),
            "intercept": Parameter("component", scale=scale[0], shift=centre[0], report=self.intercept, free=False),
            "slope": Parameter(("component", "predictor"), scale=scale[0] / x_scaling.scale),
            "sd": Parameter(start=1.0, scale=scale[0], report=shared),
            "cluster_sd": Parameter(
                "component", start=1.0, scale=scale[0], report=not shared, free=not shared, positive=True
            ),
            "null": Parameter(
                report=spike != linear.NO_SPIKE, prior_probability=chance if spike == linear.VIEW_SPIKE else None
            ),
            "null_weight": Parameter(start=chance, report=spike == linear.CLUSTER_SPIKE),
            "cluster_null": Parameter(
                "component",
                report=spike == linear.CLUSTER_SPIKE,
                prior_probability=chance if spike == linear.CLUSTER_SPIKE else None,
                free=False,
            ),
        }
        prepared = Prepared(
            data,
            parameters,
            coords={"predictor": names},
            features=np.hstack([y, x]),
            log_jacobian=scaling.log_jacobian(y),
            power=table.power,
        )
        return with_effects(prepared, Design.of(table), y, self.coefficient_sd, scale)

    log_density = staticmethod(linear.log_density)
    update = staticmethod(linear.update)
    draw_component = staticmethod(linear.draw_component)
    log_evidence = staticmethod(linear.log_evidence)

    def draw_prior(self, data: Fields, params: Fields, rng: Generator) -> None:
        count = len(params.level)
        sds = rng.gamma(data.shape, 1 / data.rate, count) ** -0.5
        params.cluster_sd = sds[0] if data.shared_noise else sds
        params.sd = sds[0] if data.shared_noise else 1.0
        if data.spike != linear.NO_SPIKE:
            params.null_weight = rng.beta(*data.null_prior)
            params.cluster_null = rng.random(count if data.spike == linear.CLUSTER_SPIKE else 1) < params.null_weight
            params.null = params.cluster_null[0]
        params.level = rng.normal(0, data.coefficient_sd, count)
        params.slope = rng.normal(0, data.coefficient_sd, params.slope.shape) * (1 - params.cluster_null[:, None])
        params.intercept = params.level * data.has_intercept + params.slope @ data.origin
        draw_effects_prior(data, params, rng)

    def draw_data(self, data: Fields, params: Fields, labels: np.ndarray, rng: Generator) -> None:
        if data.spike == linear.CLUSTER_SPIKE:
            params.null = params.cluster_null[labels].mean()
        drawn = (self.draw_values(data, params, labels, rng)[:, 0] - data.centre) / data.scale
        data.y = np.where(np.isnan(data.y), np.nan, drawn)

    def draw_values(self, data: Fields, params: Fields, labels: np.ndarray, rng: Generator) -> np.ndarray:
        fitted = _lines(data, params)[labels, np.arange(len(labels))] + shifts(data, params)[:, 0]
        return (data.centre + data.scale * (fitted + params.cluster_sd[labels] * rng.normal(size=len(labels))))[:, None]

    def distances(self, data: Fields, params: Fields) -> np.ndarray:
        """Between the joint laws of (x, y), with x from up to 200 of the table's rows."""
        rows = np.flatnonzero(~np.isnan(data.y))
        lines = _lines(data, params, rows[:: 1 + len(rows) // 200])
        affinity = np.exp(normal_log_affinity(lines, params.cluster_sd[:, None])).mean(axis=-1)
        return np.sqrt(np.clip(1 - affinity, 0, 1))

    def expected(self, data: Fields, params: Fields) -> np.ndarray:
        return data.centre + data.scale * (_lines(data, params)[..., None] + shifts(data, params))


def _lines(data: Fields, params: Fields, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
    return np.column_stack([params.level, params.slope]) @ data.x[:, rows]
