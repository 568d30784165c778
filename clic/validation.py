"""Checks of arguments and config fields, with errors that name the field and the value found."""

import difflib
import math
from collections.abc import Callable, Iterable, Mapping
from graphlib import CycleError, TopologicalSorter
from numbers import Integral, Real
from typing import Any

import attrs
import numpy as np

from clic.errors import ClicError


def as_number(value: Any, name: str, *, positive: bool = False) -> float:
    """`value` as a finite float."""
    real = isinstance(value, Real) and not isinstance(value, bool)
    if not real or not math.isfinite(value) or (positive and not float(value) > 0):
        kind = "a positive, finite number" if positive else "a finite number"
        raise ClicError(f"{name} must be {kind}, not {value!r}.")
    return float(value)


def as_integer(value: Any, name: str, least: int = 1, most: int | None = None) -> int:
    """`value` as an int from `least` to `most`."""
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        raise ClicError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    if most is not None and int(value) > most:
        raise ClicError(f"{name} is {int(value):,}, past the limit of {most:,}. Choose a smaller value.")
    return int(value)


def as_level(value: Any) -> float:
    """The probability that an interval or a ball holds."""
    if not 0 < (level := as_number(value, "level")) <= 1:
        raise ClicError(f"level must be above 0 and at most 1, such as 0.95, not {value!r}.")
    return level


def as_names(value: Any, name: str) -> tuple[str, ...]:
    """One column name or several, as a tuple of strings."""
    items = list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    if items and all(type(item).__name__ in ("bool", "bool_") for item in items):  # as in adata.var["highly_variable"]
        labels: Any = getattr(value, "index", None)
        if getattr(labels, "inferred_type", None) != "string" or not any(items):
            raise ClicError(f"{name} takes column names, not a boolean mask. Give the names, as in columns[mask].")
        items = [label for label, wanted in zip(labels, items, strict=True) if wanted]
    if not items or not all(isinstance(item, str | Integral) and item != "" for item in items):
        raise ClicError(f"{name} must be a column name or a list of them, not {value!r}.")
    return tuple(str(item) for item in items)


def require_no_cycle(adjusts_for: Mapping[str, Iterable[str]]) -> None:
    """Views that condition on each other's data have no joint distribution."""
    try:
        TopologicalSorter(adjusts_for).prepare()
    except CycleError as error:
        path = " adjusts for ".join(map(repr, reversed(error.args[1])))
        raise ClicError(f"The views' adjust settings form a cycle: {path}. Remove one of them.") from None


def suggest(word: str, known: Iterable[str], noun: str) -> str:
    """A sentence that offers the nearest of `known` to `word`, or lists the first few."""
    names = [str(name) for name in known]
    if close := difflib.get_close_matches(str(word), names[:20_000], n=1):
        return f"Did you mean {close[0]!r}?"
    listed = ", ".join(map(repr, names[:12])) + (", ..." if len(names) > 12 else "")
    return f"The {noun} are: {listed or 'none'}."


def checked(convert: Callable[[Any, str], Any], default: Any = attrs.NOTHING, *, kw_only: bool = False) -> Any:
    """An attrs field that passes through `convert(value, "Class.field")`; None passes if it is the default."""

    def converter(value: Any, instance: Any, field: Any) -> Any:
        if value is None and default is None:
            return None
        return convert(value, f"{type(instance).__name__}.{field.name}")

    return attrs.field(
        default=default,
        converter=attrs.Converter(converter, takes_self=True, takes_field=True),
        kw_only=kw_only,
    )


def positive(default: Any = attrs.NOTHING, *, kw_only: bool = False) -> Any:
    """An attrs field for a positive number."""
    return checked(lambda value, name: as_number(value, name, positive=True), default, kw_only=kw_only)


def number(default: Any = attrs.NOTHING, *, kw_only: bool = False) -> Any:
    """An attrs field for any finite number."""
    return checked(as_number, default, kw_only=kw_only)


def flag(default: bool, *, kw_only: bool = False) -> Any:
    """An attrs field for True or False."""

    def convert(value: Any, name: str) -> bool:
        if not isinstance(value, bool | np.bool_):
            raise ClicError(f"{name} must be True or False, not {value!r}.")
        return bool(value)

    return checked(convert, default, kw_only=kw_only)


def choice(*options: str, default: Any = attrs.NOTHING, kw_only: bool = False) -> Any:
    """An attrs field for one of a few words."""

    def convert(value: Any, name: str) -> str:
        if not isinstance(value, str) or value not in options:
            raise ClicError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}.")
        return value

    return checked(convert, default, kw_only=kw_only)
