"""What the kinds of covariance share."""

from typing import Any, ClassVar, NamedTuple

import attrs
import numpy as np

from clic.plugin import Fields, Kernel, Table
from clic_plugins.kernels.common.design import Design
from clic_plugins.kernels.common.effects import shifts
from clic_plugins.kernels.common.scaling import OWN_NOISE_REACH, Scaling, standardized

_LEAST_SHARE = 1e-3  # of a column's sd that counts as left after adjusting


class Prior(NamedTuple):
    mean: float
    mean_sd: float
    shape: float
    rate: float
    effect_sd: float = 1.0


@attrs.frozen
class Form(Kernel):
    prior: Prior
    standardize: bool
    rank: int
    log1p: bool
    inclusion_prior: tuple[float, float]

    reach: ClassVar[float] = OWN_NOISE_REACH

    def scaled(self, table: Table) -> tuple[np.ndarray, Scaling, np.ndarray]:
        """The (entity, column) values, their scaling, and the prior sd of each column's effects on that scale.

        With `adjust`, the unit is the sd that least squares leaves, since that is what the clusters must explain.
        """
        read = logged if self.log1p else Table.numbers
        values, (centre, scale) = standardized(table, self.standardize, self.reach, read=read)
        share = np.ones(len(scale))
        if self.standardize and table.adjust.shape[1]:
            fitted = standardized(table.fitted, True, self.reach, read=read)[0]
            share = np.clip(
                Scaling.of(Design.of(table.fitted).residuals(fitted), standardize=True).scale, _LEAST_SHARE, 1
            )
        return values / share, Scaling(centre, scale * share), self.prior.effect_sd / share

    def common(self, table: Table) -> tuple[np.ndarray, Scaling, dict[str, Any]]:
        """The values, their scaling, and the data that every form needs."""
        values, scaling, effect_sd = self.scaled(table)
        return (
            values,
            scaling,
            self.prior._asdict() | scaling._asdict() | {"effect_sd": effect_sd, "power": table.power},
        )

    def expected(self, data: Fields, params: Fields) -> np.ndarray:
        return data.centre + data.scale * (params.mean[:, None] + shifts(data, params))


def fill_observed(target: np.ndarray, values: np.ndarray) -> None:
    target[...] = np.where(np.isnan(target), np.nan, values)


def logged(table: Table) -> np.ndarray:
    values = table.numbers()
    if (wrong := np.argwhere(values < 0)).size:
        row, column = wrong[0]
        raise table.error(
            f"{table.place(row, table.columns[column])} is {values[row, column]:g}, but log1p needs values from 0 up."
        )
    return np.log1p(values)
