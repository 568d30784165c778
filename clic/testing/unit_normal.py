"""The kernel that schedules are checked with. It has every ability, and an evidence in closed form."""

import math

import attrs
import numpy as np
from numpy.random import Generator

from clic.plugin import Fields, Kernel, Parameter, Prepared, Table, compiled
from clic.plugin.maths import HALF_LOG_2_PI, draw_normal


@compiled
def _draw(data: Fields, params: Fields, rows: np.ndarray, k: int, rng: Generator) -> None:
    total = 0.0
    for row in rows:
        total += data.y[row]
    params.mean[k] = total / (1 + len(rows)) + draw_normal(rng) / math.sqrt(1 + len(rows))


@attrs.frozen
class UnitNormal(Kernel):
    """y ~ N(mean[k], 1) and mean[k] ~ N(0, 1)."""

    holds_out: bool = True

    def prepare(self, table: Table) -> Prepared:
        return Prepared({"y": table.numbers()[:, 0]}, {"mean": Parameter("component")}, holds_out=self.holds_out)

    @staticmethod
    @compiled
    def log_density(data: Fields, params: Fields, rows: np.ndarray, out: np.ndarray) -> None:
        for k in range(len(out)):
            for i in range(len(rows)):
                out[k, i] = -HALF_LOG_2_PI - 0.5 * (data.y[rows[i]] - params.mean[k]) ** 2

    @staticmethod
    @compiled
    def update(data: Fields, params: Fields, labels: np.ndarray, rng: Generator) -> None:
        for k in range(len(params.mean)):
            _draw(data, params, np.nonzero(labels == k)[0].astype(np.int32), k, rng)

    draw_component = staticmethod(_draw)

    @staticmethod
    @compiled
    def log_evidence(data: Fields, params: Fields, rows: np.ndarray, k: int) -> float:
        total = 0.0
        for row in rows:
            total += data.y[row]
        return 0.5 * (total**2 / (1 + len(rows)) - math.log(1 + len(rows)))

    @staticmethod
    @compiled
    def held_out(
        data: Fields, params: Fields, rows: np.ndarray, shares: np.ndarray, memory: np.ndarray, out: np.ndarray
    ) -> None:
        for k in range(len(out)):
            precision, total = 1.0, 0.0
            for i in range(len(rows)):
                precision, total = precision + shares[k, i], total + shares[k, i] * data.y[rows[i]]
            for i in range(len(rows)):
                others, y = precision - shares[k, i], data.y[rows[i]]
                variance = 1 + 1 / others
                out[k, i] = -0.5 * ((y - (total - shares[k, i] * y) / others) ** 2 / variance + math.log(variance))

    @staticmethod
    @compiled
    def log_prior(data: Fields, params: Fields, k: int) -> float:
        return -0.5 * params.mean[k] ** 2
