"""Open NetCDF files for reading: checked first, one thread at a time, and without giving the library their paths.

HDF5 shares state among a file's handles. If xarray or ArviZ holds one, closing ours crashes the next open.
"""

import io
import mmap
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import attrs
import netCDF4
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

from clic.store.seal import Seal, checked_blocks, read_seal

_MOST_BYTES_KEPT = 16_000_000
_thread = threading.local()


@contextmanager
def library_lock() -> Iterator[None]:
    """The NetCDF library is not thread-safe, and xarray uses it too. This is xarray's lock, made reentrant."""
    if getattr(_thread, "holds_lock", False):
        yield
        return
    with NETCDF4_PYTHON_LOCK:
        try:
            _thread.holds_lock = True
            yield
        finally:
            _thread.holds_lock = False


@attrs.frozen
class Handle:
    """An open file, in which all is known to be sound except the draws of its largest variables."""

    file: Any
    seal: Seal | None
    _raw: BinaryIO
    _checked: set[int]

    def read_draws(self, name: str, chain: int, draws: slice, rest: tuple[slice, ...]) -> Any:
        """`name` is the variable's path in the file."""
        variable = self.file[name]
        if self.seal and name in self.seal.extents:
            (start, stop), (chains, count) = self.seal.extents[name], variable.shape[:2]
            each = (stop - start) // (chains * count)
            for first in (start + (chain * count + draw) * each for draw in range(count)[draws]):
                self.seal.check(self._raw, self._checked, first, first + each)
        return variable[(chain, draws, *rest)]


_kept: list[tuple[bytes, Handle]] = []  # the last small file: its content, and the handle over it


@contextmanager
def opened(path: Path) -> Iterator[Handle]:
    """The file as it is now. Hold `library_lock`, and one file at a time.

    Opening costs more than most reads, so a copy of a small file stays open for as long as it is true.
    """
    with open(path, "rb") as raw:
        if os.fstat(raw.fileno()).st_size > _MOST_BYTES_KEPT:
            seal = _check(raw, checked := checked_blocks(raw))
            with _mapped(path, raw) as file:
                yield Handle(file, seal, raw, checked)
            return
        content = raw.read()
    if _kept and _kept[0][0] != content:
        _kept.pop()[1].file.close()
    if not _kept:
        seal = _check(copy := io.BytesIO(content), checked := set())
        _kept.append((content, Handle(netCDF4.Dataset("fit", memory=content), seal, copy, checked)))
    yield _kept[0][1]


def _check(raw: BinaryIO, checked: set[int]) -> Seal | None:
    if seal := read_seal(raw):
        seal.check_outside_extents(raw, checked)
    return seal


def _mapped(path: Path, raw: BinaryIO) -> Any:
    try:
        content = memoryview(mmap.mmap(raw.fileno(), 0, access=mmap.ACCESS_READ))
    except OSError:  # The file is larger than `ulimit -v` allows, or its file system cannot map it.
        return netCDF4.Dataset(path)
    return netCDF4.Dataset("fit", memory=content)
