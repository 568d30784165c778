"""The machine code that reads and writes the fields of a `Bundle`, and that calls a function by its address."""

import hashlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import from_dtype, types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
    unbox,
)
from numba.np.arrayobj import populate_array

_WORD = ir.IntType(64)


class BundleType(types.Type):
    def __init__(self, layout: tuple[tuple[str, str, int], ...]) -> None:
        self.layout = layout
        super().__init__(f"Bundle({', '.join(f'{name}: {kind}[{ndim}]' for name, kind, ndim in layout)})")

    @property
    def mangling_args(self) -> tuple[str, tuple[()]]:
        return "Bundle" + hashlib.sha256(self.name.encode()).hexdigest()[:16], ()

    def find(self, name: str) -> tuple[int, Any] | None:
        """Where a field's address is in the table, with its shape after it; and its type."""
        place = 0
        for field, kind, ndim in self.layout:
            if field == name:
                scalar = from_dtype(np.dtype(kind))
                return place, types.Array(scalar, ndim, "C") if ndim else scalar
            place += 1 + ndim
        return None


@register_model(BundleType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: BundleType) -> None:
        super().__init__(manager, kind, _WORD)


@unbox(BundleType)
def _unbox(kind: BundleType, instance: Any, c: Any) -> NativeValue:
    address = c.pyapi.object_getattr_string(instance, "_address")
    value = c.pyapi.long_as_longlong(address)
    c.pyapi.decref(address)
    return NativeValue(value)


@infer_getattr
class _Attributes(AttributeTemplate):
    key = BundleType

    def generic_resolve(self, kind: BundleType, name: str) -> Any:
        found = kind.find(name)
        return found[1] if found else None


def _word(builder: Any, bundle: Any, place: int) -> Any:
    table = builder.inttoptr(bundle, _WORD.as_pointer())
    return builder.load(builder.gep(table, [_WORD(place)]))


def _pointer(context: Any, builder: Any, address: Any, scalar: Any) -> Any:
    return builder.inttoptr(address, context.get_data_type(scalar).as_pointer())


def borrow_array(context: Any, builder: Any, kind: Any, address: Any, shape: list[Any]) -> Any:
    """Emit an array over memory that someone else owns."""
    array = context.make_array(kind)(context, builder)
    strides = [_WORD(context.get_abi_sizeof(context.get_data_type(kind.dtype)))]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    populate_array(
        array,
        data=_pointer(context, builder, address, kind.dtype),
        shape=cgutils.pack_array(builder, shape),
        strides=cgutils.pack_array(builder, strides),
        itemsize=strides[-1],
        meminfo=None,
    )
    return array._getvalue()


@lower_getattr_generic(BundleType)
def _get(context: Any, builder: Any, kind: Any, bundle: Any, name: str) -> Any:
    place, field = kind.find(name)
    address = _word(builder, bundle, place)
    if not isinstance(field, types.Array):
        return context.unpack_value(builder, field, _pointer(context, builder, address, field))
    shape = [_word(builder, bundle, place + 1 + axis) for axis in range(field.ndim)]
    return borrow_array(context, builder, field, address, shape)


def _fill(target: np.ndarray, value: Any) -> None:
    target[:] = value


@lower_setattr_generic(BundleType)
def _set(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    (kind, given), (bundle, value) = signature.args, arguments
    place, field = kind.find(name)
    if isinstance(field, types.Array):
        target = _get(context, builder, kind, bundle, name)
        context.compile_internal(builder, _fill, types.none(field, given), [target, value])
    else:
        pointer = _pointer(context, builder, _word(builder, bundle, place), field)
        context.pack_value(builder, field, context.cast(builder, value, given, field), pointer)


# The machine code of a call by address, which reaches a compiled function or a plain one.
#
# A plain function is called through Python's C API. If it raises, or a signal's handler does on the way in, the
# exception stays set on the thread while the compiled callers return, and Python finds it there. A ctypes callback
# cannot do this: it prints what is raised outside its own `try`, and the caller carries on with an undefined result.

PLAIN = 1 << 62  # No address has this bit. With it, the other bits are the `id` of a Python function.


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
