"""Which class a fit means by the name of a plugin that is not installed. A notebook may define one name many times."""

import dis
import hashlib
import sys
from collections.abc import Iterator
from contextlib import suppress
from types import CodeType, FunctionType
from typing import Any

import numpy as np

from clic.errors import warn
from clic.plugin.base import qualified_name

_PYTHON = sys.implementation.cache_tag  # Bytecode differs from one version to the next.
_used: dict[str, type] = {}  # the classes of this process's fits, by `definition`


def definition(cls: type) -> str:
    """A digest to store with a fit, by which `as_defined` finds this very class again."""
    _used[digest := _digest(cls)] = cls
    return digest


def as_defined(stored: str | None, latest: type) -> type:
    """The class that has the `stored` definition; failing that, the `latest` of its name, with a warning."""
    if stored is None or not stored.startswith(f"{_PYTHON}:"):
        return latest
    if _digest(cls := _used.get(stored, latest)) != stored:
        warn(
            f"The plugin {cls.__name__} is not defined as it was when this fit was made: its code or a value that it "
            "uses has changed. Unless it still computes the same, new draws and predictions are those of another "
            "model. Define it as it was, or fit again."
        )
    return cls


def _digest(cls: type) -> str:
    own = [
        each for each in cls.__mro__ if each.__module__.partition(".")[0] not in ("clic", "clic_plugins", "builtins")
    ]
    members = [{k: v for k, v in vars(each).items() if not k.startswith(("__", "_abc"))} for each in own]
    pieces = [qualified_name(cls), *_pieces(tuple(members), {each.__module__ for each in own}, set())]
    return f"{_PYTHON}:{hashlib.sha256(repr(pieces).encode()).hexdigest()[:16]}"


def _pieces(value: Any, modules: set[str], seen: set[int]) -> Iterator[object]:
    """Constants, SciPy's distributions, and the functions of `modules` with all of these that they use."""
    value = value.fget if isinstance(value, property) else value
    for wrapped in ("__func__", "py_func"):
        value = getattr(value, wrapped, value) if callable(value) or isinstance(value, classmethod) else value
    inner: Any = ()
    if value is None or isinstance(value, int | float | str | bytes | np.generic):
        yield value
    elif isinstance(value, np.ndarray):
        yield None if value.dtype.hasobject else hashlib.sha256(value.tobytes()).hexdigest()
    elif isinstance(value, tuple | frozenset):
        inner = value if isinstance(value, tuple) else sorted(value, key=repr)
    elif isinstance(value, CodeType):
        inner = value.co_code, value.co_names, value.co_consts
    elif id(value) in seen:
        return
    elif isinstance(value, dict | list):
        inner = value.items() if isinstance(value, dict) else value
    elif isinstance(value, FunctionType) and value.__module__ in modules:
        named = [value.__globals__.get(name) for name in _globals(value.__code__)]
        enclosed = [_contents(cell) for cell in value.__closure__ or ()]
        inner = value.__code__, value.__defaults__, *enclosed, *named
    elif type(value).__module__.startswith("scipy.stats") and hasattr(value, "kwds"):
        inner = value.dist.name, value.args, value.kwds
    if isinstance(value, dict | list | FunctionType):
        seen.add(id(value))
    for item in inner:
        yield from _pieces(item, modules, seen)


def _contents(cell: Any) -> Any:
    with suppress(ValueError):  # It is not assigned yet.
        return cell.cell_contents


def _globals(code: CodeType) -> list[str]:
    own = [step.argval for step in dis.get_instructions(code) if step.opname == "LOAD_GLOBAL"]
    return own + [name for each in code.co_consts if isinstance(each, CodeType) for name in _globals(each)]
