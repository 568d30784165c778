"""Entities by component, and the draw that all variable selection shares."""

import math
from typing import Any

import numpy as np
from numpy.random import Generator

from clic import ClicError
from clic.plugin import Fields, Parameter, as_number, compiled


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
def gather(column: np.ndarray, rows: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(rows)):
        out[i] = column[np.uint32(rows[i])]


def as_beta(value: Any, name: str) -> tuple[float, float]:
    if not isinstance(value, tuple | list) or len(value) != 2:
        raise ClicError(f"{name} must be the two shapes of a Beta prior, as in (1, 1), not {value!r}.")
    first, second = (as_number(each, f"Each of {name}", positive=True) for each in value)
    return first, second


def inclusion_parameter(select: bool, prior: tuple[float, float]) -> Parameter:
    return Parameter("column", start=1.0, report=select, prior_probability=prior[0] / sum(prior) if select else None)


@compiled
def draw_inclusion(data: Fields, params: Fields, j: int, included: float, log_factor: float, rng: Generator) -> float:
    """Draw column j's indicator, given its log Bayes factor and the `included` count, which it returns anew.

    The share of included columns has a Beta prior, which is integrated out.
    """
    others, prior = included - params.included[j], data.inclusion_prior
    log_odds = log_factor + math.log((prior[0] + others) / (prior[1] + len(params.included) - 1 - others))
    params.included[j] = rng.random() * (1 + math.exp(-log_odds)) < 1
    return others + params.included[j]


def draw_inclusion_prior(data: Fields, params: Fields, rng: Generator) -> np.ndarray:
    share = rng.beta(*data.inclusion_prior) if data.select else 1.0
    params.included = rng.random(len(params.included)) < share
    return params.included == 1
