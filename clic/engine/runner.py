"""Advance one chain by a short stretch, and hand back its draws and its state."""

import threading
import time
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from clic.compiled.bundle import Bundle
from clic.engine.chain import Chain, State
from clic.engine.layout import Layout

Draws = dict[str, np.ndarray]  # by the layout's names, each with a leading draw axis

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
        self.chain.run(self._no_draws, until)

    @cached_property
    def _no_draws(self) -> Bundle:
        widths = np.ones_like(self.chain.fields.components)
        return self._buffer(self._allocate(1, widths), widths)

    def _allocate(self, rows: int, widths: np.ndarray) -> Draws:
        variables = self.layout.variables
        return {
            name: np.zeros((rows, *self.layout.shape(name, widths)), each.dtype) for name, each in variables.items()
        }

    def _run_block(self, until: int) -> Draws | None:
        chain, fields = self.chain, self.chain.fields
        widths = np.minimum(fields.components + _SPARE_COMPONENTS, fields.capacity)
        most = max(1, _BLOCK_BYTES // self.layout.draw_bytes(widths))
        until = min(until, max(chain.sweeps, int(fields.warmup)) + most * int(fields.thin))
        rows = 1 + max(0, until - max(chain.sweeps, int(fields.warmup))) // int(fields.thin) + int(fields.draw_due)
        block = self._allocate(rows, widths)
        buffer = self._buffer(block, widths)
        chain.run(buffer, until)
        return self._finish(block, int(buffer.count)) if buffer.count else None

    def _buffer(self, block: Draws, widths: np.ndarray) -> Bundle:
        """The block as `record` knows it."""
        copies = []
        for name, variable in self.layout.variables.items():
            if (v := variable.attrs.get("view")) is not None:
                source = self.chain.fields.weights[v]
                if "part" in variable.attrs:
                    source = self.chain.parts[v][variable.attrs["part"]].arrays[variable.attrs["parameter"]]
                per_component = self.layout.component_dims[v] in variable.dims
                width = source[0].size if per_component else source.size
                copies.append((source.ctypes.data, block[name].ctypes.data, width, v if per_component else -1))
        names = ("labels", "rho", "gamma", "n_clusters", "n_components", "lp", "rand", "ari")
        fields = {name: block.get(name, np.zeros((0, 0))) for name in names}
        return Bundle(fields | {"copies": np.array(copies, np.int64), "components": widths, "count": 0})

    def _finish(self, block: Draws, count: int) -> Draws:
        """Trim the block, put parameters in the user's units, and add the TARI."""
        used = block["n_components"][:count]
        widths, finished = used.max(axis=0), {}
        for name, variable in self.layout.variables.items():
            values = block[name][(slice(count), *map(slice, self.layout.shape(name, widths)))]
            if "part" in variable.attrs:
                v = variable.attrs["view"]
                parameter = self.chain.parts[v][variable.attrs["part"]].parameters[variable.attrs["parameter"]]
                values = values * parameter.scale + parameter.shift
                if parameter.axis == "component":
                    values[np.arange(widths[v]) >= used[:, v, None]] = 0.0
            finished[name] = values
        if "tari" in finished:
            first, second = (
                finished["gamma"][:, list(v)] for v in zip(*combinations(range(len(widths)), 2), strict=True)
            )
            # 1 - tau0 = (gamma_1 + gamma_2) / ((1 + gamma_1) (1 + gamma_2))
            finished["tari"] = 1 - (1 - finished["rand"]) * (1 + first) * (1 + second) / (first + second)
        return finished
