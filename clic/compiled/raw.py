"""The few operations that numba does not offer: calls and arrays by address, a float's bits, a shared counter."""

from functools import reduce
from typing import Any

from clic.compiled.jit import intrinsic
from clic.compiled.support import using_numba

with using_numba():
    from llvmlite import ir
    from numba import types
    from numba.core import cgutils

    from clic.compiled.bundle_type import borrow_array, emit_call


@intrinsic
def call(typing: Any, address: Any, *arguments: Any) -> Any:
    """Call the function at `address`, from `calls.Callee`, and return its float. Exceptions propagate.

    Nothing checks the arguments against the callee's: a bundle may be given as its address.
    """
    given = types.StarArgTuple.from_types(arguments)
    wanted = [types.int64 if isinstance(kind, types.Integer) else kind for kind in arguments]

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        unpacked = cgutils.unpack_tuple(builder, values[1])
        passed = [context.cast(builder, *each) for each in zip(unpacked, given, wanted, strict=True)]
        return emit_call(context, builder, values[0], wanted, passed)

    return types.float64(types.int64, given), emit


def _vector_at(scalar: str) -> Any:
    @intrinsic
    def vector_at(typing: Any, address: Any, length: Any) -> Any:
        kind = types.Array(getattr(types, scalar), 1, "C")

        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return borrow_array(context, builder, kind, values[0], [values[1]])

        return kind(types.int64, types.int64), emit

    return vector_at


floats_at = _vector_at("float64")
integers_at = _vector_at("int64")


@intrinsic
def to_bits(typing: Any, value: Any) -> Any:
    return types.int64(types.float64), lambda _, builder, __, values: builder.bitcast(values[0], ir.IntType(64))


@intrinsic
def from_bits(typing: Any, value: Any) -> Any:
    return types.float64(types.int64), lambda _, builder, __, values: builder.bitcast(values[0], ir.DoubleType())


@intrinsic
def as_address(typing: Any, bundle: Any) -> Any:
    """A bundle as a plain integer, for code that passes it on without reading it."""
    return types.int64(bundle), lambda _, __, ___, values: values[0]


@intrinsic
def take_ticket(typing: Any, counter: Any) -> Any:
    """Add 1 to `counter[0]` and return what it was. No two threads get the same number."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        place = context.make_array(counter)(context, builder, values[0]).data
        return builder.atomic_rmw("add", place, ir.IntType(64)(1), "monotonic")

    return (types.int64(counter), emit) if counter == types.int64[::1] else None


@intrinsic
def field_values(typing: Any, bundle: Any, position: Any) -> Any:
    """The field at `position` as a flat vector, without copying. All the bundle's fields must be floats."""
    if not all(kind == "float64" for _, kind, _ in bundle.layout):
        return None

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        word = context.get_value_type(types.int64)
        table, address, size = builder.inttoptr(values[0], word.as_pointer()), word(0), word(0)
        for index, (name, _, ndim) in enumerate(bundle.layout):
            first = bundle.find(name)[0]
            start, *shape = (builder.load(cgutils.gep(builder, table, first + i)) for i in range(1 + ndim))
            wanted = builder.icmp_signed("==", values[1], word(index))
            address = builder.select(wanted, start, address)
            size = builder.select(wanted, reduce(builder.mul, shape, word(1)), size)
        return borrow_array(context, builder, signature.return_type, address, [size])

    return types.float64[::1](bundle, types.int64), emit
