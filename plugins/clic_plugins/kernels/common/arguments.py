"""A check of arguments that several kernels share."""

from numbers import Integral
from typing import Any

from clic import ClicError


def as_name(value: Any, name: str) -> str:
    """One column's name."""
    if not isinstance(value, str | Integral):
        raise ClicError(f"{name} must be a column's name, not {value!r}.")
    return str(value)
