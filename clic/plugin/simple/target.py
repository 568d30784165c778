"""The conditional posterior of some of a `SimpleKernel`'s parameters, as a density of their scores."""

from typing import NamedTuple

import numpy as np

from clic.compiled.jit import compiled
from clic.compiled.maths import total
from clic.compiled.random import keyed_uniform
from clic.plugin.kernel import Fields
from clic.plugin.simple.likelihood import block_size, log_likelihoods
from clic.plugin.simple.priors import log_prior_of, to_stored, to_value


class Target(NamedTuple):
    """Prior times likelihood^power, for one component's parameters or for the shared ones. Units are independent.

    Attributes:
        rows, bounds: `rows[bounds[g] : bounds[g + 1]]` are the entities of group g.
        values: the (group, unit, parameter) values of the parameters that are held fixed.
        first, size: which parameters vary.
    """

    rows: np.ndarray
    bounds: np.ndarray
    values: np.ndarray
    first: int
    size: int


@compiled
def log_target(data: Fields, target: Target, units: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """At (unit, point, varying parameter) scores."""
    points, width, first = scores.shape[1], target.values.shape[2], target.first
    out, values = np.zeros((len(units), points)), np.empty((len(units), points, width))
    for place in range(len(units)):
        for point in range(points):
            for j in range(first, first + target.size):
                unit, score = units[place], scores[place, point, j - first]
                out[place, point] += log_prior_of(data, unit, j, score)
                values[place, point, j] = to_value(data, unit, j, to_stored(data, unit, j, score))
    for group in range(len(target.values)):
        for j in range(width):
            if not first <= j < first + target.size:
                for place in range(len(units)):
                    for point in range(points):
                        values[place, point, j] = target.values[group, units[place], j]
        stop, block = target.bounds[group + 1], block_size(values)
        for start in range(target.bounds[group], stop, block):
            terms = log_likelihoods(data, target.rows[start : min(start + block, stop)], units, values)
            for place in range(len(units)):
                for point in range(points):
                    out[place, point] += data.power * total(terms[place, point])
    return out


@compiled
def observed_counts(data: Fields, target: Target) -> np.ndarray:
    """For each unit, how many of the target's entities have a value."""
    counts = np.zeros(len(data.seen))
    for unit in range(len(counts)):
        seen, count = data.seen[unit], 0
        for row in target.rows:
            count += seen[np.uint32(row)]
        counts[unit] = count
    return counts


@compiled
def thinned(target: Target, size: int) -> Target:
    """The target with about `size` of its entities, chosen by their numbers alone and not by their order."""
    rows, bounds = np.empty(len(target.rows) + 1, np.int32), np.zeros(len(target.bounds), np.int64)
    share, count = size / len(target.rows), 0
    for group in range(len(target.values)):
        for i in range(target.bounds[group], target.bounds[group + 1]):
            rows[count] = target.rows[i]
            count += keyed_uniform(1, target.rows[i]) < share
        bounds[group + 1] = count
    return Target(rows[:count], bounds, target.values, target.first, target.size)
