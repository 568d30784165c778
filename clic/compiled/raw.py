"""The few operations that numba does not offer: calls and arrays by address, and reading a float's bits."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from clic.compiled.bundle import borrow_array


class CallbackError(Exception):
    """A plain Python function raised while compiled code was calling it; see `calls.reraising`."""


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
        convention = context.call_conv
        pointer = builder.inttoptr(values[0], convention.get_function_type(types.float64, wanted).as_pointer())
        status, result = convention.call_function(builder, pointer, types.float64, wanted, passed)
        with cgutils.if_unlikely(builder, status.is_python_exc):
            convention.return_user_exc(builder, CallbackError, ())
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return result

    return types.float64(types.int64, given), emit


def _vector_at(scalar: Any) -> Any:
    kind = types.Array(scalar, 1, "C")

    @intrinsic
    def vector_at(typing: Any, address: Any, length: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return borrow_array(context, builder, kind, values[0], [values[1]])

        return kind(types.int64, types.int64), emit

    return vector_at


floats_at = _vector_at(types.float64)
integers_at = _vector_at(types.int64)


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
