"""The machine code of a call by address, which reaches a compiled function or a plain one.

A plain function is called through Python's C API. If it raises, or a signal's handler does on the way in, the
exception stays set on the thread while the compiled callers return, and Python finds it there. A ctypes callback
cannot do this: it prints what is raised outside its own `try`, and the caller carries on with an undefined result.
"""

from collections.abc import Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

PLAIN = 1 << 62  # No address has this bit. With it, the other bits are the `id` of a Python function.
_WORD = ir.IntType(64)


def emit_call(context: Any, builder: Any, address: Any, kinds: Sequence[Any], values: Sequence[Any]) -> Any:
    """Call the function at `address`, and give its float. If it raises, so does the calling function."""
    convention, result = context.call_conv, cgutils.alloca_once(builder, ir.DoubleType())
    is_plain = builder.icmp_unsigned(">=", address, _WORD(PLAIN))
    with builder.if_else(is_plain, likely=False) as (plain, native):
        with plain:
            builder.store(_call_plain(context, builder, builder.sub(address, _WORD(PLAIN)), kinds, values), result)
        with native:
            pointer = builder.inttoptr(address, convention.get_function_type(types.float64, kinds).as_pointer())
            status, value = convention.call_function(builder, pointer, types.float64, kinds, values)
            with cgutils.if_unlikely(builder, status.is_error):
                convention.return_status_propagate(builder, status)
            builder.store(value, result)
    return builder.load(result)


def _encode(context: Any, builder: Any, kind: Any, value: Any) -> tuple[str, list[Any]]:
    """An argument's format for Py_BuildValue, and its words. An array goes as (address, size, *shape)."""
    if isinstance(kind, types.Array):
        array = context.make_array(kind)(context, builder, value)
        words = [builder.ptrtoint(array.data, _WORD), array.nitems, *cgutils.unpack_tuple(builder, array.shape)]
        return f"({'L' * len(words)})", words
    if isinstance(kind, types.NumPyRandomGeneratorType):
        return "O", [cgutils.create_struct_proxy(kind)(context, builder, value).parent]
    if isinstance(kind, types.Float):
        return "d", [context.cast(builder, value, kind, types.float64)]
    return "L", [context.cast(builder, value, kind, types.int64) if kind == types.boolean else value]


def _call_plain(context: Any, builder: Any, identity: Any, kinds: Sequence[Any], values: Sequence[Any]) -> Any:
    python = context.get_python_api(builder)
    encoded = [_encode(context, builder, *each) for each in zip(kinds, values, strict=True)]
    formats = context.insert_const_string(builder.module, f"({''.join(text for text, _ in encoded)})")
    signature = ir.FunctionType(python.pyobj, [python.pyobj, formats.type], var_arg=True)
    invoke = cgutils.get_or_insert_function(builder.module, signature, "PyObject_CallFunction")
    lock = python.gil_ensure()
    words = [word for _, each in encoded for word in each]
    returned = builder.call(invoke, [builder.inttoptr(identity, python.pyobj), formats, *words])
    with cgutils.if_unlikely(builder, cgutils.is_null(builder, returned)):
        python.gil_release(lock)
        context.call_conv.return_exc(builder)
    value = python.float_as_double(returned)
    python.decref(returned)
    python.gil_release(lock)
    return value
