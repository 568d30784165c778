"""Check users' labels and renumber them, a block of draws at a time so that no wide copy is made."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from clic.compiled.jit import compiled
from clic.errors import ClicError

BLOCK = 1 << 20  # labels handled at once


def blocks(length: int, width: int) -> Iterator[slice]:
    """Slices of `length` rows of `width` values, of about `BLOCK` values each."""
    step = max(1, BLOCK // max(width, 1))
    return (slice(start, min(start + step, length)) for start in range(0, length, step))


def _as_array(value: Any, name: str) -> np.ndarray:
    if np.ma.is_masked(value):
        raise ClicError(f"{name} has masked labels. Every entity needs a label.")
    try:
        array = np.asarray(value)
    except (TypeError, ValueError) as error:
        raise ClicError(f"{name} must be an array of labels whose rows all have one length.") from error
    if array.size == 0:
        raise ClicError(f"{name} is empty: its shape is {array.shape}.")
    return array


def _is_whole(value: Any) -> bool:
    if isinstance(value, float | np.floating):
        return float(value).is_integer()
    return isinstance(value, int | np.integer | np.bool_)


def _whole(array: np.ndarray, name: str) -> np.ndarray:
    """A matrix of whole numbers as it is, or as ranks if they are Python objects too large for int64."""
    bad: Any = []
    if array.dtype.kind == "f":
        for rows in blocks(*array.shape):
            part = array[rows]
            if len(bad := part[~np.isfinite(part) | (part != np.floor(part))][:1].tolist()):
                break
    elif array.dtype.kind == "O":
        bad = [value for value in array.flat if not _is_whole(value)]
    elif array.dtype.kind not in "biu":
        bad = [str(array.flat[0])]
    if bad:
        raise ClicError(f"The labels in {name} must be whole numbers, with none missing; found {bad[0]!r}.")
    if array.dtype.kind != "O":
        return array
    try:
        return array.astype(np.int64)
    except OverflowError:
        return np.unique(array, return_inverse=True)[1].reshape(array.shape)


def as_draws(draws: Any, name: str = "draws") -> np.ndarray:
    """`draws` as a (draw, entity) array of whole numbers, in its own dtype. Chains are put end to end."""
    dimensions = getattr(draws, "dims", ())
    if isinstance(dimensions, tuple) and "draw" in dimensions:
        if "view" in dimensions:
            raise ClicError(f"{name} has a dimension 'view'. Select one view, with .sel(view=...).")
        draws = draws.transpose(*(each for each in ("chain", "draw") if each in dimensions), ...)
    array = _as_array(draws, name)
    if array.ndim not in (2, 3):
        hint = " For one draw, pass [labels]." if array.ndim == 1 else ""
        raise ClicError(f"{name} must have the shape (draw, entity) or (chain, draw, entity), not {array.shape}.{hint}")
    return _whole(array.reshape(-1, array.shape[-1]), name)


def as_partition(partition: Any, n: int | None = None, name: str = "partition") -> np.ndarray:
    """One label for each of `n` entities, renumbered 0, 1, ... in the order of the label values, which may be names."""
    array = _as_array(partition, name)
    if array.dtype.kind in "OU" and array.ndim == 1 and all(isinstance(each, str) for each in array.tolist()):
        array = np.unique(array, return_inverse=True)[1]
    if array.ndim != 1:
        raise ClicError(f"{name} must hold one label for each entity, but its shape is {array.shape}.")
    if n is not None and len(array) != n:
        raise ClicError(f"{name} has {len(array):,} labels, but there are {n:,} entities.")
    return np.unique(_whole(array[None], name)[0], return_inverse=True)[1]


@compiled
def _renumber(codes: np.ndarray, numbers: np.ndarray, out: np.ndarray) -> None:
    for draw in range(len(codes)):
        found = 0
        for entity in range(codes.shape[1]):
            code = codes[draw, entity]
            if numbers[code] < 0:
                numbers[code] = found
                found += 1
            out[draw, entity] = numbers[code]
        for entity in range(codes.shape[1]):
            numbers[codes[draw, entity]] = -1


def _codes(part: np.ndarray) -> np.ndarray:
    """Small non-negative stand-ins for any labels."""
    least, most = int(part.min()), int(part.max())
    if least >= -BLOCK and most <= BLOCK:
        codes = part.astype(np.int32, order="C")
        codes -= min(least, 0)
        return codes.view(np.uint32)
    return np.unique(part, return_inverse=True)[1].reshape(part.shape).astype(np.uint32, order="C")


def canonical(draws: np.ndarray) -> np.ndarray:
    """Each draw's clusters numbered by first appearance: uint8 if they fit, and otherwise uint32."""
    result = np.empty(draws.shape, np.uint8)
    for rows in blocks(*draws.shape):
        codes = _codes(draws[rows])
        out = np.empty(codes.shape, np.uint32)
        _renumber(codes, np.full(int(codes.max()) + 1, -1, np.int32), out)
        if out.max() > np.iinfo(result.dtype).max:
            result = result.astype(np.uint32)
        result[rows] = out
    return result


def largest_first(partition: np.ndarray) -> np.ndarray:
    """Labels from 0 by falling cluster size; equal sizes go by first appearance."""
    _, first, labels, sizes = np.unique(partition, return_index=True, return_inverse=True, return_counts=True)
    return np.argsort(np.lexsort((first, -sizes)))[labels]


# The agreement between two partitions, by counting pairs.


def _pairs_within(labels: np.ndarray) -> int:
    sizes = np.unique(labels, return_counts=True)[1]
    return int((sizes * (sizes - 1) // 2).sum())


def _pairs(a: Any, b: Any) -> tuple[int, int, int, int]:
    """The pairs in all, together in `a`, together in `b` and together in both, as exact integers."""
    first = as_partition(a, name="a")
    n = len(first)
    second = as_partition(b, n, "b")
    return n * (n - 1) // 2, _pairs_within(first), _pairs_within(second), _pairs_within(first * n + second)


def rand_index(a: Any, b: Any) -> float:
    """The share of pairs of entities on which two partitions agree; 1 for a single entity."""
    total, in_a, in_b, in_both = _pairs(a, b)
    return (total - in_a - in_b + 2 * in_both) / total if total else 1.0


def adjusted_rand_index(a: Any, b: Any) -> float:
    """The Rand index rescaled so that chance gives 0. Equal partitions give 1, even trivial ones."""
    total, in_a, in_b, in_both = _pairs(a, b)
    room = total * (in_a + in_b) - 2 * in_a * in_b
    return 2 * (total * in_both - in_a * in_b) / room if room else 1.0
