"""Writing a file safely: by one writer at a time, and so that a crash cannot leave it half done."""

import errno
import os
import reprlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from clic.errors import ClicError, describe_os_error, warn
from clic.store import system

_HELD_BY_ANOTHER = (errno.EWOULDBLOCK, errno.EACCES)
_descriptors: set[int] = set()  # of the locks that this process holds


def as_path(path: Any) -> Path:
    """An absolute path with links followed, so that a change of folder cannot redirect a run."""
    if not isinstance(path, str | os.PathLike) or not os.fspath(path) or "\0" in str(path):
        raise ClicError(f"A path must be text or a Path, not {reprlib.repr(path)}.")
    try:
        return Path(os.path.expanduser(path)).resolve()
    except (OSError, RuntimeError, UnicodeError) as error:  # A loop of links, or a name that the system cannot spell.
        raise ClicError(f"Cannot use the path {os.fspath(path)!r}: {error}.") from None


def beside(path: Path, suffix: str) -> Path:
    return path.with_name(path.name + suffix)


def require_writable(path: Path, overwrite: bool) -> None:
    try:
        if path.is_dir():
            raise ClicError(f"Cannot write {path}: it is a folder. Give a file's name.")
        if not path.parent.is_dir():
            raise ClicError(f"Cannot write {path}: the folder {path.parent} does not exist.")
        if path.exists() and not overwrite:
            raise ClicError(f"{path} already exists. Choose another path, or give overwrite=True (--overwrite).")
    except OSError as error:
        raise describe_os_error("write", path, error) from error
    if not os.access(path.parent, os.W_OK):
        raise ClicError(f"Cannot write {path}: the folder {path.parent} is not writable.")


def require_other(path: Path, origin: Any, what: str = "the fit itself") -> None:
    """Even when asked to overwrite, a result must not replace the file that it comes from."""
    if not isinstance(origin, str | os.PathLike):
        return
    same = path == as_path(origin)
    with suppress(OSError):  # On macOS, names that differ in case or in how an accent is spelled are one file.
        same = same or path.samefile(as_path(origin))
    if same:
        raise ClicError(f"{path} is {what}. Choose another path.")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Write to the path given; it becomes `path`, whole and on the disk, or nothing changes.

    Appending to a NetCDF file in place is never safe: a kill can damage earlier draws in silence.
    """
    partial = beside(path, ".partial")
    try:
        partial.unlink(missing_ok=True)
        yield partial
        system.sync(partial, os.O_RDWR)
        system.replace(partial, path)
    except BaseException as error:
        with suppress(OSError):
            os.truncate(partial, 0)  # HDF5 holds a file open after a failed write, and with it the space.
            partial.unlink()
        if isinstance(error, OSError):
            raise describe_os_error("write", path, error) from error
        raise
    with suppress(OSError):  # Not every system can sync a folder.
        system.sync(path.parent, os.O_RDONLY)


def _leave_to_parent() -> None:
    """A forked process shares its parent's locks, and would keep them after the parent's death."""
    while _descriptors:
        os.close(_descriptors.pop())


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_leave_to_parent)


@contextmanager
def sole_writer(path: Path) -> Iterator[None]:
    """Keep a second writer out. The system frees the lock when its process dies, so none is left to clear."""
    lock_file = beside(path, ".lock")
    while (descriptor := _acquire(path, lock_file)) is None:
        pass
    try:
        yield
    finally:
        if descriptor in _descriptors:
            _descriptors.discard(descriptor)
            system.release(descriptor, lock_file)


def write_document(path: Path, content: bytes) -> None:
    """Write a report or a table whole, unless a run is writing there."""
    with sole_writer(path), replacing(path) as partial:
        partial.write_bytes(content)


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
        system.lock(descriptor)
    except (ImportError, OSError) as error:
        if getattr(error, "errno", None) in _HELD_BY_ANOTHER:
            raise ClicError(f"Another run is writing {path}. Wait for it, or choose another path.") from None
        warn(
            f"The file system of {path} has no working locks ({getattr(error, 'strerror', error)}), so nothing stops "
            "a second run from writing there too. Start only one."
        )
