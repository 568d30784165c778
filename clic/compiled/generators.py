"""Hand a NumPy generator to compiled code without running any Python.

numba's own conversion calls `ctypes.cast` and does not look at the result, so a signal whose handler raises in
there crashes the process. This one takes the same pointers from the generator's C interface, and replaces it.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import boxing, cgutils, pythonapi
from numba.extending import NativeValue

from clic.compiled.support import require_names

_BITGEN = ("state", "fnptr_next_uint64", "fnptr_next_uint32", "fnptr_next_double")  # NumPy's bitgen_t, in order


def _unbox(kind: Any, instance: Any, c: Any) -> NativeValue:
    builder, python = c.builder, c.pyapi
    name = c.context.insert_const_string(builder.module, "BitGenerator")
    signature = ir.FunctionType(ir.IntType(64).as_pointer(), [python.pyobj, name.type])
    open_capsule = cgutils.get_or_insert_function(builder.module, signature, "PyCapsule_GetPointer")
    capsule = python.object_getattr_string(instance, "capsule")
    bitgen = builder.call(open_capsule, [capsule, name])  # With no capsule, it sets an error and gives NULL.
    python.decref(capsule)
    fields = cgutils.create_struct_proxy(kind)(c.context, builder)
    fields.parent = instance
    with builder.if_then(cgutils.is_not_null(builder, bitgen)):
        for place, field in enumerate(_BITGEN):
            setattr(fields, field, builder.load(cgutils.gep(builder, bitgen, place)))
        fields.state_address = fields.state
    return NativeValue(fields._getvalue(), is_error=cgutils.is_null(builder, bitgen))


def install() -> None:
    require_names(boxing, "unbox_numpy_random_bitgenerator")
    pythonapi._unboxers.functions[types.NumPyRandomBitGeneratorType] = _unbox
