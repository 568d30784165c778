"""The `compiled` decorator: numba with a disk cache that cannot go stale and needs no writable install."""

import hashlib
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.dispatcher import Dispatcher
from numba.core.registry import CPUDispatcher
from numba.core.runtime import rtsys

from clic.compiled.pipelines import CalleePipeline, Pipeline

Function = TypeVar("Function", bound=Callable[..., Any])

# A function is compiled apart for each way in which it is called, since a wrapper for Python is slow to compile.
_CALLERS: dict[str, dict[str, Any]] = {
    "python": {"no_cpython_wrapper": False, "pipeline_class": Pipeline},
    "address": {"no_cpython_wrapper": True, "pipeline_class": Pipeline},
    "compiled": {"no_cpython_wrapper": True, "pipeline_class": CalleePipeline},
}
_MACHINERY = ("jit.py", "pipelines.py", "bundle.py", "raw.py")

_announced = threading.Event()


@cache
def _digest(filename: str) -> bytes:
    try:
        return hashlib.sha256(Path(filename).read_bytes()).digest()
    except OSError:
        return b""


def _dependencies(function: Any, seen: dict[Any, bytes]) -> dict[Any, bytes]:
    """What is baked into `function`'s machine code: its file, its constants, and the same of its callees."""
    code = function.__code__
    # A notebook's cell has no file, so the code itself counts too.
    constants = [each for each in code.co_consts if isinstance(each, int | float | str)]
    seen[function] = _digest(code.co_filename) + code.co_code + repr(constants).encode()
    values = [function.__globals__.get(name) for name in code.co_names]
    modules = [vars(value) for value in values if isinstance(value, type(sys))]
    values += [module.get(name) for module in modules for name in code.co_names]
    for value in values:
        if isinstance(value, int | float | tuple | np.ndarray):
            with suppress(ValueError):
                seen[function] += array.tobytes() if (array := np.asarray(value)).dtype.kind in "biuf" else b""
        elif isinstance(value, Dispatcher) and value.py_func not in seen:
            _dependencies(value.py_func, seen)
    return seen


class _CheckedFiles(IndexDataCacheFile):
    """Keeps the key with the code. Processes that compile at once can give one file's name to two keys."""

    def save(self, key: Any, data: Any) -> None:
        super().save(key, (key, data))

    def load(self, key: Any) -> Any:
        stored, data = super().load(key) or (None, None)
        return data if stored == key else None


class _Cache(FunctionCache):
    """numba watches only a function's own file; this also watches the functions that it calls."""

    def __init__(self, function: Callable[..., Any], caller: str) -> None:
        super().__init__(function)
        self._caller, self._cache_file.__class__ = caller, _CheckedFiles

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        machinery = [_digest(str(Path(__file__).with_name(name))) for name in _MACHINERY]
        parts = machinery + sorted(_dependencies(self._py_func, {}).values())
        return (
            *super()._index_key(sig, codegen),
            numba.config.BOUNDSCHECK,
            self._caller,
            hashlib.sha256(b"".join(parts)).hexdigest(),
        )

    def _load(self, sig: Any, target_context: Any) -> Any:
        if self._py_func.__module__.partition(".")[0] not in ("clic", "clic_plugins"):
            return super().load_overload(sig, target_context)
        # numba would first import all that it can compile. Our own machine code needs only its allocator.
        rtsys.initialize(target_context)
        return self._load_overload(sig, target_context)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            found = self._load(sig, target_context)
        except Exception:  # A damaged cache file costs a compilation, not the run.
            found = None
            with suppress(OSError):
                self.flush()
        if found is None:
            _announce("this happens once and can take half a minute")
        return found

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):  # A full disk only means compiling again next time.
            super().save_overload(sig, data)


class _NoCache(numba.core.caching.NullCache):
    def load_overload(self, sig: Any, target_context: Any) -> None:
        _announce("set NUMBA_CACHE_DIR to a writable folder to keep the result")


def _announce(detail: str) -> None:
    if not _announced.is_set():
        _announced.set()
        print(f"CLIC is compiling; {detail}.", file=sys.stderr, flush=True)


def _widened(kind: Any) -> Any:
    kind = numba.types.unliteral(kind)
    return numba.int64 if isinstance(kind, numba.types.Integer) and kind != numba.uint64 else kind


def _dispatcher(function: Callable[..., Any], caller: str, options: dict[str, Any]) -> Any:
    options = options | _CALLERS[caller] | {"no_cfunc_wrapper": True}
    # No fastmath: with it, rounding depends on which callees came from the cache, and a resumed run or
    # another worker would drift from the seed's draws. `maths.dot` and `maths.total` are the fast sums.
    dispatcher = numba.njit(nogil=True, error_model="numpy", fastmath=False, **options)(function)
    if isinstance(dispatcher, Dispatcher):
        try:
            dispatcher._cache = _Cache(function, caller)
        except RuntimeError:  # No writable folder, or a function with no source file.
            if Path(function.__code__.co_filename).is_file():
                dispatcher._cache = _NoCache()
    return dispatcher


class _Compiled(CPUDispatcher):
    """What Python calls. It hands other callers a dispatcher of their own."""

    options: dict[str, Any]

    @cached_property
    def by_address(self) -> Any:
        return _dispatcher(self.py_func, "address", self.options)

    @cached_property
    def _callee(self) -> Any:
        callee = _dispatcher(self.py_func, "compiled", self.options)
        template = callee.get_call_template
        # numba would compile a callee again for each constant and each width of integer that it is given.
        callee.get_call_template = lambda args, kws: template(tuple(map(_widened, args)), kws)
        return callee

    @property
    def _numba_type_(self) -> Any:
        return self._callee._numba_type_

    def _reduce_class(self) -> type:
        return CPUDispatcher  # A copy in another process is numba's plain kind.


def _compile(function: Function, **options: Any) -> Function:
    dispatcher = _dispatcher(function, "python", options)
    if isinstance(dispatcher, Dispatcher):
        dispatcher.__class__, dispatcher.options = _Compiled, options
    return cast(Function, dispatcher)


def compiled(function: Function) -> Function:
    """Compile `function` with numba on first use: cached on disk, and free of the GIL."""
    return _compile(function)


def inlined(function: Function) -> Function:
    """As `compiled`, for scalar functions that must not keep a loop from vectorising."""
    return _compile(function, forceinline=True)


def spliced(function: Function) -> Function:
    """As `compiled`, for a large function with one caller, where it is pasted in to shorten compilation.

    numba optimises a callee's machine code again in each caller above it.
    """
    return _compile(function, inline="always")


def for_calls_by_address(function: Any) -> Any:
    """The dispatcher whose machine code `raw.call` can call. Python must never call it."""
    return getattr(function, "by_address", function)


def is_compiled(function: Any) -> bool:
    return isinstance(function, Dispatcher)
