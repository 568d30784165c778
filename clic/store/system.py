"""What storing a file needs of the operating system, where Linux, macOS and Windows differ."""

import os
import re
import shutil
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import Any

_PAUSES = (0.01, 0.03, 0.1, 0.3, 1.0, 3.0)  # seconds
# netCDF-C respells a backslash that is no separator. On Windows it garbles what is not ASCII, and fails on long paths.
_PLAIN_PATH = re.compile(rf"[\w .,:=+@~()/{re.escape(os.sep)}-]{{1,250}}", re.ASCII)


def _fcntl() -> Any:
    """None on Windows."""
    try:
        return import_module("fcntl")
    except ImportError:
        return None


def _lock_byte(descriptor: int, mode: str) -> None:
    msvcrt = import_module("msvcrt")
    msvcrt.locking(descriptor, getattr(msvcrt, mode), 1)


def lock(descriptor: int) -> None:
    """Lock an open file, or raise OSError at once. The system frees the lock if the process dies."""
    if fcntl := _fcntl():
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    else:
        _lock_byte(descriptor, "LK_NBLCK")


def release(descriptor: int, path: Path) -> None:
    """Close a locked file and remove it, in the order that cannot remove the next holder's."""
    if _fcntl():
        with suppress(OSError):
            path.unlink()
        os.close(descriptor)
    else:  # On Windows a file cannot be removed while anyone has it open.
        with suppress(OSError):
            _lock_byte(descriptor, "LK_UNLCK")
        os.close(descriptor)
        with suppress(OSError):
            path.unlink()


def sync(path: Path, flags: int) -> None:
    """Wait until a file or folder is on the disk. On macOS, fsync leaves it in the drive's cache."""
    descriptor = os.open(path, flags)
    try:
        if hasattr(fcntl := _fcntl(), "F_FULLFSYNC"):
            with suppress(OSError):  # Network drives lack it.
                fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
                return
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def replace(source: Path, target: Path) -> None:
    """Windows refuses while either file is open, as it is for a moment in a reader or a virus scanner."""
    for pause in _PAUSES:
        try:
            return os.replace(source, target)
        except PermissionError:
            time.sleep(pause)
    os.replace(source, target)


def is_plain(path: str | Path) -> bool:
    """Whether the NetCDF library takes this path as it is meant, on every system."""
    return bool(_PLAIN_PATH.fullmatch(str(path)))


@contextmanager
def plainly_named(path: Path, *, writing: bool) -> Iterator[Path]:
    """A path under which the NetCDF library can open this existing file: its own, a link's, or else a copy's."""
    if is_plain(path):
        yield path
        return
    # On Windows the temporary folder holds the user's name, which need not be ASCII.
    folders = [tempfile.gettempdir(), os.environ.get("PUBLIC", ""), os.environ.get("PROGRAMDATA", ""), "/tmp"]
    if not (usable := [folder for folder in folders if is_plain(folder) and os.access(folder, os.W_OK)]):
        raise OSError("NetCDF needs a path in plain ASCII. Choose one, or set TMPDIR to a folder that has one")
    with tempfile.TemporaryDirectory(prefix="clic-", dir=usable[0], ignore_cleanup_errors=True) as folder:
        other = Path(folder, "fit.nc")
        for make in (os.link, os.symlink):
            with suppress(OSError):
                make(path, other)
                break
        else:
            shutil.copyfile(path, other)
        yield other
        if writing and not other.samefile(path):
            shutil.copyfile(other, path)
