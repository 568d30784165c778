"""`Bundle`: named arrays and scalars that Python and compiled code share, read as attributes.

In compiled code a bundle is one machine word: the address of a table with a row for each field. So every
plugin's function has the same calling convention whatever its fields are, one cached engine can call them
all, and passing a bundle costs no reference counting. The field names and types exist at compile time only.
"""

import hashlib
import reprlib
import weakref
from collections.abc import Mapping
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

from clic.errors import ClicError

MAX_DIMENSIONS = 4
_ROW = 1 + MAX_DIMENSIONS  # the data's address, then its shape
_WORD = ir.IntType(64)
_alive: "weakref.WeakValueDictionary[int, Bundle]" = weakref.WeakValueDictionary()


class Bundle:
    """Fields are C-contiguous arrays, or scalars. Assigning to one writes into it; none can be added."""

    __slots__ = ("__weakref__", "_address", "_fields", "_numba_type_", "_table")

    def __init__(self, fields: Mapping[str, Any]) -> None:
        arrays = {name: _as_field(name, value) for name, value in fields.items()}
        table = np.zeros((len(arrays) + 1, _ROW), np.int64)
        for row, array in zip(table, arrays.values(), strict=False):
            row[: 1 + array.ndim] = (array.ctypes.data, *array.shape)
        layout = tuple((name, array.dtype.name, array.ndim) for name, array in arrays.items())
        put = super().__setattr__
        put("_fields", {name: (array, table[i]) for i, (name, array) in enumerate(arrays.items())})
        put("_table", table)
        put("_address", table.ctypes.data)
        put("_numba_type_", BundleType(layout))
        _alive[self._address] = self

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name not in self._fields:
            raise AttributeError(f"No field {name!r}; the fields are {', '.join(self._fields)}.")
        array, row = self._fields[name]
        return array[: row[1]] if array.ndim else array[()]

    def __setattr__(self, name: str, value: Any) -> None:
        current = self.__getattr__(name)
        (current if np.ndim(current) else self._fields[name][0])[...] = value

    def __repr__(self) -> str:
        return f"Bundle({', '.join(self._fields)})"


def _as_field(name: str, value: Any) -> np.ndarray:
    array = np.require(value, requirements=["C", "A", "W"])
    if not name.isidentifier() or name.startswith("_") or name == "view":  # numba claims `.view`.
        raise ClicError(f"The field name {name!r} must be a Python name with no leading underscore, and not 'view'.")
    if array.dtype.kind not in "biuf" or array.ndim > MAX_DIMENSIONS:
        raise ClicError(
            f"The field {name!r} must be numbers or booleans in at most {MAX_DIMENSIONS} dimensions, "
            f"not {reprlib.repr(value)}."
        )
    return array


def address_of(bundle: Bundle) -> int:
    return int(bundle._address)


def bundle_at(address: int) -> Bundle:
    return _alive[address]


def length_address(bundle: Bundle, name: str) -> int:
    """Where the length of a field's first axis is kept. Writing a smaller one hides the last rows."""
    return int(bundle._fields[name][1][1:].ctypes.data)


class BundleType(types.Type):
    def __init__(self, layout: tuple[tuple[str, str, int], ...]) -> None:
        self.layout = layout
        super().__init__(f"Bundle({', '.join(f'{name}: {kind}[{ndim}]' for name, kind, ndim in layout)})")

    @property
    def mangling_args(self) -> tuple[str, tuple[()]]:
        return "Bundle" + hashlib.sha256(self.name.encode()).hexdigest()[:16], ()

    def find(self, name: str) -> tuple[int, Any] | None:
        """A field's row in the table, and its type."""
        for row, (field, kind, ndim) in enumerate(self.layout):
            if field == name:
                scalar = from_dtype(np.dtype(kind))
                return row, types.Array(scalar, ndim, "C") if ndim else scalar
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


def _word(builder: Any, bundle: Any, row: int, column: int) -> Any:
    table = builder.inttoptr(bundle, _WORD.as_pointer())
    return builder.load(builder.gep(table, [_WORD(row * _ROW + column)]))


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
    row, field = kind.find(name)
    address = _word(builder, bundle, row, 0)
    if not isinstance(field, types.Array):
        return context.unpack_value(builder, field, _pointer(context, builder, address, field))
    shape = [_word(builder, bundle, row, 1 + axis) for axis in range(field.ndim)]
    return borrow_array(context, builder, field, address, shape)


def _fill(target: np.ndarray, value: Any) -> None:
    target[:] = value


@lower_setattr_generic(BundleType)
def _set(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    (kind, given), (bundle, value) = signature.args, arguments
    row, field = kind.find(name)
    if isinstance(field, types.Array):
        target = _get(context, builder, kind, bundle, name)
        context.compile_internal(builder, _fill, types.none(field, given), [target, value])
    else:
        pointer = _pointer(context, builder, _word(builder, bundle, row, 0), field)
        context.pack_value(builder, field, context.cast(builder, value, given, field), pointer)
