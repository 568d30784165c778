"""File operations that a crash cannot leave half done."""

import os
import reprlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from clic.errors import ClicError, describe_os_error


def as_path(path: Any) -> Path:
    """An absolute path with links followed, so that a change of folder cannot redirect a run."""
    if not isinstance(path, str | os.PathLike) or not os.fspath(path) or "\0" in str(path):
        raise ClicError(f"A path must be text or a Path, not {reprlib.repr(path)}.")
    return Path(path).expanduser().resolve()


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
    if isinstance(origin, str | os.PathLike) and path == as_path(origin):
        raise ClicError(f"{path} is {what}. Choose another path.")


def _sync(path: Path, flags: int) -> None:
    descriptor = os.open(path, flags)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Write to the path given; it becomes `path`, whole and on the disk, or nothing changes.

    Appending to a NetCDF file in place is never safe: a kill can damage earlier draws in silence.
    """
    partial = beside(path, ".partial")
    try:
        partial.unlink(missing_ok=True)
        yield partial
        _sync(partial, os.O_RDWR)
        os.replace(partial, path)
    except BaseException as error:
        with suppress(OSError):
            os.truncate(partial, 0)  # HDF5 holds a file open after a failed write, and with it the space.
            partial.unlink()
        if isinstance(error, OSError):
            raise describe_os_error("write", path, error) from error
        raise
    with suppress(OSError):  # Not every system can sync a folder.
        _sync(path.parent, os.O_RDONLY)
