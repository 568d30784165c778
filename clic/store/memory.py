"""Draws kept in memory."""

from typing import TYPE_CHECKING, Any

import numpy as np

from clic.store.combined import Retimed
from clic.store.header import Header, Source, as_slice, blocks, place

if TYPE_CHECKING:
    from clic.engine.chain import State
    from clic.engine.runner import Segment


class MemoryStore:
    """Each variable is one (chain, draw, ...) array, whose pages cost nothing until they are written."""

    def __init__(self, header: Header, widths: np.ndarray | None = None, capacity: int | None = None) -> None:
        self.header, self.counts = header, [0] * header.settings.chains
        self.widths = np.array([limit or 1 for limit in header.components]) if widths is None else widths
        self._room, self._capacity = self.widths, header.settings.draws if capacity is None else capacity
        self._arrays = {name: self._allocate(name) for name in header.layout.variables}
        self._states: dict[int, State | None] = {}

    @classmethod
    def copy_of(cls, source: Source) -> "MemoryStore":
        copy = cls(source.header, source.widths)
        copy.counts = list(source.counts)
        for chain, count in enumerate(source.counts):
            copy._states[chain] = source.state(chain)
            for name, array in copy._arrays.items():
                for draws in blocks(source, name, range(count)):
                    place(array[chain], draws.start, source.read(name, chain, draws))
        return copy

    def _allocate(self, name: str) -> np.ndarray:
        layout = self.header.layout
        return np.zeros(
            (len(self.counts), self._capacity, *layout.shape(name, self._room)), layout.variables[name].dtype
        )

    def append(self, chain: int, segment: "Segment") -> None:
        count = self.counts[chain]
        for block in segment.blocks:
            self._widen(block["n_components"].max(axis=0))
        for block in segment.blocks:
            for name, values in block.items():
                place(self._arrays[name][chain], count, values)
            count += len(block["rho"])
        self.counts[chain], self._states[chain] = count, segment.state  # Together, in case of a second Ctrl-C.

    def flush(self) -> None:
        """Nothing is held back."""

    def source(self) -> Source:
        return self

    def retime(self, header: Header) -> None:
        vars(self).update(vars(self.copy_of(Retimed(self, header))))  # In one step, in case of a second Ctrl-C.

    def finish(self, header: Header) -> None:
        self.header = header

    def _widen(self, needed: np.ndarray) -> None:
        self.widths = np.maximum(self.widths, needed)
        if (needed > self._room).any():
            self._room = np.where(needed > self._room, needed + needed // 4 + 2, self._room)
            for name, old in self._arrays.items():
                if old.shape[2:] != self.header.layout.shape(name, self._room):
                    self._arrays[name] = new = self._allocate(name)
                    for chain, count in enumerate(self.counts):
                        place(new[chain], 0, old[chain, :count])

    def array(self, name: str) -> np.ndarray:
        """A view of all the rows, written or not."""
        used: tuple[Any, ...] = (..., *map(slice, self.header.layout.shape(name, self.widths)))
        return self._arrays[name][used]

    def read(self, name: str, chain: int, draws: range, rest: tuple[slice, ...] = ()) -> np.ndarray:
        return self.array(name)[chain][(as_slice(draws), *rest)]

    def state(self, chain: int) -> "State | None":
        return self._states.get(chain)
