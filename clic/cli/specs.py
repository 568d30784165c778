"""Models from the command line's words."""

import csv
import inspect
import json
import re
from collections.abc import Mapping, Sequence
from typing import Any

from clic.errors import ClicError
from clic.model.config import Model, View
from clic.plugin import registry
from clic.validation import suggest

VIEW_SETTINGS = ("kernel", "components", "gamma", "power", "adjust", "clusters", "known")


def _value(text: str) -> Any:
    """A number, true, false or none; a list if it has commas; otherwise text."""
    if "," in text:
        return [_value(item) for item in text.split(",") if item]
    if re.fullmatch(r"-?\.\d+", text):  # JSON would want a zero before the point.
        return float(text)
    try:
        return None if text.lower() == "none" else json.loads(text.lower())
    except ValueError:
        return text


def plugin(kind: str, spec: str) -> Any:
    """From "name" or "name:key=value,key=value"."""
    name, _, rest = spec.partition(":")
    if not rest:
        return name
    pairs = [item.partition("=") for item in re.split(r",(?=[^,=]+=)", rest)]
    cls: Any = registry.lookup(kind, name)
    try:
        if (kind, name) == ("dependence", "graph"):  # Its one setting is a mapping, from each child to its parent.
            return cls({child: parent for child, _, parent in pairs})
        return cls(**{key: _value(value) for key, _, value in pairs})
    except TypeError as error:
        keys = ", ".join(inspect.signature(cls).parameters) or "none"
        raise ClicError(
            f"Cannot build the {kind} {spec!r}: {error}. Its settings, as key=value, are: {keys}."
        ) from None


def _by_view(option: str, items: Sequence[str], views: Sequence[str] | None = None) -> dict[str, str]:
    """NAME=VALUE items. If `views` are given, a bare VALUE is for all that have no other."""
    named, bare = {}, None
    for item in items:
        name, equals, value = item.partition("=")
        if views is not None and name not in views and (not equals or ":" in name):
            if option == "--adjust" and bare is not None:  # Any other option's last value counts.
                raise ClicError(f"--adjust is given twice for all views. Write --adjust {bare},{item}.")
            bare = item
        elif not (name and equals and value):
            raise ClicError(f"{option} takes NAME=VALUE, as in --view size=mass,length, not {item!r}.")
        elif name in named:
            raise ClicError(f"{option} names the view {name!r} twice.")
        elif views is not None and name not in views:
            raise ClicError(f"{option} names the unknown view {name!r}. {suggest(name, views, 'views')}")
        else:
            named[name] = value
    return named if bare is None else dict.fromkeys(views or (), bare) | named


def names(text: str) -> tuple[str, ...]:
    """Names between commas. One that holds a comma is in double quotes."""
    return tuple(each.strip() for each in next(csv.reader([text], skipinitialspace=True)))


def columns(views: Sequence[str]) -> dict[str, tuple[str, ...]]:
    return {name: names(text) for name, text in _by_view("--view", views).items()}


def _setting(key: str, text: str) -> Any:
    if key == "known":
        return text
    return plugin(key, text) if key == "kernel" else names(text) if key == "adjust" else _value(text)


def model(
    views: Mapping[str, tuple[str, ...]], rho: str, dependence: str = "product", **settings: Sequence[str]
) -> Model:
    """`settings` are View's arguments, each as its NAME=VALUE items."""
    given = {key: _by_view(f"--{key}", items, list(views)) for key, items in settings.items()}
    built = {
        name: View(views[name], **{key: _setting(key, texts[name]) for key, texts in given.items() if name in texts})
        for name in views
    }
    return Model(built, plugin("rho", rho), dependence=plugin("dependence", dependence))
