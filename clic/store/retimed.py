"""A run as it would stand had it been given a longer warm-up or a larger thin from the start."""

import uuid
from typing import TYPE_CHECKING

import attrs
import numpy as np

from clic.errors import ClicError
from clic.store.header import Header, Source, as_slice, empty_result

if TYPE_CHECKING:
    from clic.engine.chain import State


class Retimed:
    """The chains' states are `source`'s, and the draws are those of its draws that `header` would have kept."""

    def __init__(self, source: Source, header: Header) -> None:
        old, new = source.header.settings, header.settings
        self._source, self.header = source, attrs.evolve(header, run_id=uuid.uuid4().hex)
        states = [source.state(chain) for chain in range(old.chains)]
        self.counts = [new.draws_at(state) if state else 0 for state in states]
        first, offset = divmod(new.warmup + new.thin - old.warmup, old.thin)
        step, leftover = divmod(new.thin, old.thin)
        if max(self.counts) and (first < 1 or offset or leftover):
            raise ClicError(
                f"warmup={new.warmup} and thin={new.thin} would need draws that the run did not keep: it has "
                f"warmup={old.warmup} and thin={old.thin}. Raise each by a multiple of {old.thin}."
            )
        self._kept = [range(first - 1, first - 1 + count * step, max(step, 1)) for count in self.counts]
        used = [source.read("n_components", chain, kept) for chain, kept in enumerate(self._kept)]
        self.widths = np.max([[limit or 1 for limit in header.components], *np.concatenate(used)], axis=0)

    def read(self, name: str, chain: int, draws: range, rest: tuple[slice, ...] = ()) -> np.ndarray:
        values = self._source.read(name, chain, self._kept[chain][as_slice(draws)], rest)
        return values[(slice(None), *map(slice, empty_result(self, name, range(0), rest).shape[1:]))]

    def state(self, chain: int) -> "State | None":
        return self._source.state(chain)
