"""Config objects to and from JSON values. Reading imports nothing that the JSON names."""

import dataclasses
import dis
import hashlib
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from types import CodeType, FunctionType
from typing import Any

import attrs
import numpy as np

from clic.errors import ClicError, warn
from clic.model.config import GammaPrior, Model, View
from clic.plugin import registry
from clic.plugin.registry import qualified_name

# Which class a fit means by the name of a plugin that is not installed. A notebook may define one name many times.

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


# Encoding and decoding.

_OWN = {cls.__name__: cls for cls in (GammaPrior, Model, View)}


def _settings(config: Any) -> dict[str, Any]:
    if attrs.has(type(config)):
        return {field.alias: getattr(config, field.name) for field in attrs.fields(type(config)) if field.init}
    if dataclasses.is_dataclass(config):
        return {field.name: getattr(config, field.name) for field in dataclasses.fields(config) if field.init}
    return dict(getattr(config, "__dict__", {}))


def encode(value: Any) -> Any:
    if isinstance(value, registry.Plugin | GammaPrior | Model | View):
        settings = {name: encode(item) for name, item in _settings(value).items()}
        if not isinstance(value, registry.Plugin):
            return {"config": type(value).__name__, "settings": settings}
        name, path = registry.registered_name(type(value)), registry.qualified_name(type(value))
        own = {} if name or path.startswith(("clic.", "clic_plugins.")) else {"definition": definition(type(value))}
        return {"kind": value.kind, "name": name, "class": path, "settings": settings} | own
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, np.ndarray):
        return {"array": value.tolist()}
    if isinstance(value, Mapping):
        return {"items": [[encode(key), encode(item)] for key, item in value.items()]}
    if isinstance(value, list):
        return {"list": [encode(item) for item in value]}
    if isinstance(value, tuple):
        return [encode(item) for item in value]
    if value is None or isinstance(value, str | int | float):
        return value
    raise ClicError(
        f"The setting {value!r} cannot be stored with the fit. A plugin's fields may hold numbers, text, "
        "None, arrays, other plugins, and tuples, lists and dicts of these."
    )


def decode(value: Any) -> Any:
    if isinstance(value, list):
        return tuple(decode(item) for item in value)
    if not isinstance(value, dict):
        return value
    if "array" in value:
        return np.array(value["array"])
    if "list" in value:
        return list(decode(value["list"]))
    if "items" in value:
        return dict(decode(value["items"]))
    cls = _OWN[value["config"]] if "config" in value else _plugin_class(value)
    settings = {name: decode(item) for name, item in value["settings"].items()}
    # A plugin that has gained a setting may say what the lack of it meant in an older file.
    return cls(**getattr(cls, "complete_stored", dict)(settings))


def _plugin_class(value: dict[str, Any]) -> type:
    if entry := registry.registry().entries.get((value["kind"], value["name"])):
        return entry.cls
    if value["class"] in registry.defined:
        return as_defined(value.get("definition"), registry.defined[value["class"]])
    remedy = "Install the distribution that has it" if value["name"] else "Import or define that class"
    raise ClicError(
        f"This needs the {value['kind']} plugin {value['name'] or value['class']!r}, which is not here. "
        f"{remedy}, and try again."
    )


def describe(value: Any) -> str:
    """A config as a short call that leaves out default settings."""
    if isinstance(value, registry.Plugin | GammaPrior):
        fields = getattr(value, "__attrs_attrs__", ())
        defaults = {field.alias: field.default for field in fields}
        leading = fields[0].alias if fields and not fields[0].kw_only else None
        shown = []
        hidden = {field.alias for field in fields if not field.repr}
        for name, item in _settings(value).items():
            if name in hidden:
                continue
            if name == leading and isinstance(item, str | tuple) and item:  # It says what kind this is.
                shown.append(describe(item))
            elif name not in defaults or repr(item) != repr(defaults[name]):
                shown.append(f"{name}={describe(item)}")
        return f"{type(value).__name__}({', '.join(shown)})"
    if isinstance(value, tuple) and len(value) == 1 and isinstance(value[0], str):
        return repr(value[0])
    pairs = isinstance(value, tuple) and all(isinstance(x, tuple) and len(x) == 2 for x in value)
    if pairs and value and all(isinstance(pair[-1], registry.Plugin) for pair in value):
        return "; ".join(f"{describe(pair[-1])} on {describe(pair[0])}" for pair in value)
    if isinstance(value, tuple | list):
        more = f", ... {len(value) - 3} more" if len(value) > 5 else ""
        return f"[{', '.join(map(describe, value[:3] if more else value))}{more}]"
    return f"{value:g}" if isinstance(value, float) else repr(value)
