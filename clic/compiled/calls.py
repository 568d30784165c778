"""Give any plugin function, compiled or plain, an address that `raw.call` can call."""

import ctypes
import inspect
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from clic.compiled.bundle import Bundle, bundle_at
from clic.compiled.jit import for_calls_by_address, is_compiled
from clic.compiled.support import require_numba, using_numba
from clic.errors import ClicError

with using_numba():
    from numba import typeof, types
    from numba.core.errors import NumbaError

    from clic.compiled.bundle_type import PLAIN
    from clic.compiled.cache import NotCached, code_size, only_loading

# An argument's type is given by a value of that type.
INTEGER, FLOAT = np.int64(0), np.float64(0)
INDICES, VECTOR, MATRIX = np.zeros(0, np.int32), np.zeros(0), np.zeros((0, 0))
RNG = np.random.default_rng(0)

_MEMORY: Any = ctypes.c_char * 2**60  # of any length, since ctypes is slow to make a type for each


class Compilation(NamedTuple):
    """A compiled function, and the types for which it is wanted."""

    function: Any
    kinds: tuple[Any, ...]
    by_address: bool

    @classmethod
    def of(cls, function: Any, arguments: Sequence[Any], by_address: bool = True) -> "Compilation":
        return cls(function, tuple(map(typeof, arguments)), by_address)

    @property
    def name(self) -> str:
        return f"{self.function.py_func.__module__}.{self.function.py_func.__qualname__}"

    def size(self) -> int:
        return code_size(self.function)

    def run(self) -> Any:
        dispatcher = for_calls_by_address(self.function) if self.by_address else self.function
        try:
            dispatcher.compile(self.kinds)
        except (NumbaError, TypeError) as error:
            raise ClicError(f"numba cannot compile {self.name}: {error}") from error
        return dispatcher.overloads[self.kinds]

    def load(self) -> bool:
        """False if it is still to be compiled into the cache."""
        token = only_loading.set(True)
        try:
            self.run()
        except NotCached:
            return False
        finally:
            only_loading.reset(token)
        return True


_listed: ContextVar[list[Compilation] | None] = ContextVar("listed", default=None)


@contextmanager
def listing() -> Iterator[list[Compilation]]:
    """Within it, a `Callee` only notes what it would compile. It must never be called."""
    listed: list[Compilation] = []
    token = _listed.set(listed)
    try:
        yield listed
    finally:
        _listed.reset(token)


class Callee:
    """`function` behind `address`, which is valid for as long as this object lives.

    `arguments` are examples of what it is called with: bundles, or this module's constants.
    """

    def __init__(self, function: Any, arguments: Sequence[Any], *, returns: bool = False) -> None:
        require_numba()
        require_arguments(function, len(arguments))
        self.compiled = is_compiled(function)
        if self.compiled and (listed := _listed.get()) is not None:
            listed.append(Compilation.of(function, arguments))
            self.address = 0
        elif self.compiled:
            self._owner = result = _compile(Compilation.of(function, arguments), returns)
            self.address = int(result.library.get_pointer_to_function(result.fndesc.llvm_func_name))
        else:
            self._owner = _relay(function, arguments, returns)
            self.address = PLAIN | id(self._owner)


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


def _compile(compilation: Compilation, returns: bool) -> Any:
    name, result = compilation.name, compilation.run()
    if result.signature.return_type != (types.float64 if returns else types.none):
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


def _decoder(example: Any) -> Callable[[Any], Any]:
    """What turns an argument, as `bundle_type.emit_call` passes it, into a value like `example`."""
    if isinstance(example, Bundle):
        return bundle_at
    if not isinstance(example, np.ndarray):
        return lambda value: value
    return lambda passed: np.ndarray(passed[2:], example.dtype, _MEMORY.from_address(passed[0]))


def _relay(function: Callable[..., Any], arguments: Sequence[Any], returns: bool) -> Callable[..., float]:
    decoders = [_decoder(each) for each in arguments]

    def relay(*passed: Any) -> float:
        value = function(*(decode(each) for decode, each in zip(decoders, passed, strict=True)))
        require_result(function, value, returns)
        return float(value) if returns else 0.0

    return relay
