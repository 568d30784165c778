"""numba's dispatchers as CLIC uses them: one for each way in which a function is called."""

import gc
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numba
from llvmlite import binding as llvm
from llvmlite import ir
from numba import types
from numba.core import boxing, cgutils, pythonapi
from numba.core.codegen import JITCodeLibrary, RuntimeLinker
from numba.core.compiler import Compiler
from numba.core.errors import UnsupportedError
from numba.core.registry import CPUDispatcher
from numba.extending import NativeValue

import clic.compiled.bundle_type  # noqa: F401  (If it cannot load, nothing must be compiled.)
from clic.compiled.cache import cache_for
from clic.compiled.support import require_names, require_numba

# numba's compiler, less the work that gains nothing here.

require_names(JITCodeLibrary, "_optimize_final_module", "_finalize_final_module", "_get_module_for_linking")


class _Library(JITCodeLibrary):
    """Loops of unknown length are vectorised but not unrolled: most are short, and copies take long to compile."""

    def _optimize_final_module(self) -> None:
        options = llvm.create_pipeline_tuning_options(speed_level=2)
        options.loop_vectorization, options.loop_unrolling, options.loop_interleaving = True, False, False
        builder = llvm.create_pass_builder(self._codegen._tm, options)
        passes = builder.getModulePassManager()
        passes.add_refprune_pass()
        passes.run(self._final_module, builder)


# numba's counts of references to an array's memory, without the atomic instructions that take a tenth of a sweep.
_PLAIN_COUNTS = """
declare void @NRT_MemInfo_call_dtor(ptr)
define void @NRT_incref(ptr %memory) noinline {
    %borrowed = icmp eq ptr %memory, null
    br i1 %borrowed, label %done, label %count
count:
    %old = load i64, ptr %memory
    %new = add i64 %old, 1
    store i64 %new, ptr %memory
    br label %done
done:
    ret void
}
define void @NRT_decref(ptr %memory) noinline {
    %borrowed = icmp eq ptr %memory, null
    br i1 %borrowed, label %done, label %count
count:
    %old = load i64, ptr %memory
    %new = sub i64 %old, 1
    store i64 %new, ptr %memory
    %unused = icmp eq i64 %new, 0
    br i1 %unused, label %free, label %done
free:
    tail call void @NRT_MemInfo_call_dtor(ptr %memory)
    br label %done
done:
    ret void
}
"""


class _ForAddress(_Library):
    """All memory that such a function counts references to is its own thread's: bundles only lend theirs."""

    def _optimize_final_module(self) -> None:
        super()._optimize_final_module()
        self._final_module.link_in(llvm.parse_assembly(_PLAIN_COUNTS))
        for name in ("NRT_incref", "NRT_decref"):
            self._final_module.get_function(name).linkage = "internal"


class _ForLinking(_Library):
    """Neither optimised nor turned into machine code: each caller does both to its own copy, and that one runs."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        module = self._final_module
        if any(each.name.startswith(RuntimeLinker.PREFIX) for each in module.global_variables):
            # numba links these calls as the program runs, and crashes on them when it reads its cache.
            raise UnsupportedError(
                f"{self.name}: a compiled function may call itself with the same types, but not through another."
            )
        self._finalized = True
        self._get_module_for_linking()  # numba keeps this copy for the callers and the cache.
        for function in module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"  # LLVM emits no code for these.
        super()._finalize_final_module()


class _Pipeline(Compiler):
    library: type[_Library] = _Library

    def compile_extra(self, func: Any) -> Any:
        self.state.library = self.library(self.state.targetctx.codegen(), func.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(func)


class _AddressPipeline(_Pipeline):
    library = _ForAddress


class _CalleePipeline(_Pipeline):
    """For a function that only compiled code calls."""

    library = _ForLinking


# Hand a NumPy generator to compiled code without running any Python.
#
# numba's own conversion calls `ctypes.cast` and does not look at the result, so a signal whose handler raises in
# there crashes the process. This one takes the same pointers from the generator's C interface, and replaces it.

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


require_names(boxing, "unbox_numpy_random_bitgenerator")
pythonapi._unboxers.functions[types.NumPyRandomBitGeneratorType] = _unbox

require_names(CPUDispatcher, "compile", "get_call_template", "_numba_type_", "_reduce_class")

# A wrapper for Python is slow to compile, so only the functions that Python calls get one.
_CALLERS: dict[str, dict[str, Any]] = {
    "python": {"no_cpython_wrapper": False, "pipeline_class": _Pipeline},
    "address": {"no_cpython_wrapper": True, "pipeline_class": _AddressPipeline},
    "compiled": {"no_cpython_wrapper": True, "pipeline_class": _CalleePipeline},
}


class _Held:
    """A handler of Ctrl-C that keeps it for later."""

    def __init__(self, handler: Callable[..., Any]) -> None:
        self.handler, self.arrived = handler, False

    def __call__(self, *_: Any) -> None:
        self.arrived = True


@contextmanager
def _holding_interrupt() -> Iterator[None]:
    """Deliver Ctrl-C once a function, or one that it calls, has been compiled or loaded.

    LLVM calls back into Python through ctypes, where an exception would be lost and the code left half made.
    """
    before = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(before):
        yield
        return
    held = before if isinstance(before, _Held) else _Held(before)
    signal.signal(signal.SIGINT, held)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)
        if held.arrived:
            held.arrived = False
            held.handler(signal.SIGINT, None)


@contextmanager
def _without_collection() -> Iterator[None]:
    """The garbage collector would search the compiler's many objects again and again."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()


class _Dispatcher(CPUDispatcher):
    def compile(self, sig: Any) -> Any:
        require_numba()
        with _holding_interrupt(), _without_collection():
            return super().compile(sig)

    def _reduce_class(self) -> type:
        return CPUDispatcher  # A copy in another process is numba's plain kind.


class _ForCompiled(_Dispatcher):
    def get_call_template(self, args: Any, kws: Any) -> Any:
        # numba would compile a callee again for each constant and each width of integer that it is given.
        return super().get_call_template(tuple(map(_widened, args)), kws)


def _widened(kind: Any) -> Any:
    kind = numba.types.unliteral(kind)
    return numba.int64 if isinstance(kind, numba.types.Integer) and kind != numba.uint64 else kind


class _ForPython(_Dispatcher):
    """It hands other callers a dispatcher of their own."""

    options: dict[str, Any]

    @cached_property
    def by_address(self) -> Any:
        return _make(_Dispatcher, self.py_func, "address", self.options)

    @cached_property
    def _callee(self) -> Any:
        return _make(_ForCompiled, self.py_func, "compiled", self.options)

    @property
    def _numba_type_(self) -> Any:
        return self._callee._numba_type_


def _make(cls: type, function: Callable[..., Any], caller: str, options: dict[str, Any]) -> Any:
    # No fastmath: with it, rounding depends on which callees came from the cache, and a resumed run or
    # another worker would drift from the seed's draws. `lanes.dot` and `lanes.total` are the fast sums.
    fixed = {"nogil": True, "error_model": "numpy", "fastmath": False, "no_cfunc_wrapper": True}
    dispatcher = numba.njit(**fixed, **_CALLERS[caller], **options)(function)
    require_names(dispatcher, "_cache")
    dispatcher.__class__, dispatcher.options, dispatcher._cache = cls, options, cache_for(function, caller)
    return dispatcher


def for_python(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    return _make(_ForPython, function, "python", options)
