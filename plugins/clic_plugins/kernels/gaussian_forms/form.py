"""What the kinds of covariance share."""

from typing import Any, ClassVar, NamedTuple

import attrs
import numpy as np

from clic.plugin import Fields, Kernel, Table
from clic_plugins.kernels.scaling import OWN_NOISE_REACH, Scaling, standardized


class Prior(NamedTuple):
    mean: float
    mean_sd: float
    shape: float
    rate: float


@attrs.frozen
class Form(Kernel):
    prior: Prior
    standardize: bool
    rank: int
    log1p: bool
    inclusion_prior: tuple[float, float]

    reach: ClassVar[float] = OWN_NOISE_REACH

    def common(self, table: Table) -> tuple[np.ndarray, Scaling, dict[str, Any]]:
        """The (entity, column) values, their scaling, and the data that every form needs."""
        read = logged if self.log1p else Table.numbers
        values, scaling = standardized(table, self.standardize, self.reach, read=read)
        return values, scaling, self.prior._asdict() | scaling._asdict()

    def expected(self, data: Fields, params: Fields) -> np.ndarray:
        return (data.centre + data.scale * params.mean)[:, None]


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
