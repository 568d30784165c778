"""A bundle's fields by position, for compiled code that cannot know their names."""

from functools import reduce
from typing import Any

from clic.compiled.jit import intrinsic
from clic.compiled.support import using_numba

with using_numba():
    from numba import types
    from numba.core import cgutils

    from clic.compiled.bundle_type import borrow_array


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
