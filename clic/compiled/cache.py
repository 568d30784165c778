"""numba's disk cache, made safe from edits elsewhere, from races, from damage and from a full disk."""

import hashlib
import itertools
import os
import secrets
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from contextvars import ContextVar
from enum import Enum
from functools import cache
from inspect import isfunction
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.core.bytecode import FunctionIdentity
from numba.core.caching import FunctionCache, IndexDataCacheFile, NullCache

from clic.compiled.support import require_names

# A digest of all that is baked into a function's machine code. numba's own cache watches only its file.

# numba has its own versions of these packages' functions, and never reads theirs.
_LIBRARIES = frozenset({"llvmlite", "numba", "numpy", "scipy", *sys.stdlib_module_names}) - {"__main__"}
# What shapes machine code without being named in it.
_MACHINERY = ("bundle_type.py", "dispatch.py")


def code_size(function: Any) -> int:
    """A guess at the work of compiling `function`, with all that it calls."""
    return sum(map(len, _pieces(function, (), {})))


def fingerprint(function: Any) -> str:
    """It covers the code, constants, defaults and closure of `function` and of all that it calls, at any depth."""
    digest = hashlib.sha256(b"".join(_file_digest(str(Path(__file__).with_name(name))) for name in _MACHINERY))
    for piece in _pieces(function, (), {}):
        digest.update(len(piece).to_bytes(8) + piece)
    return digest.hexdigest()


@cache
def _file_digest(filename: str) -> bytes:
    try:
        return hashlib.sha256(Path(filename).read_bytes()).digest()
    except OSError:  # A notebook's cell has no file.
        return b""


def _names(code: CodeType) -> list[str]:
    """The globals and attributes that `code` names, also in its comprehensions and inner functions."""
    return [*code.co_names, *(name for each in code.co_consts if isinstance(each, CodeType) for name in _names(each))]


def _python_function(value: Any) -> Any:
    """The function behind a plain, jitted, vectorized or intrinsic one; None for anything else."""
    if not callable(value) or isinstance(value, type):
        return None
    found = value if isfunction(value) else getattr(value, "py_func", None) or getattr(value, "__wrapped__", None)
    return found if isfunction(found) else None


def _pieces(value: Any, names: tuple[str, ...], seen: dict[Any, int]) -> Iterator[bytes]:
    """`names` are the attributes that may be read from `value`, if it is a module."""
    if value is None or isinstance(value, int | float | complex | str | bytes | np.generic | np.dtype | Enum):
        yield repr((type(value).__name__, value.tobytes() if isinstance(value, np.generic) else value)).encode()
    elif isinstance(value, np.ndarray):
        yield repr((value.dtype, value.shape, value.strides)).encode()
        yield b"" if value.dtype.hasobject else value.tobytes()
    elif isinstance(value, tuple | frozenset):
        yield repr((len(value), getattr(value, "_fields", ()))).encode()
        for item in value if isinstance(value, tuple) else sorted(value, key=repr):
            yield from _pieces(item, names, seen)
    elif isinstance(value, CodeType):
        yield value.co_code
        yield from _pieces((value.co_names, value.co_consts), (), seen)
    elif isinstance(value, type):
        members = list(value) if issubclass(value, Enum) else getattr(value, "_fields", ())
        yield repr(
            (value.__module__, value.__qualname__, members if isinstance(members, list | tuple) else ())
        ).encode()
    elif isinstance(value, ModuleType):
        yield value.__name__.encode()
        if value.__name__.partition(".")[0] not in _LIBRARIES and (value, names) not in seen:
            seen[value, names] = len(seen)
            yield from _pieces(tuple(map(vars(value).get, names)), names, seen)
    elif function := _python_function(value):
        yield from _function_pieces(function, seen)
    elif type(value).__module__.startswith("numba.core.types") or isinstance(value, np.ufunc | type(abs)):
        yield str(getattr(value, "__name__", value)).encode()
    else:
        yield b""  # numba cannot use it: an attribute merely has the name of this global.


def _function_pieces(function: Any, seen: dict[Any, int]) -> Iterator[bytes]:
    if function in seen:
        yield seen[function].to_bytes(8)
        return
    seen[function] = len(seen)
    yield function.__qualname__.encode()
    if (function.__module__ or "").partition(".")[0] in _LIBRARIES:
        return
    code = function.__code__
    names = tuple(dict.fromkeys(_names(code)))
    cells = tuple(_contents(cell) for cell in function.__closure__ or ())
    yield _file_digest(code.co_filename)  # It also holds the `overload`s that stand beside a function.
    yield from _pieces((code, function.__defaults__, cells, *map(function.__globals__.get, names)), names, seen)


def _contents(cell: Any) -> Any:
    try:
        return cell.cell_contents
    except ValueError:  # Not assigned yet.
        return None


require_names(FunctionCache, "_index_key", "load_overload", "save_overload")
require_names(IndexDataCacheFile, "save", "load")

_announced = threading.Event()
only_loading: ContextVar[bool] = ContextVar("only_loading", default=False)


class NotCached(Exception):
    """Raised in place of compiling, while `only_loading` is set."""


def _number_functions_afresh() -> None:
    """A symbol holds its function's name and serial number, and LLVM keeps one body for each symbol.

    numba counts from 1 in every process. So two processes can cache different closures under one symbol, and a third
    that loads both runs the wrong one: https://github.com/numba/numba/issues/10486.
    """
    FunctionIdentity._unique_ids = itertools.count(secrets.randbits(62))


require_names(FunctionIdentity, "_unique_ids")
_number_functions_afresh()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_number_functions_afresh)


class _CheckedFiles(IndexDataCacheFile):
    """Keeps the key with the code. Processes that compile at once can give one file's name to two keys."""

    def save(self, key: Any, data: Any) -> None:
        super().save(key, (key, data))

    def load(self, key: Any) -> Any:
        stored, data = super().load(key) or (None, None)
        return data if stored == key else None


class _Cache(FunctionCache):
    def __init__(self, function: Callable[..., Any], caller: str) -> None:
        super().__init__(function)
        self._function, self._caller, self._cache_file.__class__ = function, caller, _CheckedFiles

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        return sig, codegen.magic_tuple(), numba.config.BOUNDSCHECK, self._caller, fingerprint(self._function)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            found = super().load_overload(sig, target_context)
        except Exception:  # A damaged cache file costs a compilation, not the run.
            found = None
            with suppress(OSError):
                self.flush()
        if found is None and only_loading.get():
            raise NotCached
        if found is None:
            _announce("code that it has not run before can take a minute, once")
        return found

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):  # A full disk only means compiling again next time.
            super().save_overload(sig, data)


class _Unwritable(NullCache):
    def load_overload(self, sig: Any, target_context: Any) -> None:
        _announce("set NUMBA_CACHE_DIR to a writable folder to keep the result")


def _announce(detail: str) -> None:
    if not _announced.is_set():
        _announced.set()
        print(f"CLIC is compiling; {detail}.", file=sys.stderr, flush=True)


def cache_for(function: Callable[..., Any], caller: str) -> Any:
    """`caller` tells apart the versions that are compiled of one function."""
    try:
        return _Cache(function, caller)
    except RuntimeError:  # No writable folder, or a function with no source file.
        return _Unwritable() if Path(function.__code__.co_filename).is_file() else NullCache()
