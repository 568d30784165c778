"""`Sample`: evenly spaced draws of all chains, end to end, as many as an analysis can afford."""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Self

import numpy as np

from clic.errors import ClicError
from clic.store.header import Source, as_slice, blocks, no_draws

if TYPE_CHECKING:
    from clic.compiled.bundle import Bundle
    from clic.model.part import Part

MOST_LABELS = 200_000_000  # of one view, that an analysis holds at once
_MOST_VALUES = 30_000_000  # of one parameter, read at once


def require_draws(source: Source) -> None:
    if min(source.counts) == 0:
        raise ClicError(no_draws(source))


class Derived(int):
    """The position, past the stored views, of labels that follow from theirs. It has no weights and no parameters.

    `labels_of` turns (draw, view, entity) labels into (draw, entity) ones.
    """

    labels_of: Callable[[np.ndarray, np.random.Generator], np.ndarray]

    def __new__(cls, position: int, labels_of: Callable[[np.ndarray, np.random.Generator], np.ndarray]) -> Self:
        self = super().__new__(cls, position)
        self.labels_of = labels_of
        return self


class Sample:
    def __init__(self, source: Source, most: float | None = None, chains: range | None = None) -> None:
        """At most `most` draws, or as many as `MOST_LABELS` allows; but at least one from each chain."""
        require_draws(source)
        self.source, self.layout = source, source.header.layout
        self.chains, available = chains or range(len(source.counts)), min(source.counts)
        most = MOST_LABELS / len(self.layout.coords["entity"]) if most is None else most
        self.draws = range(0, available, max(1, int(np.ceil(available * len(self.chains) / max(most, 1)))))

    def __len__(self) -> int:
        return len(self.chains) * len(self.draws)

    def thinned(self, most: float) -> "Sample":
        return Sample(self.source, min(most, len(self)), self.chains)

    def within(self, labels: int, fewest: int, most: int) -> "Sample":
        """As many draws as hold `labels` labels of one view, but from `fewest` to `most`."""
        return self.thinned(np.clip(labels / len(self.layout.coords["entity"]), fewest, most))

    def read(self, name: str, *rest: slice) -> np.ndarray:
        return np.concatenate([self.source.read(name, chain, self.draws, rest) for chain in self.chains])

    def labels(self, view: int, entities: np.ndarray | None = None) -> np.ndarray:
        """(draw, entity), for all entities or those at some positions."""
        size = len(self.layout.coords["entity"] if entities is None else entities)
        result = np.empty((len(self.chains), len(self.draws), size), np.int16)
        for row, chain in enumerate(self.chains):
            for rows in blocks(self.source, "labels", range(len(self.draws))):
                draws = self.draws[as_slice(rows)]
                if isinstance(view, Derived):
                    rng = np.random.default_rng([chain, draws.start])
                    values = view.labels_of(self.source.read("labels", chain, draws), rng)
                else:
                    values = self.source.read("labels", chain, draws, (slice(view, view + 1),))[:, 0]
                result[row, as_slice(rows)] = values if entities is None else values[:, entities]
        return result.reshape(-1, size)

    def weights(self, view: int) -> np.ndarray:
        about = ((name, variable.attrs) for name, variable in self.layout.variables.items())
        return self.read(next(name for name, attrs in about if attrs.get("view") == view and "part" not in attrs))

    def params(self, view: int, position: int, part: "Part") -> Iterator["Bundle"]:
        """Each draw's parameters of one part, on the kernel's own scale. Latent ones are left out."""
        from clic.compiled.bundle import Bundle

        stored = {
            str(variable.attrs["parameter"]): self.read(name)
            for name, variable in self.layout.variables.items()
            if (variable.attrs.get("view"), variable.attrs.get("part")) == (view, position)
        }
        for draw, count in enumerate(self.read("n_components")[:, view]):
            fields = {}
            for name, parameter in part.prepared.parameters.items():
                if parameter.axis == "entity":
                    fields[name] = np.zeros((0, *part.shape(name, count)[1:]))
                else:
                    value = stored[name][draw, :count] if parameter.axis else stored[name][draw]
                    fields[name] = (value - parameter.shift) / parameter.scale
            yield Bundle(fields)


def affordable(sample: Sample, view: int) -> Sample:
    """As many draws as the largest of the view's parameters allows."""
    layout, widths = sample.layout, sample.source.widths
    sizes = [
        np.prod(layout.shape(name, widths)) for name, each in layout.variables.items() if each.attrs.get("view") == view
    ]
    return sample.thinned(max(100, _MOST_VALUES / max(sizes)))
