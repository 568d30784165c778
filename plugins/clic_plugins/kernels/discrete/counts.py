"""Overdispersed counts."""

from collections.abc import Mapping, Sequence

import attrs
import numpy as np
from numpy.random import Generator

from clic.plugin import Fields, Kernel, Parameter, Prepared, Table, checked, hookimpl, positive
from clic_plugins.kernels.common.arguments import as_name
from clic_plugins.kernels.common.design import Design, review_design
from clic_plugins.kernels.common.effects import draw_effects_prior, shifts, with_effects
from clic_plugins.kernels.common.hellinger import from_log_affinity
from clic_plugins.kernels.common.screening import informative
from clic_plugins.kernels.discrete import negative_binomial

LARGEST_COUNT = 1e12  # beyond which differences of log gammas lose their meaning


def is_count(values: np.ndarray) -> np.ndarray:
    """Elementwise; a missing value passes."""
    return np.isnan(values) | ((values >= 0) & (values <= LARGEST_COUNT) & (values == np.floor(values)))


@attrs.frozen
class Counts(Kernel):
    """Independent negative binomial columns: mean m = exposure * rate[k, j], variance m + dispersion[j] m^2.

    Args:
        exposure: a column of positive numbers, such as sequencing depth or time at risk.
        rate_shape: rates are Gamma with this shape, and the column's overall rate as their mean.
        dispersion, dispersion_sd: the log-normal prior of each column's dispersion: its median, and the
            standard deviation of its logarithm.
        effect_sd: the prior sd of the shift that each term of `adjust` makes in the log of the mean.
    """

    exposure: str | None = checked(as_name, None)
    rate_shape: float = positive(1.0, kw_only=True)
    dispersion: float = positive(0.3, kw_only=True)
    dispersion_sd: float = positive(1.5, kw_only=True)
    effect_sd: float = positive(1.0, kw_only=True)

    def covariates(self) -> Sequence[str]:
        return () if self.exposure is None else (self.exposure,)

    def parts(self, table: Table) -> Sequence[tuple[Kernel, Table]]:
        self._read(table)
        table = informative(table)
        if not table.columns:
            return []
        review_design(table)
        return [(self, table)]

    def _read(self, table: Table) -> tuple[np.ndarray, np.ndarray]:
        """The counts and exposures. A zero count at zero exposure says nothing, and becomes missing."""
        y = table.numbers()
        if (wrong := np.argwhere(~is_count(y))).size:
            row, column = wrong[0]
            raise table.error(
                f"{table.place(row, table.columns[column])} is {y[row, column]:g}, but Counts needs whole numbers "
                f"from 0 to {LARGEST_COUNT:g}. Give it the raw counts, or use a Gaussian kernel."
            )
        exposure = table.covariate_numbers()[:, 0] if self.exposure else np.ones(len(y))
        y[(exposure == 0)[:, None] & (y == 0)] = np.nan
        seen = ~np.isnan(y).all(axis=1)
        if (rows := np.flatnonzero(seen & ~(exposure > 0))).size:
            found = "missing" if np.isnan(exposure[rows[0]]) else f"{exposure[rows[0]]:g}"
            raise table.error(
                f"the exposure in {table.place(rows[0], str(self.exposure))} is {found}, but must be positive "
                "wherever there are counts. Correct it, or set that row's counts to missing."
            )
        return y, np.where(exposure > 0, exposure, np.nan)

    def prepare(self, table: Table) -> Prepared:
        (y, exposure), (fitted, fitted_exposure) = self._read(table), self._read(table.fitted)
        unit = np.nanmedian(fitted_exposure)
        exposed = np.nansum(~np.isnan(fitted) * fitted_exposure[:, None] / unit, axis=0)
        base, exposure = (
            (np.nansum(fitted, axis=0) + 0.5) / (exposed + 0.5),
            np.nan_to_num(exposure / unit, nan=1.0),
        )
        data = {"y": y.T, "exposure": exposure, "base": base, "shape": self.rate_shape}
        data |= {"dispersion": self.dispersion, "dispersion_sd": self.dispersion_sd, "power": table.power}
        parameters = {
            "rate": Parameter(("component", "column"), start=base, scale=1 / unit),
            "dispersion": Parameter("column", start=self.dispersion),
        }
        logs = np.log1p(y / exposure[:, None])
        return with_effects(
            Prepared(data, parameters, features=logs, power=table.power), Design.of(table), logs, self.effect_sd
        )

    log_density = staticmethod(negative_binomial.log_density)
    update = staticmethod(negative_binomial.update)
    draw_component = staticmethod(negative_binomial.draw_component)
    log_evidence = staticmethod(negative_binomial.log_evidence)

    def example(self, n: int, rng: Generator) -> Mapping[str, np.ndarray]:
        exposure = {name: rng.uniform(0.5, 2, n) for name in self.covariates()}
        return {"a": rng.permutation(n) % 4, "b": rng.poisson(20, n)} | exposure

    def draw_prior(self, data: Fields, params: Fields, rng: Generator) -> None:
        params.rate = rng.gamma(data.shape, data.base / data.shape, params.rate.shape)
        params.dispersion = data.dispersion * rng.lognormal(0, data.dispersion_sd, len(data.base))
        draw_effects_prior(data, params, rng)

    def draw_values(self, data: Fields, params: Fields, labels: np.ndarray, rng: Generator) -> np.ndarray:
        means = data.exposure[:, None] * params.rate[labels] * np.exp(shifts(data, params))
        return rng.poisson(np.minimum(rng.gamma(1 / params.dispersion, means * params.dispersion), 1e18)).astype(float)

    def draw_data(self, data: Fields, params: Fields, labels: np.ndarray, rng: Generator) -> None:
        data.y = np.where(np.isnan(data.y), np.nan, self.draw_values(data, params, labels, rng).T)

    def distances(self, data: Fields, params: Fields) -> np.ndarray:
        """At the median exposure."""
        odds = params.rate * params.dispersion
        gap = np.sqrt((1 + odds[:, None]) * (1 + odds)) - np.sqrt(odds[:, None] * odds)
        return from_log_affinity(-(np.log(np.maximum(gap, 1.0)) / params.dispersion).sum(axis=-1))

    def expected(self, data: Fields, params: Fields) -> np.ndarray:
        return params.rate[:, None] * (data.exposure[:, None] * np.exp(shifts(data, params)))


@hookimpl
def clic_plugins() -> Mapping[str, type[Kernel]]:
    return {"counts": Counts}
