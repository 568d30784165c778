"""Stated limits. A request past one is refused before any long work."""

from collections.abc import Iterator
from contextlib import contextmanager

from clic.errors import ClicError
from clic.machine import available_memory
from clic.machine import usable_cores as usable_cores

MAX_VIEWS = 100
MAX_COMPONENTS = 2_000
MAX_ENTITIES = 100_000_000
MAX_COLUMNS = 1_000_000
MAX_CHAINS = 1_000

# The share of the available memory that one result may take.
MEMORY_SHARE = 0.8


def format_bytes(size: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB"):
        if size < 1000:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:,.1f} TB"


def require_memory(size: float, what: str, remedy: str) -> None:
    """Refuse `what` if its `size` in bytes cannot fit."""
    allowed = MEMORY_SHARE * available_memory()
    if size > allowed:
        raise ClicError(
            f"{what} would need about {format_bytes(size)} of memory, "
            f"and {format_bytes(allowed)} is available. {remedy}"
        )


@contextmanager
def explaining_memory(what: str, remedy: str) -> Iterator[None]:
    """For what no estimate foresaw: running out of memory is a `ClicError`. It serves as a decorator too."""
    try:
        yield
    except MemoryError as error:
        detail = f" ({error})" if str(error) else ""
        raise ClicError(f"{what} ran out of memory{detail}. {remedy}") from error
    except RuntimeError as error:
        if "start new thread" not in str(error):
            raise
        raise ClicError(
            f"{what} cannot start a thread: there is no memory left for its stack, or the limit on processes is "
            "reached. Raise the limit (ulimit -v or -u), or use fewer cores."
        ) from error
