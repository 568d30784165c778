"""Config objects to and from JSON values. Reading imports nothing that the JSON names."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from clic.errors import ClicError
from clic.model.config import GammaPrior, Model, View
from clic.model.definitions import as_defined, definition
from clic.plugin import base, registry

_OWN = {cls.__name__: cls for cls in (GammaPrior, Model, View)}


def _settings(config: Any) -> dict[str, Any]:
    if attrs.has(type(config)):
        return {field.alias: getattr(config, field.name) for field in attrs.fields(type(config)) if field.init}
    if dataclasses.is_dataclass(config):
        return {field.name: getattr(config, field.name) for field in dataclasses.fields(config) if field.init}
    return dict(getattr(config, "__dict__", {}))


def encode(value: Any) -> Any:
    if isinstance(value, base.Plugin | GammaPrior | Model | View):
        settings = {name: encode(item) for name, item in _settings(value).items()}
        if not isinstance(value, base.Plugin):
            return {"config": type(value).__name__, "settings": settings}
        name, path = registry.registered_name(type(value)), base.qualified_name(type(value))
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
    if value["class"] in base.defined:
        return as_defined(value.get("definition"), base.defined[value["class"]])
    remedy = "Install the distribution that has it" if value["name"] else "Import or define that class"
    raise ClicError(
        f"This needs the {value['kind']} plugin {value['name'] or value['class']!r}, which is not here. "
        f"{remedy}, and try again."
    )


def describe(value: Any) -> str:
    """A config as a short call that leaves out default settings."""
    if isinstance(value, base.Plugin | GammaPrior):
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
    if pairs and value and all(isinstance(pair[-1], base.Plugin) for pair in value):
        return "; ".join(f"{describe(pair[-1])} on {describe(pair[0])}" for pair in value)
    if isinstance(value, tuple | list):
        more = f", ... {len(value) - 3} more" if len(value) > 5 else ""
        return f"[{', '.join(map(describe, value[:3] if more else value))}{more}]"
    return f"{value:g}" if isinstance(value, float) else repr(value)
