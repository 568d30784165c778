"""Open NetCDF files for reading, without giving the library their paths.

HDF5 shares state among a file's handles. If xarray or ArviZ holds one, closing ours crashes the next open.
"""

import mmap
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import netCDF4

library_lock = threading.RLock()  # The NetCDF library is not thread-safe.

_MOST_BYTES_KEPT = 16_000_000
_kept: list[tuple[bytes, Any]] = []  # the last small file: its content, and the dataset over it


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    """The file as it is now. Hold `library_lock`, and one file at a time.

    Opening costs more than most reads, so a copy of a small file stays open for as long as it is true.
    """
    with open(path, "rb") as raw:
        large = os.fstat(raw.fileno()).st_size > _MOST_BYTES_KEPT
        content: Any = memoryview(mmap.mmap(raw.fileno(), 0, access=mmap.ACCESS_READ)) if large else raw.read()
    if large:
        with netCDF4.Dataset("fit", memory=content) as file:
            yield file
        return
    if _kept and _kept[0][0] != content:
        _kept.pop()[1].close()
    if not _kept:
        _kept.append((content, netCDF4.Dataset("fit", memory=content)))
    yield _kept[0][1]
