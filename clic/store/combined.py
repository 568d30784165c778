"""Runs that are read through others: chosen chains and draws, a join, or a run under a longer warm-up or thin."""

import uuid
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from clic.errors import ClicError
from clic.model.rows import same_data
from clic.store.header import Header, Source, as_slice, empty_result, place, widths_of

if TYPE_CHECKING:
    from clic.engine.chain import State


class Combined:
    def __init__(self, chains: Sequence[tuple[Source, int]], draws: range) -> None:
        self._chains, self._draws = chains, draws
        self.counts = [len(draws)] * len(chains)
        self.widths = np.max([source.widths for source, _ in chains], axis=0)
        first = chains[0][0].header
        self.header = attrs.evolve(
            first,
            run_id=uuid.uuid4().hex,
            settings=attrs.evolve(
                first.settings,
                chains=len(chains),
                draws=len(draws),
                thin=first.settings.thin * draws.step,
                warmup=first.settings.warmup + first.settings.thin * draws.start,
            ),
            streams=[source.header.streams[chain] for source, chain in chains],
            resumable=False,
            budget=None,
        )

    def read(self, name: str, chain: int, draws: range, rest: tuple[slice, ...] = ()) -> np.ndarray:
        (source, own), result = self._chains[chain], empty_result(self, name, draws, rest)
        place(result, 0, source.read(name, own, self._draws[as_slice(draws)], rest))
        return result

    def state(self, chain: int) -> None:
        return None


def select(source: Source, chains: Any, draws: Any) -> Combined:
    every, kept = range(len(source.counts)), range(min(source.counts))
    try:
        picked = (
            list(every[chains])
            if isinstance(chains, slice)
            else [every[c] for c in np.atleast_1d(every if chains is None else chains)]
        )
    except (IndexError, TypeError, ValueError):
        picked = []
    if not picked or len(set(picked)) < len(picked):
        raise ClicError(f"chains must be different numbers from 0 to {every[-1]}, not {chains!r}.")
    try:
        chosen = kept if draws is None else kept[draws] if isinstance(draws, slice) else None
    except (TypeError, ValueError):
        chosen = None
    if not chosen or chosen.step < 0:
        raise ClicError(
            f"draws must be a forward slice of the {len(kept):,} draws, as in slice(100, None), not {draws!r}."
        )
    return Combined([(source, chain) for chain in picked], chosen)


def join(sources: Sequence[Source]) -> Combined:
    if not sources:
        raise ClicError("join needs at least one fit.")
    first, count = sources[0].header, min(sources[0].counts)
    for number, source in enumerate(sources[1:], 2):
        header = source.header
        if header.chosen_model != first.chosen_model or header.layout.variables != first.layout.variables:
            raise ClicError(f"Fit {number} has another model than the first, so their chains cannot be joined.")
        for view, table in first.tables.items():
            if not same_data(table, header.tables[view]):
                raise ClicError(f"Fit {number} has other data or entities than the first in view {view!r}.")
        if (header.approximate or first.approximate) and header.schedule != first.schedule:
            raise ClicError(f"Fit {number} and the first sample different distributions: one schedule is approximate.")
        if min(source.counts) != count:
            raise ClicError(
                f"Fit {number} has {min(source.counts):,} draws a chain and the first has {count:,}. "
                "Cut them to one length with fit.select(draws=slice(...)), or extend the shorter."
            )
    streams = [tuple(stream) for source in sources for stream in source.header.streams]
    if len(set(streams)) < len(streams):
        raise ClicError("Two of the fits have the same seed, so their chains repeat each other. Use different seeds.")
    return Combined([(source, chain) for source in sources for chain in range(len(source.counts))], range(count))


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
        self.widths = widths_of(source, self._kept)

    def read(self, name: str, chain: int, draws: range, rest: tuple[slice, ...] = ()) -> np.ndarray:
        values = self._source.read(name, chain, self._kept[chain][as_slice(draws)], rest)
        return values[(slice(None), *map(slice, empty_result(self, name, range(0), rest).shape[1:]))]

    def state(self, chain: int) -> "State | None":
        return self._source.state(chain)
