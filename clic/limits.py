"""Stated limits. A request past one is refused before any long work."""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from clic.errors import ClicError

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


# The memory and the cores that this process may use, under the limits of its shell, container or batch job.

_PROC, _CGROUPS = Path("/proc/self"), Path("/sys/fs/cgroup")

# The files of a control group's limit and use, and the prefix in memory.stat: for version 2, then version 1.
_MEMORY_FILES = [("memory.max", "memory.current", ""), ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_")]


def available_memory() -> int:
    """Bytes that this process may still take."""
    import psutil

    return max(0, min([psutil.virtual_memory().available, *_room_in_groups(), *_room_under_ulimit()]))


def usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(1, min([cores, *map(math.ceil, _cpu_quotas())]))


def _room_under_ulimit() -> Iterator[int]:
    import psutil

    process = psutil.Process()
    if hasattr(process, "rlimit"):
        used = process.memory_info()
        for kind, taken in ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data)):
            if (limit := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
                yield limit - taken


def _groups(controller: str) -> Iterator[Path]:
    """The folders of this process's control groups and of all above them, since each one's limit binds.

    In a container the group's own folder may not be there: the top folder is then the container's.
    """
    lines = []
    with suppress(OSError):
        lines = (_PROC / "cgroup").read_text().splitlines()
    for _, controllers, path in (line.split(":", 2) for line in lines):
        if not controllers or controller in controllers.split(","):
            own = Path(path.lstrip("/"))
            yield from (_CGROUPS / (controllers and controller) / folder for folder in (own, *own.parents))


def _room_in_groups() -> Iterator[int]:
    import psutil

    for group in _groups("memory"):
        for limit_file, use_file, prefix in _MEMORY_FILES:
            with suppress(OSError, ValueError):  # "max" means no limit.
                limit, used = int((group / limit_file).read_text()), psutil.Process().memory_info().rss
                with suppress(OSError, ValueError, KeyError):
                    stat = dict(line.split() for line in (group / "memory.stat").read_text().splitlines())
                    cached = int(stat[f"{prefix}active_file"]) + int(stat[f"{prefix}inactive_file"])
                    used = int((group / use_file).read_text()) - cached  # Cached files give way.
                yield limit - used


def _cpu_quotas() -> Iterator[float]:
    for group in _groups("cpu"):
        for files in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with suppress(OSError, ValueError):
                quota, period = map(int, " ".join((group / name).read_text() for name in files).split())
                if quota > 0:
                    yield quota / period
