"""Advance one chain by a short stretch, and hand back its draws and its state."""

import threading
import time
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from clic.compiled.bundle import Bundle
from clic.compiled.links import link_copy, link_table
from clic.engine.chain import Chain, State
from clic.engine.layout import Layout

# A block of draws: the memory that `record` fills, and its form for the store.

Draws = dict[str, np.ndarray]  # by the layout's names, each with a leading draw axis

_RECORDED = ("labels", "rho", "edge_rho", "gamma", "n_clusters", "n_components", "lp", "rand", "ari")


class Block:
    """Room for `rows` draws of at most `widths` components in each of the chain's views.

    `fields` is what `record` knows as `draws`.
    """

    def __init__(self, chain: Chain, layout: Layout, rows: int, widths: np.ndarray) -> None:
        self._chain, self._layout = chain, layout
        self._arrays = arrays = {
            name: np.zeros((rows, *layout.shape(name, widths[chain.places])), each.dtype)
            for name, each in layout.variables.items()
        }
        copies, views = [], []
        for name, variable in layout.variables.items():
            if (v := variable.attrs.get("view")) is not None:
                source = chain.fields.weights[chain.places[v]]
                if "part" in variable.attrs:
                    source = chain.by_view[v][variable.attrs["part"]].arrays[variable.attrs["parameter"]]
                copies.append(link_copy(source, arrays[name]))
                views.append(chain.places[v] if layout.component_dims[v] in variable.dims else -1)
        self.fields = Bundle(
            {name: arrays.get(name, np.zeros((0, 0))) for name in _RECORDED}
            | {"copies": link_table(copies), "copied_views": np.array(views), "components": widths, "count": 0}
        )

    def finish(self) -> Draws | None:
        """The draws made, if any, with parameters in the user's units and with the TARI."""
        if not (count := int(self.fields.count)):
            return None
        if self._chain.plan is not self._chain.whole:
            self._share()
        used = self._arrays["n_components"][:count]
        widths, finished = used.max(axis=0), {}
        for name, variable in self._layout.variables.items():
            values = self._arrays[name][(slice(count), *map(slice, self._layout.shape(name, widths)))]
            if "part" in variable.attrs:
                v = variable.attrs["view"]
                parameter = self._chain.by_view[v][variable.attrs["part"]].parameters[variable.attrs["parameter"]]
                values = values * parameter.scale + parameter.shift
                if parameter.axis == "component":
                    values[np.arange(widths[v]) >= used[:, v, None]] = 0.0
            finished[name] = values
        if "tari" in finished:
            numbers = np.where(self._chain.fields.fixed[self._chain.places], widths, np.inf)
            _add_tari(finished, numbers)
        return finished

    def _share(self) -> None:
        """Give every view what was recorded of the one partition. That is the limit in which rho is 0."""
        for name in ("labels", "gamma", "n_clusters", "n_components"):
            self._arrays[name][:, 1:] = self._arrays[name][:, :1]
        for name, value in (("rho", 0.0), ("rand", 1.0), ("ari", 1.0)):
            self._arrays[name][:] = value


def _add_tari(draws: Draws, numbers: np.ndarray) -> None:
    """`numbers` has each view's set number of clusters, or infinity. No agreement with a lone cluster is defined."""
    u, v = map(list, zip(*combinations(range(len(numbers)), 2), strict=True))
    apart, together = draws["gamma"] * (1 - 1 / numbers), 1 + draws["gamma"] / numbers  # as odds, for two roots
    chance = apart[:, u] * together[:, v] + apart[:, v] * together[:, u]  # 1 - tau0, but for the factors below
    undefined = (numbers[u] == 1) | (numbers[v] == 1)
    scaled = (1 - draws["rand"]) * (1 + draws["gamma"][:, u]) * (1 + draws["gamma"][:, v])
    draws["tari"] = 1 - scaled / np.where(undefined, np.nan, chance)
    draws["ari"][:, undefined] = np.nan


# Stretches of sweeps.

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
