"""Entities by component."""

import numpy as np

from clic.plugin import compiled


@compiled
def sort_by_label(labels: np.ndarray, components: int) -> tuple[np.ndarray, np.ndarray]:
    """`order[bounds[k] : bounds[k + 1]]` are the rows of component k."""
    # Four quarters take turns, each with its own counters: one counter would wait on its last increment.
    quarter, cursors = len(labels) // 4, np.zeros((4, components), np.uint32)
    bounds, order = np.zeros(components + 1, np.int64), np.empty(len(labels), np.int32)
    for i in range(quarter):
        for lane in range(4):
            cursors[lane, np.uint32(labels[np.uint64(lane * quarter + i)])] += 1
    for i in range(4 * quarter, len(labels)):
        cursors[3, labels[i]] += 1
    for k in range(components):
        bounds[k + 1] = bounds[k]
        for lane in range(4):
            count, cursors[lane, k] = cursors[lane, k], bounds[k + 1]
            bounds[k + 1] += count
    for i in range(quarter):
        for lane in range(4):
            row = np.uint64(lane * quarter + i)
            label = np.uint32(labels[row])
            place = cursors[lane, label]
            order[place], cursors[lane, label] = row, place + 1
    for i in range(4 * quarter, len(labels)):
        order[cursors[3, labels[i]]] = i
        cursors[3, labels[i]] += 1
    return order, bounds


@compiled
def occupied(bounds: np.ndarray) -> np.ndarray:
    """The components that have rows."""
    found, count = np.empty(len(bounds), np.int64), 0
    for k in range(len(bounds) - 1):
        found[count] = k
        count += bounds[k] < bounds[k + 1]
    return found[:count]


@compiled
def observed_rows(column: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Those of `rows` in which the column is not NaN."""
    found, count = np.empty(len(rows) + 1, np.int32), 0
    for row in rows:
        found[count] = row
        count += column[np.uint32(row)] == column[np.uint32(row)]
    return found[:count]


@compiled
def gather(column: np.ndarray, rows: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(rows)):
        out[i] = column[np.uint32(rows[i])]
