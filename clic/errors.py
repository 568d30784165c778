"""The error and the warning that users see."""

import importlib
import re
import sys
import warnings
from pathlib import Path
from typing import Any

_PACKAGES = {"clic", "clic_plugins", "contextlib"}
# What a terminal obeys rather than shows: control characters but for tab and line feed, and changes of direction.
_UNPRINTABLE = re.compile("[\0-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: str) -> str:
    """`text` with escapes such as \\x1b spelled out, so that a name from the data stays text in a terminal."""
    return _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], text)


class ClicError(Exception):
    """Base of every error that a user can cause. The message names the cause and the remedy."""

    def __str__(self) -> str:
        return printable(super().__str__())


class ClicWarning(UserWarning):
    """The work goes on, but the user should know something before trusting its result."""


def warn(message: str) -> None:
    """Issue a `ClicWarning` that points at the user's line rather than ours."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in _PACKAGES:
        frame, level = frame.f_back, level + 1
    warnings.warn(printable(message), ClicWarning, stacklevel=level)


def describe_os_error(action: str, path: Path, error: BaseException) -> ClicError:
    """A one-line error for a failed file operation."""
    return ClicError(f"Cannot {action} {path}: {getattr(error, 'strerror', None) or error}.")


def import_extra(module: str, extra: str, purpose: str) -> Any:
    """An optional package. `purpose` begins the sentence that says why it is needed."""
    command = f"pip install --upgrade 'clic-multiview[{extra}]'"
    try:
        return importlib.import_module(module)
    except MemoryError:
        raise
    except Exception as error:  # Beside a version of another that it does not expect, a package may raise anything.
        if isinstance(error, ModuleNotFoundError) and f"{module}.".startswith(f"{error.name}."):
            raise ClicError(f"{purpose} needs {module}. Install it with: {command.replace(' --upgrade', '')}") from None
        raise ClicError(
            f"{purpose} needs {module}, which is installed but cannot be imported ({type(error).__name__}: {error}). "
            f"Its version may not suit those of other packages. Try: {command}, best in a new environment."
        ) from error
