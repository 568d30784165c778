"""Hellinger distances between each draw's components, for losses such as FOLD."""

import numpy as np

from clic.compiled.bundle import Bundle
from clic.model.part import Part
from clic.plugin.kernel import can
from clic.results.sample import Sample


def component_distances(sample: Sample, view: int, parts: list[Part]) -> np.ndarray:
    """(draw, component, component). Parts are independent, so their affinities 1 - H^2 multiply."""
    width = int(sample.source.widths[view])
    affinity = np.ones((len(sample), width, width))
    for position, part in enumerate(parts):
        if not can(part.kernel, "distances"):
            raise part.table.error(
                f"this loss needs distances between components, which {type(part.kernel).__name__} does not "
                'give. Use another loss, such as "vi".'
            )
        data = Bundle(part.prepared.data)
        for own, params in zip(affinity, sample.params(view, position, part), strict=True):
            distances = part.kernel.distances(data, params)
            own[: len(distances), : len(distances)] *= 1 - distances**2
    affinity[:, range(width), range(width)] = 1.0
    return np.sqrt(np.clip(1 - (affinity + affinity.mT) / 2, 0, 1))
