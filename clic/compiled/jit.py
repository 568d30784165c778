"""The `compiled` decorator: numba with a disk cache that cannot go stale and needs no writable install."""

from collections.abc import Callable
from functools import wraps
from inspect import isfunction, ismethod
from typing import Any, TypeVar, cast

from clic.compiled.support import numba_works, require_numba, using_numba
from clic.errors import ClicError

with using_numba():
    from numba import extending

    from clic.compiled import dispatch

Function = TypeVar("Function", bound=Callable[..., Any])


def _refusing(function: Function) -> Function:
    """Stands in for compiled code when numba cannot make any."""

    @wraps(function)
    def refuse(*_: Any, **__: Any) -> None:
        require_numba()

    vars(refuse)["py_func"] = function
    return cast(Function, refuse)


def _compile(function: Function, **options: Any) -> Function:
    if isinstance(function, staticmethod):
        return cast(Function, staticmethod(_compile(function.__func__, **options)))
    if not isfunction(function):
        raise ClicError(f"@compiled takes a plain function, not {function!r}.")
    if numba_works():
        with using_numba():
            return cast(Function, dispatch.for_python(function, options))
    return _refusing(function)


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


def intrinsic(function: Callable[..., Any]) -> Any:
    """numba's decorator for a function that emits LLVM code."""
    return extending.intrinsic(function) if numba_works() else _refusing(function)


def for_calls_by_address(function: Any) -> Any:
    """The dispatcher whose machine code `raw.call` can call. Python must never call it."""
    return getattr(function, "by_address", function)


def is_compiled(function: Any) -> bool:
    return hasattr(function, "py_func") and not ismethod(function)
