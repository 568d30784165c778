"""The conformance check for authors of losses."""

import itertools
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from clic.errors import ClicError
from clic.partitions import estimate, expected_loss
from clic.partitions.objective import Formula, mean_distances
from clic.plugin.loss import Loss
from clic.plugin.registry import resolve
from clic.testing.common import require

_TOLERANCE = 1e-9
_COMPONENTS = 4


def _partitions(n: int) -> list[list[int]]:
    found = [[0]]
    for _ in range(n - 1):
        found = [[*labels, label] for labels in found for label in range(max(labels) + 2)]
    return found


def _problem(n: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """A few draws, and distances between components that lie on a line."""
    places = rng.random((6, _COMPONENTS, 1))
    return rng.integers(_COMPONENTS, size=(6, n)), np.abs(places - places.transpose(0, 2, 1))


def _check_config(loss: Loss, rng: np.random.Generator) -> None:
    cls: Any = type(loss)
    require(attrs.has(cls), "it must be an attrs class: decorate it with @attrs.frozen.")
    for field in attrs.fields(cls):
        try:
            setattr(loss, field.name, getattr(loss, field.name))
        except AttributeError:
            continue
        raise AssertionError(f"its field {field.name} can be changed: decorate the class with @attrs.frozen.")


def _check_values(loss: Loss, rng: np.random.Generator) -> None:
    """Every pair of partitions of up to four entities, the trivial ones included, and some larger ones."""
    groups = [_partitions(n) for n in range(1, 5)] + [rng.integers(5, size=(3, 200)).tolist()]
    for draw, partition in (pair for group in groups for pair in itertools.product(group, repeat=2)):
        value = expected_loss(partition, [draw], loss)
        case = f"the draw {draw} and the estimate {partition}" if len(draw) < 10 else "two large partitions"
        require(value >= -_TOLERANCE, f"a loss must not be negative, but it is {value:.6g} for {case}.")
        if draw == partition:
            require(value <= _TOLERANCE, f"equal partitions must have no loss, but it is {value:.6g} for {case}.")


def _check_combine(loss: Loss, rng: np.random.Generator) -> None:
    n = 30
    formula = Formula(loss, n)
    draws, partitions = rng.integers(rng.integers(2, 9, size=(2, 20, 1)), size=(2, 20, n))
    sums = np.array(
        [
            [formula.terms[np.bincount(row)].sum() for row in rows]
            for rows in (draws, partitions, draws * n + partitions)
        ]
    )
    values = formula.combine(*sums)
    require(
        np.allclose(values, [formula.combine(*one) for one in sums.T], rtol=0, atol=_TOLERANCE),
        "combine must treat each table on its own: out[i] depends only on rows[i], columns[i] and cells[i].",
    )
    given = sums.copy()
    formula.call(*given, np.empty(len(values)))
    require(np.array_equal(given, sums), "combine must not change rows, columns or cells.")
    if loss.linear:
        try:
            linear = np.allclose(formula.combine(*np.eye(3)) @ sums, values, rtol=0, atol=_TOLERANCE)
        except ClicError:
            linear = False
        require(linear, "it sets linear = True, but combine is not a weighted sum of its three arguments.")


def _check_pair_costs(loss: Loss, rng: np.random.Generator) -> None:
    distances = mean_distances(*_problem(8, rng))
    for costs in loss.pair_costs(distances):
        require(np.shape(costs) == distances.shape, "pair_costs must return two (entity, entity) matrices.")
        require(np.allclose(costs, np.transpose(costs)), "pair_costs must return symmetric matrices.")
        require(np.triu(costs, 1).min() >= -_TOLERANCE, "pair_costs must not be negative.")


def _check_search(loss: Loss, rng: np.random.Generator) -> None:
    for n in (1, 2, 5):
        draws, distances = _problem(n, rng)
        found = estimate(draws, loss, distances=distances)
        value = expected_loss(found, draws, loss, distances=distances)
        order = rng.permutation(n)
        again = expected_loss(found[order], draws[:, order], loss, distances=distances)
        require(abs(again - value) <= _TOLERANCE, "its value changes between calls, or with the entities' order.")
        least = min(expected_loss(each, draws, loss, distances=distances) for each in _partitions(n))
        require(value <= least + _TOLERANCE, f"the search ends at {value:.6g}, but the optimum is {least:.6g}.")


def check_loss(loss: Loss | str) -> None:
    """Raise an `AssertionError` that says what is wrong, if `loss` breaks the contract of `Loss`."""
    plugin = resolve(loss, Loss)
    checks: list[Callable[[Loss, np.random.Generator], None]]
    checks = [_check_pair_costs] if plugin.needs_distances else [_check_combine, _check_values]
    for check in (_check_config, *checks, _check_search):
        try:
            check(plugin, np.random.default_rng(0))
        except Exception as error:
            kind = "" if isinstance(error, AssertionError | ClicError) else f"{type(error).__name__}: "
            raise AssertionError(f"{type(plugin).__name__} fails the check: {kind}{error}") from error
