"""Draws from the prior, by the urn of Theorem 1."""

from typing import Any

import numpy as np

from clic.limits import MAX_ENTITIES, require_memory
from clic.partitions.labels import blocks, canonical
from clic.prior.settings import Margin, as_margins, as_rho, root_chances
from clic.validation import as_integer


def _founders(chances: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """(draw, item): item i founds a group with probability `chances[i]`, or joins a random earlier item's."""
    items = np.arange(len(chances))
    earlier = rng.integers(np.maximum(items, 1), size=(size, len(items)))
    links = np.where(rng.random(earlier.shape) < chances, items, earlier)
    while not np.array_equal(further := np.take_along_axis(links, links, axis=1), links):
        links = further
    return links


def _draw(size: int, n: int, rho: float, margins: list[Margin], rng: np.random.Generator) -> np.ndarray:
    roots = _founders(root_chances(n, rho), size, rng)
    # Each entity's root, numbered among the roots, which then go through one urn for each view.
    ranks = np.take_along_axis(np.cumsum(roots == np.arange(n), axis=1) - 1, roots, axis=1)
    views = []
    for gamma, components in margins:
        labels = _founders(root_chances(int(ranks.max()) + 1, gamma), size, rng)
        if components:  # A founder picks any component, occupied or not.
            labels = np.take_along_axis(rng.integers(components, size=labels.shape), labels, axis=1)
        views.append(canonical(np.take_along_axis(labels, ranks, axis=1)))
    return np.stack(views, axis=1)


def sample(
    n: int, rho: float, gammas: Any, components: Any = None, *, draws: int = 1000, seed: int | None = None
) -> np.ndarray:
    """Independent draws of the partitions of `n` entities, as labels (draw, view, entity).

    There are as many views as `gammas` or `components` has values, and two if both are single values.
    Clusters are numbered from 0 by first appearance.
    """
    n, draws = as_integer(n, "n", 1, MAX_ENTITIES), as_integer(draws, "draws")
    rho, margins = as_rho(rho), as_margins(gammas, components)
    rng = np.random.default_rng(None if seed is None else as_integer(seed, "seed", 0))
    size = n * (4 * draws * len(margins) + 64)
    require_memory(size, f"{draws:,} draws of {n:,} entities", "Lower draws= or n.")
    result = np.empty((draws, len(margins), n), np.int32)
    for rows in blocks(draws, n):
        result[rows] = _draw(rows.stop - rows.start, n, rho, margins, rng)
    return result
