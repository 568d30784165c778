"""Find plugins through the entry point group `clic`, and turn names into plugin objects."""

import inspect
import tomllib
from collections.abc import Mapping
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, TypeVar

import attrs
import pluggy

from clic.errors import ClicError, warn
from clic.validation import suggest

# What the five kinds of plugin share, and the hook through which they register.

hookspec = pluggy.HookspecMarker("clic")
hookimpl = pluggy.HookimplMarker("clic")

# Every plugin class that this process has defined, by `qualified_name`. A stored model can name a class from
# a notebook; it is looked up here, because opening a file must never import what the file asks for.
defined: dict[str, type["Plugin"]] = {}


class Plugin:
    """A frozen attrs class whose fields are its whole configuration."""

    __slots__ = ()
    kind: ClassVar[str]

    def __init_subclass__(cls) -> None:
        defined[qualified_name(cls)] = cls


def qualified_name(cls: type) -> str:
    return f"{cls.__module__}.{cls.__name__}"


class Hooks:
    @hookspec
    def clic_plugins(self) -> Mapping[str, type[Plugin]]:
        """Return the plugin classes that this module offers, by the name that users will type."""
        raise NotImplementedError


# The registry.

Kind = TypeVar("Kind", bound=Plugin)
_BARE_FIELD = type(attrs.field())
_OWN = "clic-multiview"
_PROJECT = Path(__file__).parents[2] / "pyproject.toml"  # It is there if CLIC runs from its source.


class Entry(NamedTuple):
    cls: type[Plugin]
    distribution: str


class Registry(NamedTuple):
    entries: dict[tuple[str, str], Entry]  # by (kind, name)
    problems: list[str]


def _distribution(point: metadata.EntryPoint) -> str:
    return point.dist.name if point.dist else "an unknown distribution"


def _offered(point: metadata.EntryPoint) -> dict[str, type[Plugin]]:
    # pluggy's own loader lets one import error stop the rest, and skips a repeated name in silence.
    manager = pluggy.PluginManager("clic")
    manager.add_hookspecs(Hooks)
    manager.register(point.load())
    manager.check_pending()
    offered = {name: cls for result in manager.hook.clic_plugins() for name, cls in result.items()}
    if not offered:
        raise TypeError("it has no @hookimpl function clic_plugins() that returns a plugin")
    for name, cls in offered.items():
        if not (isinstance(cls, type) and issubclass(cls, Plugin) and hasattr(cls, "kind")):
            raise TypeError(f"{name!r} is not a subclass of Kernel, RhoUpdater, Schedule, Loss or Dependence")
    return offered


def _not_installed(points: list[metadata.EntryPoint]) -> list[str]:
    """The bundled plugins that the source declares and the install lacks. An editable one lists them only once."""
    try:
        project = tomllib.loads(_PROJECT.read_text(encoding="utf-8"))["project"]
        declared = project["entry-points"]["clic"] if project["name"] == _OWN else {}
    except (OSError, ValueError, KeyError):
        return []
    installed = {point.value for point in points}
    installed |= {module.rpartition(".")[0] for module in installed}  # Earlier releases had a module for each loss.
    return [name for name, module in declared.items() if module not in installed]


@cache
def registry() -> Registry:
    """Every installed plugin. A broken or duplicate one is reported once and left out."""
    found = Registry({}, [])
    points = list(metadata.entry_points(group="clic"))
    if absent := _not_installed(points):
        found.problems.append(
            f"The install of {_OWN} is older than its source, and lacks the plugins {', '.join(absent)}. "
            f"Reinstall it: pip install -e {_PROJECT.parent}"
        )
    sources = {id(point.dist): _distribution(point) for point in {id(p.dist): p for p in points}.values()}
    for point in sorted(points, key=lambda p: (sources[id(p.dist)] != _OWN, sources[id(p.dist)])):
        source = sources[id(point.dist)]
        try:
            offered = _offered(point)
        except (Exception, SystemExit) as error:
            found.problems.append(
                f"The plugin {point.name!r} of the distribution {source} failed to load "
                f"({type(error).__name__}: {error}). Repair or uninstall {source}."
            )
            continue
        for name, cls in offered.items():
            first = found.entries.setdefault((cls.kind, name), Entry(cls, source))
            if first.cls is not cls:
                found.problems.append(
                    f"The distribution {source} registers the {cls.kind} {name!r}, a duplicate of one in "
                    f"{first.distribution}, which keeps the name. Pass {cls.__name__}() as an object to use it."
                )
    for problem in found.problems:
        warn(problem)
    return found


def lookup(kind: str, name: str) -> type[Plugin]:
    entries, problems = registry()
    if (kind, name) not in entries:
        known = [other for each, other in entries if each == kind]
        hint = suggest(name, known, f"installed {kind} plugins")
        raise ClicError(" ".join([f"No {kind} plugin is named {name!r}.", hint, *problems]))
    return entries[kind, name].cls


def registered_name(cls: type[Plugin]) -> str | None:
    return next((name for (_, name), entry in registry().entries.items() if entry.cls is cls), None)


def resolve(value: Any, base: type[Kind]) -> Kind:
    """`value` as a plugin of the kind `base`: an object as it is, a name with its default settings."""
    if isinstance(value, str):
        cls = lookup(base.kind, value)
        parameters = inspect.signature(cls).parameters.values()
        if needed := [each.name for each in parameters if each.default is each.empty]:
            raise ClicError(
                f"The {base.kind} {value!r} needs settings: pass {cls.__name__}({'=..., '.join(needed)}=...)."
            )
        value = cls()
    if isinstance(value, type) and issubclass(value, base):
        raise ClicError(f"Pass an object, {value.__name__}(), rather than the class {value.__name__}.")
    if not isinstance(value, base):
        raise ClicError(f"Expected a {base.kind} plugin or its registered name, not {value!r}.")
    if any(type(each) is _BARE_FIELD for cls in type(value).__mro__ for each in vars(cls).values()):
        raise ClicError(f"{type(value).__name__} has fields but is no attrs class. Put @attrs.frozen above it.")
    return value
