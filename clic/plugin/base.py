"""What the five kinds of plugin share, and the hook through which they register."""

from collections.abc import Mapping
from typing import ClassVar

import pluggy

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
