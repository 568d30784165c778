"""Open NetCDF files for reading: checked first, one thread at a time, and without giving the library their paths.

HDF5 shares state among a file's handles. If xarray or ArviZ holds one, closing ours crashes the next open.
The library is slow to open a file, so draws are read without it once their place is known. No file stays open
between reads, since on Windows that would stop its writer from replacing it.
"""

import io
import mmap
import os
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import attrs
import netCDF4
import numpy as np
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

from clic.store.seal import DamageError, Seal, checked_blocks, read_seal
from clic.store.system import plainly_named

HDF5 = b"\x89HDF\r\n\x1a\n"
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


class Array(NamedTuple):
    """A variable whose values are the file's bytes from `start` to `stop`."""

    start: int
    stop: int
    shape: tuple[int, ...]
    dtype: np.dtype


def locate(raw: BinaryIO) -> dict[str, Array]:
    """The arrays of numbers that lie in one piece, by their paths. A file that leads to another one is refused.

    NetCDF would follow HDF5's references in silence, and a fit from a stranger could then copy the reader's files.
    """
    import h5py

    raw.seek(0)
    if raw.read(len(HDF5)) != HDF5:
        return {}
    arrays, links = {}, dict[bytes, int]()
    with h5py.File(raw, "r") as file:
        file.id.links.visit(lambda name, link: links.update({name: link.type}), info=True)
        for name, kind in links.items():
            item = h5py.h5o.open(file.id, name) if kind == h5py.h5l.TYPE_HARD else None
            storage = item.get_create_plist() if isinstance(item, h5py.h5d.DatasetID) else None
            if item is None or (storage and (storage.get_external_count() or storage.get_layout() == h5py.h5d.VIRTUAL)):
                raise DamageError(f"{name.decode()!r} refers to data elsewhere, as nothing in a fit does")
            if storage and item.dtype.kind in "iuf" and (start := item.get_offset()) is not None:
                arrays[name.decode()] = Array(start, start + item.get_storage_size(), item.shape, item.dtype)
    return arrays


def identity(raw: BinaryIO) -> tuple[object, ...]:
    """What changes when a file does. Its last bytes, a checksum, tell two files apart where the clock is coarse."""
    about = os.fstat(raw.fileno())
    raw.seek(max(0, about.st_size - 10))
    return about.st_dev, about.st_ino, about.st_size, about.st_mtime_ns, about.st_ctime_ns, raw.read()


@attrs.frozen
class Contents:
    """Of a file in which all is known to be sound, except the draws of its largest variables."""

    seal: Seal | None
    arrays: dict[str, Array]
    _checked: set[int]

    @classmethod
    def of(cls, raw: BinaryIO, checked: set[int] | None = None) -> "Contents":
        checked = checked_blocks(raw) if checked is None else checked
        if seal := read_seal(raw):
            seal.check_outside_extents(raw, checked)
        return cls(seal, locate(raw), checked)

    def check_draws(self, raw: BinaryIO, name: str, chain: int, draws: slice) -> None:
        if self.seal and name in self.seal.extents:
            start, stop, (chains, count, *_), _ = self.arrays[name]
            each = (stop - start) // (chains * count)
            for first in (start + (chain * count + draw) * each for draw in range(count)[draws]):
                self.seal.check(raw, self._checked, first, first + each)

    def read_draws(
        self, path: Path, known: tuple[object, ...], name: str, chain: int, draws: slice, rest: tuple[slice, ...]
    ) -> np.ndarray | None:
        """None if the file is no longer the `known` one or anything else is amiss, which the library then explains."""
        with suppress(OSError, ValueError, KeyError), open(path, "rb") as raw:
            start, _, shape, dtype = self.arrays[name]
            if identity(raw) == known and chain < shape[0] and draws.stop <= shape[1]:
                self.check_draws(raw, name, chain, draws)
                return np.array(np.memmap(raw, dtype, "r", start, shape)[chain][(draws, *rest)])
        return None


@attrs.frozen
class Handle:
    """An open file, what it holds, and its `identity` when it was opened."""

    file: Any
    contents: Contents
    identity: tuple[object, ...]
    _raw: BinaryIO

    def read_draws(self, name: str, chain: int, draws: slice, rest: tuple[slice, ...]) -> Any:
        """`name` is the variable's path in the file."""
        self.contents.check_draws(self._raw, name, chain, draws)
        return self.file[name][(chain, draws, *rest)]


_kept: list[tuple[bytes, Contents, Any]] = []  # the last small file: its bytes, their contents, and the file over them


@contextmanager
def opened(path: Path) -> Iterator[Handle]:
    """The file as it is now. Hold `library_lock`, and one file at a time.

    Opening is slow, so a copy of a small file stays open for as long as it is true.
    """
    with open(path, "rb") as raw:
        known = identity(raw)
        if raw.tell() > _MOST_BYTES_KEPT:
            contents = Contents.of(raw)
            with _mapped(path, raw) as file:
                yield Handle(file, contents, known, raw)
            return
        raw.seek(0)
        copy = io.BytesIO(content := raw.read())
    if _kept and _kept[0][0] != content:
        _kept.pop()[2].close()
    if not _kept:
        _kept.append((content, Contents.of(copy, set()), netCDF4.Dataset("fit", memory=content)))
    _, contents, file = _kept[0]
    yield Handle(file, contents, known, copy)


@contextmanager
def _mapped(path: Path, raw: BinaryIO) -> Iterator[Any]:
    with ExitStack() as stack:
        try:
            content = memoryview(mmap.mmap(raw.fileno(), 0, access=mmap.ACCESS_READ))
        except OSError:  # The file is larger than `ulimit -v` allows, or its file system cannot map it.
            file = netCDF4.Dataset(stack.enter_context(plainly_named(path, writing=False)))
        else:
            file = netCDF4.Dataset("fit", memory=content)
        yield stack.enter_context(file)
