"""numba's dispatchers as CLIC uses them: one for each way in which a function is called."""

import gc
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numba
from numba.core.registry import CPUDispatcher

import clic.compiled.bundle_type  # noqa: F401  (If it cannot load, nothing must be compiled.)
from clic.compiled import generators
from clic.compiled.cache import cache_for
from clic.compiled.pipelines import CalleePipeline
from clic.compiled.support import require_names, require_numba

require_names(CPUDispatcher, "compile", "get_call_template", "_numba_type_", "_reduce_class")
generators.install()

# A wrapper for Python is slow to compile, so only the functions that Python calls get one.
_CALLERS: dict[str, dict[str, Any]] = {
    "python": {"no_cpython_wrapper": False},
    "address": {"no_cpython_wrapper": True},
    "compiled": {"no_cpython_wrapper": True, "pipeline_class": CalleePipeline},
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
    # another worker would drift from the seed's draws. `maths.dot` and `maths.total` are the fast sums.
    fixed = {"nogil": True, "error_model": "numpy", "fastmath": False, "no_cfunc_wrapper": True}
    dispatcher = numba.njit(**fixed, **_CALLERS[caller], **options)(function)
    require_names(dispatcher, "_cache")
    dispatcher.__class__, dispatcher.options, dispatcher._cache = cls, options, cache_for(function, caller)
    return dispatcher


def for_python(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    return _make(_ForPython, function, "python", options)
