"""Give any plugin function, compiled or plain, an address that `raw.call` can call."""

import ctypes
import inspect
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from numbers import Real
from typing import Any

import numpy as np
from numba import typeof, types
from numba.core.errors import NumbaError
from numba.core.registry import cpu_target

from clic.compiled.bundle import Bundle, BundleType, bundle_at
from clic.compiled.jit import for_calls_by_address, is_compiled
from clic.compiled.raw import CallbackError
from clic.errors import ClicError

INTEGER, FLOAT = types.int64, types.float64
INDICES, MATRIX = types.int32[::1], types.float64[:, ::1]
RNG = typeof(np.random.default_rng(0))

_PYTHON_EXCEPTION = -1  # numba's status code
_failure = threading.local()


class Callee:
    """`function` behind `address`, which is valid for as long as this object lives.

    `arguments` are numba types, or bundles that stand for their own type.
    """

    def __init__(self, function: Any, arguments: Sequence[Any], *, returns: bool = False) -> None:
        kinds = tuple(typeof(each) if isinstance(each, Bundle) else each for each in arguments)
        require_arguments(function, len(kinds))
        self.compiled = is_compiled(function)
        if self.compiled:
            self._owner = result = _compile(for_calls_by_address(function), kinds, returns)
            self.address = int(result.library.get_pointer_to_function(result.fndesc.llvm_func_name))
        else:
            self._owner = _callback(function, kinds, returns)
            self.address = int(ctypes.cast(self._owner, ctypes.c_void_p).value or 0)


def require_arguments(function: Any, count: int) -> None:
    plain = getattr(function, "py_func", function)
    try:
        inspect.signature(plain).bind(*range(count))
    except TypeError:
        hint = " A compiled function has no `self`: drop it." if is_compiled(function) else ""
        hint += " If it takes no `self`, add @staticmethod." if inspect.ismethod(function) else ""
        raise ClicError(
            f"{plain.__qualname__}{inspect.signature(plain)} is called with {count} arguments.{hint}"
        ) from None


def _compile(function: Any, kinds: tuple[Any, ...], returns: bool) -> Any:
    name = f"{function.py_func.__module__}.{function.py_func.__qualname__}"
    try:
        function.compile(kinds)
    except (NumbaError, TypeError) as error:
        raise ClicError(f"numba cannot compile {name}: {error}") from error
    result = function.overloads[kinds]
    if result.signature.return_type != (FLOAT if returns else types.none):
        wanted = "a float" if returns else "nothing and write into its arguments"
        raise ClicError(f"{name} must return {wanted}, but it returns {result.signature.return_type}.")
    return result


def require_result(function: Any, value: Any, returns: bool) -> Any:
    """`value`, if it is what a plain function should have returned."""
    if returns and not isinstance(value, Real):
        raise ClicError(f"{function.__qualname__} must return one number, not {type(value).__name__}.")
    if not returns and value is not None:
        raise ClicError(
            f"{function.__qualname__} must write into its arguments, as in out[:] = ..., and return nothing."
        )
    return value


def _decode(kind: Any, words: list[Any]) -> Any:
    """One argument from the machine words that numba passes it as."""
    if isinstance(kind, BundleType):
        return bundle_at(words[0])
    if isinstance(kind, types.Array):
        _, _, size, itemsize, address, *shape_and_strides = words
        memory = (ctypes.c_char * (size * itemsize)).from_address(address)
        return np.frombuffer(memory, str(kind.dtype)).reshape(shape_and_strides[: kind.ndim])
    if kind == RNG:
        return ctypes.cast(words[-1], ctypes.py_object).value
    return words[0]


def _callback(function: Callable[..., Any], kinds: tuple[Any, ...], returns: bool) -> Any:
    """A C function with numba's calling convention: status = f(result*, exception*, words...)."""
    counts = [len(cpu_target.target_context.get_arg_packer([kind]).argument_types) for kind in kinds]
    words = [
        ctypes.c_double if kind == FLOAT else ctypes.c_int64
        for kind, count in zip(kinds, counts, strict=True)
        for _ in range(count)
    ]

    def relay(result: Any, _exception: Any, *passed: Any) -> int:
        try:
            stream = iter(passed)
            value = function(*(_decode(k, list(islice(stream, n))) for k, n in zip(kinds, counts, strict=True)))
            require_result(function, value, returns)
            result[0] = float(value) if returns else 0.0
        except BaseException as error:  # ctypes would print it and carry on.
            _failure.error = error
            return _PYTHON_EXCEPTION
        return 0

    return ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.POINTER(ctypes.c_double), ctypes.c_void_p, *words)(relay)


@contextmanager
def reraising() -> Iterator[None]:
    """Around a call into compiled code: raise a plain function's own exception, with its traceback."""
    try:
        yield
    except CallbackError:
        raise _failure.__dict__.pop("error") from None
