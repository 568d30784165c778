"""Stated limits. A request past one is refused before any long work."""

from pathlib import Path

from clic.errors import ClicError

MAX_VIEWS = 100
MAX_COMPONENTS = 2_000
MAX_ENTITIES = 100_000_000
MAX_COLUMNS = 1_000_000
MAX_CHAINS = 1_000

# The share of the available memory that one result may take.
MEMORY_SHARE = 0.8

_CGROUP_LIMIT = Path("/sys/fs/cgroup/memory.max")


def available_memory() -> int:
    """Bytes that this process may still take, within its container's limit if it has one."""
    import psutil

    available = int(psutil.virtual_memory().available)
    try:
        return min(available, int(_CGROUP_LIMIT.read_text()) - int(psutil.Process().memory_info().rss))
    except (OSError, ValueError):
        return available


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


def usable_cores() -> int:
    """The cores that this process may run on."""
    import os

    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
