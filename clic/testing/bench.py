"""A kernel on a small table, driven from Python.

No data can be simulated from a likelihood that is raised to a power. But m identical copies of an entity, each at
the power 1/m, have exactly the likelihood of one. So a bench shows a tempered kernel each entity m times, under
one label, and every test of the ordinary posterior applies as it is.
"""

import attrs
import numpy as np
from numpy.random import Generator

from clic.engine.binding import BoundPart
from clic.model.part import Part, make_part
from clic.plugin import Move
from clic.testing.common import require

# Uneven, so that components are often empty or nearly so, where a wrong prior or evidence shows most.
WEIGHTS = np.array([0.75, 0.18, 0.07])
COMPONENTS = len(WEIGHTS)
POWER = 1 / 3  # Unlike 1/2, it differs from 1 - power.
_BOUNDS = np.cumsum(WEIGHTS)[:-1]


class Bench(BoundPart):
    """`rows` and `labels` are those of the n distinct entities, and `table` is their table."""

    def __init__(self, part: Part) -> None:
        self.table, self.n, self.copies = part.table, part.table.shape[0], round(1 / part.table.power)
        self.rows = np.arange(self.n, dtype=np.int32)
        self._entity_of = np.tile(self.rows, self.copies)
        self._all_rows = np.arange(len(self._entity_of), dtype=np.int32)
        repeated = attrs.evolve(part.table.take(self._entity_of), fitted=part.table.fitted)
        super().__init__(make_part(part.kernel, repeated) if self.copies > 1 else part, COMPONENTS)
        self.reset()
        settings = ["power=1/3"] * (self.copies > 1) + ["adjust"] * bool(part.table.adjust.shape[1])
        self.name = type(part.kernel).__name__ + (f"({', '.join(settings)})" if settings else "")
        self.labels = np.zeros(self.n, np.int32)
        self.values = self._with_components(slice(COMPONENTS))
        self.free = [name for name in self.per_component if np.any(self.parameters[name].free)]
        self.shared = [name for name, parameter in self.parameters.items() if parameter.axis is None]
        self.latent = [name for name, parameter in self.parameters.items() if parameter.axis == "entity"]
        self._repeated = self._find_repeated(part) if self.copies > 1 else {}

    def _find_repeated(self, single: Part) -> dict[str, np.ndarray]:
        """Each field that holds the entities' copies one after another, as a view whose first axis is the copy."""
        found = {f"params.{name}": self.values[name].reshape(self.copies, -1) for name in self.latent}
        for name, value in single.prepared.data.items():
            field, shape = getattr(self.data, name), np.shape(value)
            for axis, length in enumerate(shape):
                if field.shape == (*shape[:axis], self.copies * length, *shape[axis + 1 :]):
                    blocks = np.moveaxis(field.reshape(*shape[:axis], self.copies, *shape[axis:]), axis, 0)
                    if np.allclose(blocks, blocks[0], equal_nan=True):
                        found[name] = blocks
        return found

    def densities(self, rows: np.ndarray | None = None) -> np.ndarray:
        rows = self.rows if rows is None else rows
        out = np.full((COMPONENTS, len(rows)), np.nan)
        self.call("log_density", rows, out)
        return out

    def members(self, k: int) -> np.ndarray:
        """The rows of component k, as the kernel must be given them."""
        return self.rows_of(self.labels == k)

    def rows_of(self, chosen: np.ndarray) -> np.ndarray:
        """Every copy of the entities that are flagged."""
        return self._all_rows[chosen[self._entity_of]]

    def all_labels(self) -> np.ndarray:
        return self.labels[self._entity_of]

    def snapshot(self) -> dict[str, np.ndarray]:
        return {name: value.copy() for name, value in self.values.items()}

    def observations(self) -> dict[str, np.ndarray]:
        names = [name for name, value in self.part.prepared.data.items() if not isinstance(value, Move)]
        return {name: np.array(getattr(self.data, name)) for name in names}

    def restore(self, values: dict[str, np.ndarray]) -> None:
        for name, value in values.items():
            self.values[name][...] = value

    def spoil(self) -> None:
        """Put NaN where `update` may not read: in latent parameters and in empty components."""
        for name in self.latent:
            self.arrays[name][...] = np.nan
        for name in self.per_component:
            self.values[name][np.bincount(self.labels, minlength=COMPONENTS) == 0] = np.nan

    def update(self, rng: Generator) -> None:
        self.call("update", self.all_labels(), rng)

    def draw_data(self, rng: Generator) -> None:
        self.call("draw_data", self.all_labels(), rng)
        for blocks in self._repeated.values():
            blocks[1:] = blocks[0]

    def simulate(self, rng: Generator, labels: np.ndarray | None = None) -> None:
        """Parameters, labels unless they are given, and data, from their joint distribution."""
        self.call("draw_prior", rng)
        self.labels[:] = np.searchsorted(_BOUNDS, rng.random(self.n), side="right") if labels is None else labels
        self.draw_data(rng)

    def simulate_with_latents(self, rng: Generator, labels: np.ndarray | None = None) -> None:
        """Under a power, latent parameters have a distribution of the kernel's own: only `update` draws from it."""
        self.simulate(rng, labels)
        if self.latent and self.copies > 1:
            self.update(rng)

    def require_repeatable(self, rng: Generator) -> None:
        """The copies can be kept identical only if what `draw_data` writes is laid out by entity."""
        before = self.observations()
        self.simulate(rng)
        for name, value in self.observations().items():
            require(
                self.copies == 1 or name in self._repeated or np.array_equal(value, before[name], equal_nan=True),
                f"{self.name}: a power is checked on repeated entities, so each field that draw_data writes needs an "
                f"axis that follows the table's rows. data.{name} has none: compute it where it is used.",
            )
