"""`LANES` floats as one value, which the processor keeps in its vector registers, and the loops that need that.

A compiler leaves a sum's order alone, keeps no running vector in registers, and finishes a short loop one number at
a time. Here the order is fixed by `LANES`, so the result does not depend on the processor's width.
"""

from typing import Any

import numpy as np

from clic.compiled.jit import compiled, intrinsic
from clic.compiled.support import using_numba

LANES = 16
_AT_ONCE = 9 * LANES  # points, so that a block of them stays in the processor's cache

with using_numba():
    from llvmlite import ir
    from numba import types
    from numba.core import cgutils
    from numba.extending import models, register_model

    class _Lanes(types.Type):
        """numba's name for such a value."""

    _KIND, _VECTOR, _PLACE = _Lanes("Lanes"), ir.VectorType(ir.DoubleType(), LANES), ir.IntType(32)
    register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _llvm(builder: Any, name: str, result: Any, *values: Any) -> Any:
    signature = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}"), values)


def _shuffled(builder: Any, vector: Any, places: Any) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(_PLACE, len(places))(list(places)))


def _spread(builder: Any, value: Any) -> Any:
    if isinstance(value.type, ir.VectorType):
        return value
    return _shuffled(builder, builder.insert_element(ir.VectorType(value.type, 1)(None), value, _PLACE(0)), [0] * LANES)


def _reach(context: Any, builder: Any, signature: Any, values: Any) -> tuple[Any, Any, Any]:
    """For (array, place, count): the address, whether all lanes count, and which do."""
    array, count = context.make_array(signature.args[0])(context, builder, values[0]), values[2]
    address = builder.bitcast(builder.gep(array.data, [values[1]]), _VECTOR.as_pointer())
    used = builder.icmp_signed("<", ir.VectorType(count.type, LANES)(list(range(LANES))), _spread(builder, count))
    return address, builder.icmp_signed(">=", count, count.type(LANES)), used


