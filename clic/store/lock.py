"""The lock that keeps a second writer out. The system frees it when its process dies, so none is left to clear."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from clic.errors import ClicError, describe_os_error, warn
from clic.store.files import beside

_HELD_BY_ANOTHER = (errno.EWOULDBLOCK, errno.EACCES)
_descriptors: set[int] = set()  # of the locks that this process holds


def _leave_to_parent() -> None:
    """A forked process shares its parent's locks, and would keep them after the parent's death."""
    while _descriptors:
        os.close(_descriptors.pop())


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_leave_to_parent)


@contextmanager
def sole_writer(path: Path) -> Iterator[None]:
    lock_file = beside(path, ".lock")
    while (descriptor := _acquire(path, lock_file)) is None:
        pass
    try:
        yield
    finally:
        if descriptor in _descriptors:
            with suppress(OSError):
                lock_file.unlink()
            _close(descriptor)


def _close(descriptor: int) -> None:
    _descriptors.discard(descriptor)
    os.close(descriptor)


def _acquire(path: Path, lock_file: Path) -> int | None:
    """None if the last holder removed the file meanwhile, so that the lock on it means nothing."""
    try:
        _descriptors.add(descriptor := os.open(lock_file, os.O_RDWR | os.O_CREAT, 0o666))
    except OSError as error:
        raise describe_os_error("write", path, error) from error
    try:
        _lock(path, descriptor)
        with suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(descriptor), lock_file.stat()):
                return descriptor
    except BaseException:
        _close(descriptor)
        raise
    _close(descriptor)
    return None


def _lock(path: Path, descriptor: int) -> None:
    try:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (ImportError, OSError) as error:
        if getattr(error, "errno", None) in _HELD_BY_ANOTHER:
            raise ClicError(f"Another run is writing {path}. Wait for it, or choose another path.") from None
        warn(
            f"The file system of {path} has no working locks ({getattr(error, 'strerror', error)}), so nothing stops "
            "a second run from writing there too. Start only one."
        )
