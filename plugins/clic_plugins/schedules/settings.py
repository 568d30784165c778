"""Fields and answers that several schedules share."""

from collections.abc import Iterable
from typing import Any, Literal

from clic import ClicError
from clic.plugin import as_integer, as_number, checked

Reach = Literal["nothing", "entities", "clusters"]


def _between(most: float, words: str, default: float) -> Any:
    def convert(value: Any, name: str) -> float:
        if not 0 <= (found := as_number(value, name)) <= most:
            raise ClicError(f"{name} must be {words}, not {value!r}.")
        return found

    return checked(convert, default, kw_only=True)


def not_negative(default: float) -> Any:
    return _between(float("inf"), "0 or more", default)


def probability(default: float) -> Any:
    return _between(1.0, "from 0 to 1", default)


def whole(default: int, least: int = 1) -> Any:
    return checked(lambda value, name: as_integer(value, name, least=least), default, kw_only=True)


def clusters_where(able: Iterable[bool]) -> list[Reach]:
    return ["clusters" if each else "nothing" for each in able]