def _is_floats(array: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.float64 and array.layout == "C"


@intrinsic
def load(typing: Any, array: Any, place: Any, count: Any) -> Any:
    """At most `count` numbers from a flat `place` in a contiguous array, and zeros after them."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        (address, whole, used), out = _reach(context, builder, signature, values), cgutils.alloca_once(builder, _VECTOR)
        with builder.if_else(whole, likely=True) as (all_lanes, some):
            with all_lanes:
                builder.store(builder.load(address, align=8), out)
            with some:
                name = f"masked.load.v{LANES}f64.p0"
                builder.store(_llvm(builder, name, _VECTOR, address, _PLACE(8), used, _VECTOR(None)), out)
        return builder.load(out)

    return (_KIND(array, types.int64, types.int64), emit) if _is_floats(array) else None


@intrinsic
def store(typing: Any, array: Any, place: Any, count: Any, lanes: Any) -> Any:
    """The inverse of `load`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address, whole, used = _reach(context, builder, signature, values)
        with builder.if_else(whole, likely=True) as (all_lanes, some):
            with all_lanes:
                builder.store(values[3], address, align=8)
            with some:
                _llvm(builder, f"masked.store.v{LANES}f64.p0", ir.VoidType(), values[3], address, _PLACE(8), used)

    return (types.none(array, types.int64, types.int64, _KIND), emit) if _is_floats(array) else None


@intrinsic
def spread(typing: Any, value: Any) -> Any:
    return _KIND(types.float64), lambda _, builder, __, values: _spread(builder, values[0])


@intrinsic
def multiply_add(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c, of floats or lanes, in one instruction where the processor has it."""
    kinds = [kind if kind == _KIND else types.float64 for kind in (a, b, c)]

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if _KIND not in kinds:
            return _llvm(builder, "fmuladd.f64", values[0].type, *values)
        return _llvm(builder, f"fmuladd.v{LANES}f64", _VECTOR, *(_spread(builder, value) for value in values))

    return (_KIND if _KIND in kinds else types.float64)(*kinds), emit


@intrinsic
def add_up(typing: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        sums = values[0]
        while half := sums.type.count // 2:
            sums = builder.fadd(_shuffled(builder, sums, range(half)), _shuffled(builder, sums, range(half, 2 * half)))
        return builder.extract_element(sums, _PLACE(0))

    return types.float64(_KIND), emit


@compiled
def total(values: np.ndarray) -> float:
    """The sum of a contiguous float vector, several times faster than a loop's."""
    sums = spread(0.0)
    for i in range(0, len(values), LANES):
        sums = multiply_add(load(values, i, len(values) - i), 1.0, sums)
    return add_up(sums)


@compiled
def dot(first: np.ndarray, second: np.ndarray) -> float:
    """The sum of products of two contiguous float vectors, over the first's length."""
    sums = spread(0.0)
    for i in range(0, len(first), LANES):
        sums = multiply_add(load(first, i, len(first) - i), load(second, i, len(first) - i), sums)
    return add_up(sums)


@compiled
def _aligned(size: int) -> np.ndarray:
    """Scratch space that begins with a line of the processor's cache. A load across two lines takes twice as long."""
    space = np.empty(size + 8)
    return space[-np.int64(space.ctypes.data) // 8 % 8 :]


@compiled
def square_distances(columns: np.ndarray, mean: np.ndarray, factor: np.ndarray, out: np.ndarray) -> None:
    """The squared Mahalanobis distances of (dimension, point) `columns`, given the covariance's Cholesky `factor`."""
    size, width = columns.shape
    white = _aligned(2 * size * LANES)
    for i in range(0, len(out), 2 * LANES):  # Forward substitution, for two vectors of points side by side.
        left, first_squares, second_squares = len(out) - i, spread(0.0), spread(0.0)
        for j in range(size):
            first = multiply_add(load(columns, j * width + i, left), 1.0, -mean[j])
            second = multiply_add(load(columns, j * width + i + LANES, left - LANES), 1.0, -mean[j])
            for h in range(j):
                first = multiply_add(load(white, 2 * h * LANES, LANES), -factor[j, h], first)
                second = multiply_add(load(white, (2 * h + 1) * LANES, LANES), -factor[j, h], second)
            first, second = multiply_add(first, 1 / factor[j, j], -0.0), multiply_add(second, 1 / factor[j, j], -0.0)
            store(white, 2 * j * LANES, LANES, first)
            store(white, (2 * j + 1) * LANES, LANES, second)
            first_squares = multiply_add(first, first, first_squares)
            second_squares = multiply_add(second, second, second_squares)
        store(out, i, left, first_squares)
        store(out, i + LANES, left - LANES, second_squares)


@compiled
def add_scatter(columns: np.ndarray, weights: np.ndarray, centre: np.ndarray, out: np.ndarray) -> None:
    """Add the weighted products of (dimension, point) `columns` about `centre` to the lower triangle of `out`."""
    size, width = columns.shape
    room = min(_AT_ONCE, len(weights) + -len(weights) % LANES)
    gaps = _aligned(size * room)
    for start in range(0, len(weights), _AT_ONCE):
        count = min(_AT_ONCE, len(weights) - start)
        for j in range(size):
            for i in range(0, count, LANES):
                values = load(columns, j * width + start + i, count - i)
                store(gaps, j * room + i, LANES, multiply_add(values, 1.0, -centre[j]))
            for h in range(0, j + 1, 3):  # Three sums at once, which do not wait for each other.
                g, f, first, second, third = min(h + 1, j), min(h + 2, j), spread(0.0), spread(0.0), spread(0.0)
                for i in range(0, count, LANES):
                    own = multiply_add(load(weights, start + i, count - i), load(gaps, j * room + i, LANES), -0.0)
                    first = multiply_add(own, load(gaps, h * room + i, LANES), first)
                    second = multiply_add(own, load(gaps, g * room + i, LANES), second)
                    third = multiply_add(own, load(gaps, f * room + i, LANES), third)
                out[j, h] += add_up(first)
                out[j, g] += add_up(second) if g > h else 0.0
                out[j, f] += add_up(third) if f > g else 0.0
