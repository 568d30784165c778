"""`Bundle`: named arrays and scalars that Python and compiled code share, read as attributes.

In compiled code a bundle is one machine word: the address of a table of each field's address and shape. So
every plugin's function has the same calling convention whatever its fields are, one cached engine can call them
all, and passing a bundle costs no reference counting. The field names and types exist at compile time only.
"""

import reprlib
import weakref
from collections.abc import Mapping
from itertools import accumulate, chain
from typing import Any

import numpy as np

from clic.compiled.support import numba_works, using_numba
from clic.errors import ClicError

with using_numba():
    from clic.compiled.bundle_type import BundleType

MAX_DIMENSIONS = 4
_alive: "weakref.WeakValueDictionary[int, Bundle]" = weakref.WeakValueDictionary()


class Bundle:
    """Fields are C-contiguous arrays, or scalars. Assigning to one writes into it; none can be added."""

    __slots__ = ("__weakref__", "_address", "_fields", "_numba_type_", "_table")

    def __init__(self, fields: Mapping[str, Any]) -> None:
        arrays = {name: _as_field(name, value) for name, value in fields.items()}
        rows = [(array.ctypes.data, *array.shape) for array in arrays.values()]
        table = np.array([*chain.from_iterable(rows), 0], np.int64)  # Never empty, so its address is its own.
        starts = accumulate(map(len, rows), initial=0)
        put = super().__setattr__
        put("_fields", {name: (each, table[i:]) for (name, each), i in zip(arrays.items(), starts, strict=False)})
        put("_table", table)
        put("_address", table.ctypes.data)
        if numba_works():
            put("_numba_type_", BundleType(tuple((name, each.dtype.name, each.ndim) for name, each in arrays.items())))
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
