"""A private, running count of the occupied cells, for steps that move one entity at a time in all views.

A cell is a row of `places`, which holds its component in each view as a row of the stacked likelihoods.
"""

import numpy as np

from clic.plugin import compiled
from clic.plugin.engine import ChainState, likelihoods


@compiled
def view_offsets(chain: ChainState) -> np.ndarray:
    """Where each view's components begin in the stacked likelihoods, and their total."""
    offsets = np.zeros(len(chain.components) + 1, np.int64)
    for v in range(len(chain.components)):
        offsets[v + 1] = offsets[v] + chain.components[v]
    return offsets


@compiled
def stacked_likelihoods(chain: ChainState, offsets: np.ndarray, rows: np.ndarray) -> np.ndarray:
    stacked = np.empty((offsets[-1], len(rows)))
    for v in range(len(offsets) - 1):
        likelihoods(chain, v, rows, stacked[offsets[v] : offsets[v + 1]])
    return stacked


@compiled
def copy_cells(chain: ChainState, offsets: np.ndarray, places: np.ndarray, counts: np.ndarray) -> int:
    for cell in range(chain.n_cells):
        counts[cell] = chain.cell_counts[cell]
        for v in range(len(offsets) - 1):
            places[cell, v] = offsets[v] + chain.cell_labels[v, cell]
    return chain.n_cells


@compiled
def find_cell(places: np.ndarray, counts: np.ndarray, cells: int) -> int:
    """The row of the cell that is written in the spare row `cells`; a new cell takes an empty row if it can."""
    chosen = cells
    for cell in range(cells):
        differences = 0
        for v in range(places.shape[1]):
            differences += places[cell, v] != places[cells, v]
        if differences == 0:
            return cell
        if counts[cell] == 0:
            chosen = cell
    for v in range(places.shape[1]):
        places[chosen, v] = places[cells, v]
    counts[chosen] = 0
    return chosen


def scratch(n: int, views: int) -> dict[str, np.ndarray]:
    return {
        "places": np.zeros((n + 1, views), np.uint32),
        "counts": np.zeros(n + 1),
        "totals": np.zeros(n + 1),
    }
