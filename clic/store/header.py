"""All that is known of a run before its first draw, and the way in which its draws are read."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal, Protocol

import attrs
import numpy as np

from clic.engine.layout import Layout

if TYPE_CHECKING:
    from clic.engine.chain import State
    from clic.plugin import Table


@attrs.frozen
class Settings:
    """The arguments of `clic.sample` that decide the draws."""

    draws: int
    warmup: int
    thin: int
    chains: int
    seed: int

    @property
    def sweeps(self) -> int:
        return self.warmup + self.draws * self.thin

    def draws_at(self, state: "State") -> int:
        """How many draws a chain in this state has made."""
        return max(0, int(state["sweeps"]) - self.warmup) // self.thin


@attrs.frozen
class Budget:
    """Of a run that goes on in rounds until its chains agree. `Settings` then describes the latest round.

    Attributes:
        max_sweeps: the most that a chain may make.
        grows: which of "warmup" and "thin" a round may lengthen.
        outcome: why the run ended, or None while another round may follow.
    """

    max_sweeps: int
    grows: tuple[str, ...]
    outcome: Literal["agreed", "spent"] | None = None


@attrs.frozen(eq=False)
class Header:
    """Configs are kept in their JSON form, so that a header needs no plugin.

    Attributes:
        model: the model as the user gave it.
        chosen_model: the same with every kernel chosen; it is what runs.
        descriptions: the same in words: "rho", "dependence", "schedule", and under "kernels" each view's.
            Under "without_large_moves" are the views whose labels only move one entity at a time, and
            "one_partition" says whether all views share theirs.
        start: by the view's position, the labels that the user gave, or (chain, entity) labels that the run found.
        streams: for each chain, its seed and its number under that seed.
        resumable: False for a selection or a join, whose chains have no state to go on from.
        budget: None if the lengths are fixed.
        input_name: the name of the data's file, or the kind of object that they came in.
        pending: whether the run has still to choose its clusters, its power or its starts. It then has no draws.
        choice: what those choices rested on; docs/format.md lists its keys.
        cluster_names: by view and name, the positions of some entities of the cluster that has the name.
    """

    run_id: str
    model: Any
    chosen_model: Any
    schedule: Any
    settings: Settings
    descriptions: dict[str, Any]
    approximate: bool
    notes: list[str]
    versions: dict[str, str]
    streams: list[list[int]]
    resumable: bool
    layout: Layout
    tables: dict[str, "Table"]
    start: dict[int, np.ndarray]
    budget: Budget | None = None
    input_name: str | None = None
    pending: bool = False
    choice: dict[str, Any] = attrs.field(factory=dict)
    cluster_names: dict[str, dict[str, list[int]]] = attrs.field(factory=dict)

    @property
    def open_ended(self) -> bool:
        """Whether another round may follow this one."""
        return self.budget is not None and self.budget.outcome is None

    @property
    def components(self) -> list[int | None]:
        """Each view's limit."""
        return [view["settings"]["components"] for _, view in self.chosen_model["settings"]["views"]["items"]]

    def with_draws(self, draws: int) -> "Header":
        return attrs.evolve(self, settings=attrs.evolve(self.settings, draws=draws))


class Source(Protocol):
    """A run's draws. `counts` has each chain's number of them, and `widths` each view's stored components."""

    header: Header
    counts: list[int]
    widths: np.ndarray

    def read(self, name: str, chain: int, draws: range, rest: tuple[slice, ...] = ()) -> np.ndarray:
        """Some draws of a variable; `rest` slices its own dimensions."""

    def state(self, chain: int) -> "State | None":
        """The state after the chain's last draw, if it has one."""


def is_finished(source: Source) -> bool:
    return min(source.counts) == source.header.settings.draws and not source.header.open_ended


def no_draws(source: Source) -> str:
    """Why `source` has none."""
    return (
        getattr(source, "loss", None)
        or "This run has no draws yet: it stopped during warm-up. clic.resume goes on with it."
    )


def widths_of(source: Source, draws: Sequence[range]) -> np.ndarray:
    """The `widths` of a run that had made only these draws of each chain."""
    used = [source.read("n_components", chain, own) for chain, own in enumerate(draws)]
    return np.max([[limit or 1 for limit in source.header.components], *np.concatenate(used)], axis=0)


def as_slice(draws: range, first: int = 0) -> slice:
    """`draws` as a slice of an array that begins at draw `first`."""
    return slice(draws[0] - first, draws[-1] - first + 1, draws.step) if draws else slice(0, 0)


def empty_result(source: Source, name: str, draws: range, rest: tuple[slice, ...]) -> np.ndarray:
    """Zeros in the shape that `read` must return."""
    layout = source.header.layout
    shape = layout.shape(name, source.widths)
    sliced = [len(range(size)[each]) for size, each in zip(shape, rest, strict=False)]
    return np.zeros((len(draws), *sliced, *shape[len(rest) :]), layout.variables[name].dtype)


def place(target: np.ndarray, first: int, values: np.ndarray) -> None:
    """Copy draws, which may have fewer components than `target`, into its rows from `first` on."""
    target[(slice(first, first + len(values)), *map(slice, values.shape[1:]))] = values


def blocks(source: Source, name: str, draws: range) -> list[range]:
    """`draws` in runs that are small enough to hold at once, for one variable."""
    size = max(1, 32_000_000 // max(1, empty_result(source, name, range(1), ()).nbytes))
    return [draws[first : first + size] for first in range(0, len(draws), size)]
