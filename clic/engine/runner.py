"""Advance one chain by a short stretch, and hand back its draws and its state."""

import threading
import time
from functools import cached_property
from typing import NamedTuple

import numpy as np

from clic.engine.blocks import Block, Draws
from clic.engine.chain import Chain, State
from clic.engine.layout import Layout

_BLOCK_BYTES = 16_000_000
_CALL_SECONDS = 0.1
_SPARE_COMPONENTS = 8


class Segment(NamedTuple):
    """Blocks of consecutive draws, and the state after the last."""

    blocks: list[Draws]
    state: State


class Runner:
    def __init__(self, chain: Chain, layout: Layout) -> None:
        self.chain, self.layout = chain, layout
        self._sweeps_per_call = 1

    def advance(self, until: int, seconds: float, stop: threading.Event | None = None) -> Segment:
        """Sweep towards `until` for about `seconds`, or less if the draws grow large."""
        chain, blocks, size = self.chain, [], 0
        deadline = time.monotonic() + seconds
        while chain.fields.draw_due or chain.sweeps < until:
            began, before = time.monotonic(), chain.sweeps
            if block := self._run_block(min(until, before + self._sweeps_per_call)):
                blocks.append(block)
                size += sum(array.nbytes for array in block.values())
            now = time.monotonic()
            pace = (chain.sweeps - before) * _CALL_SECONDS / max(now - began, 1e-6)
            self._sweeps_per_call = max(1, min(int(pace), 16 * self._sweeps_per_call))
            enough = now > deadline or size > 2 * _BLOCK_BYTES or (stop is not None and stop.is_set())
            if enough and not chain.fields.draw_due:
                break
        return Segment(blocks, chain.save())

    def skip(self, until: int) -> None:
        """Sweep to `until`, which must lie within the warm-up, in one call."""
        self.chain.run(self._no_draws.fields, until)

    @cached_property
    def _no_draws(self) -> Block:
        return Block(self.chain, self.layout, 1, np.ones_like(self.chain.fields.components))

    def _run_block(self, until: int) -> Draws | None:
        chain, fields = self.chain, self.chain.fields
        widths = np.minimum(fields.components + _SPARE_COMPONENTS, fields.capacity)
        most = max(1, _BLOCK_BYTES // self.layout.draw_bytes(widths[chain.places]))
        until = min(until, max(chain.sweeps, int(fields.warmup)) + most * int(fields.thin))
        rows = 1 + max(0, until - max(chain.sweeps, int(fields.warmup))) // int(fields.thin) + int(fields.draw_due)
        block = Block(chain, self.layout, rows, widths)
        chain.run(block.fields, until)
        return block.finish()
