"""A digest of all that is baked into a function's machine code. numba's own cache watches only its file."""

import hashlib
import sys
from collections.abc import Iterator
from enum import Enum
from functools import cache
from inspect import isfunction
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numpy as np

# numba has its own versions of these packages' functions, and never reads theirs.
_LIBRARIES = frozenset({"llvmlite", "numba", "numpy", "scipy", *sys.stdlib_module_names}) - {"__main__"}
# What shapes machine code without being named in it.
_MACHINERY = ("bundle_type.py", "callback.py", "dispatch.py", "generators.py", "pipelines.py")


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
