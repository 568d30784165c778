"""What numba needs to know to read and write the fields of a `Bundle`."""

import hashlib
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
