"""A kernel on a small table, driven from Python."""

import numpy as np
from numpy.random import Generator

from clic.engine.binding import BoundPart
from clic.model.part import Part

# Uneven, so that components are often empty or nearly so, where a wrong prior or evidence shows most.
WEIGHTS = np.array([0.75, 0.18, 0.07])
COMPONENTS = len(WEIGHTS)
_BOUNDS = np.cumsum(WEIGHTS)[:-1]


class Bench(BoundPart):
    def __init__(self, part: Part) -> None:
        super().__init__(part, COMPONENTS)
        self.reset()
        self.name, self.n = type(part.kernel).__name__, len(part.table.values)
        self.rows = np.arange(self.n, dtype=np.int32)
        self.labels = np.zeros(self.n, np.int32)
        self.values = self._with_components(slice(COMPONENTS))
        self.free = [name for name in self.per_component if np.any(self.parameters[name].free)]

    def densities(self, rows: np.ndarray | None = None) -> np.ndarray:
        rows = self.rows if rows is None else rows
        out = np.full((COMPONENTS, len(rows)), np.nan)
        self.call("log_density", rows, out)
        return out

    def members(self, k: int) -> np.ndarray:
        return self.rows[self.labels == k]

    def snapshot(self) -> dict[str, np.ndarray]:
        return {name: value.copy() for name, value in self.values.items()}

    def restore(self, values: dict[str, np.ndarray]) -> None:
        for name, value in values.items():
            self.values[name][...] = value

    def spoil(self) -> None:
        """Put NaN where `update` may not read: in latent parameters and in empty components."""
        empty = np.flatnonzero(np.bincount(self.labels, minlength=COMPONENTS) == 0)
        for name, parameter in self.parameters.items():
            if parameter.axis:
                self.arrays[name][empty if parameter.axis == "component" else self.rows] = np.nan

    def simulate(self, rng: Generator) -> None:
        """Parameters, labels and data from their joint distribution."""
        self.call("draw_prior", rng)
        self.labels[:] = np.searchsorted(_BOUNDS, rng.random(self.n), side="right")
        self.call("draw_data", self.labels, rng)
