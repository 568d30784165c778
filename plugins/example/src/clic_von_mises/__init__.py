"""A CLIC kernel for angles."""

import math
from collections.abc import Mapping

import attrs
import numpy as np
from numpy.random import Generator

from clic.plugin import Fields, Kernel, Parameter, Prepared, Table, compiled, hookimpl, positive

# The prior of kappa is uniform on this grid. A grid makes the update exact, with no Bessel function in the sweep.
KAPPAS = np.geomspace(0.5, 500, 60)


@attrs.frozen
class VonMises(Kernel):
    """angle[j] ~ von Mises(direction[k, j], kappa[k, j]), with a uniform direction.

    Args:
        period: the length of the circle, such as 360 for degrees or 24 for hours.
    """

    period: float = positive(2 * math.pi)

    def prepare(self, table: Table) -> Prepared:
        unit = self.period / (2 * math.pi)
        angles = table.numbers() / unit
        data = {"cos": np.cos(angles), "sin": np.sin(angles), "kappas": KAPPAS}
        data["log_norms"] = np.log(self.period * np.i0(KAPPAS))
        dims = ("component", "column")
        parameters = {
            # Profiles average over draws, which suits a direction's cosine and sine but not the angle itself.
            "cos_direction": Parameter(dims, start=1.0),
            "sin_direction": Parameter(dims),
            "kappa": Parameter(dims, start=KAPPAS[0]),
        }
        return Prepared(data, parameters, features=np.hstack([data["cos"], data["sin"]]))

    @staticmethod
    @compiled
    def log_density(data: Fields, params: Fields, rows: np.ndarray, out: np.ndarray) -> None:
        out.fill(0.0)
        for k in range(len(out)):
            for j in range(data.cos.shape[1]):
                kappa, cos, sin = params.kappa[k, j], params.cos_direction[k, j], params.sin_direction[k, j]
                log_norm = data.log_norms[np.argmin(np.abs(data.kappas - kappa))]
                for i, row in enumerate(rows):
                    if not np.isnan(data.cos[row, j]):
                        out[k, i] += kappa * (data.cos[row, j] * cos + data.sin[row, j] * sin) - log_norm

    @staticmethod
    @compiled
    def update(data: Fields, params: Fields, labels: np.ndarray, rng: Generator) -> None:
        for j in range(data.cos.shape[1]):
            count, cos, sin = np.zeros((3, len(params.kappa)))
            for row, k in enumerate(labels):
                if not np.isnan(data.cos[row, j]):
                    count[k], cos[k], sin[k] = count[k] + 1, cos[k] + data.cos[row, j], sin[k] + data.sin[row, j]
            for k in range(len(count)):
                # An empty component's old kappa may be anything, so it must not be read.
                strength = params.kappa[k, j] * math.hypot(cos[k], sin[k]) if count[k] else 0.0
                direction = math.atan2(sin[k], cos[k]) + _draw_von_mises(strength, rng)
                params.cos_direction[k, j], params.sin_direction[k, j] = math.cos(direction), math.sin(direction)
                alignment = cos[k] * math.cos(direction) + sin[k] * math.sin(direction)
                scores = data.kappas * alignment - count[k] * data.log_norms
                params.kappa[k, j] = data.kappas[np.argmax(scores - np.log(-np.log(rng.random(len(scores)))))]

    def example(self, n: int, rng: Generator) -> Mapping[str, np.ndarray]:
        return {"a": rng.uniform(0, self.period, n), "b": rng.uniform(0, self.period, n)}

    def draw_prior(self, data: Fields, params: Fields, rng: Generator) -> None:
        direction = rng.uniform(-math.pi, math.pi, params.kappa.shape)
        params.cos_direction, params.sin_direction = np.cos(direction), np.sin(direction)
        params.kappa = rng.choice(KAPPAS, params.kappa.shape)

    def draw_data(self, data: Fields, params: Fields, labels: np.ndarray, rng: Generator) -> None:
        angles = rng.vonmises(np.arctan2(params.sin_direction, params.cos_direction)[labels], params.kappa[labels])
        angles[np.isnan(data.cos)] = np.nan
        data.cos, data.sin = np.cos(angles), np.sin(angles)


@compiled
def _draw_von_mises(kappa: float, rng: Generator) -> float:
    """Centred at 0, by rejection: 1 - cos(x) >= 2 x^2 / pi^2 on the circle, so a normal is an envelope."""
    while True:
        if kappa < 1:
            x, slack = rng.uniform(-math.pi, math.pi), 0.0
        else:
            x = rng.standard_normal() * math.pi / (2 * math.sqrt(kappa))
            slack = 2 * (x / math.pi) ** 2
        if abs(x) <= math.pi and rng.random() < math.exp(kappa * (math.cos(x) - 1 + slack)):
            return x


@hookimpl
def clic_plugins() -> Mapping[str, type[Kernel]]:
    return {"von_mises": VonMises}
