"""Checksums of a file's bytes, in a last line that readers of HDF5 and of zip files pass over.

They cover the file's structure as well as its values, because a damaged structure can crash the library.
"""

import json
import os
import zlib
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import BinaryIO

import attrs

_MARK = b"\n\0CLIC checksums "
_LEAST_BLOCK, _MOST_BLOCKS = 2**20, 2_000
_LONGEST_LINE = 60_000  # zip's readers look no further back for the end of an archive.


class DamageError(ValueError):
    """The bytes are not those that were written."""


@attrs.frozen
class Seal:
    """`crc32` has a checksum for each `block` of the first `size` bytes.

    `extents` gives the start and stop of some large arrays by name, which need not be checked until they are read.
    """

    size: int
    block: int
    crc32: list[int]
    extents: dict[str, list[int]]

    def check(self, file: BinaryIO, checked: set[int], start: int, stop: int) -> None:
        """Check the blocks that hold these bytes and are not yet in `checked`, and add them to it."""
        for number in range(start // self.block, -(-stop // self.block)):
            if number not in checked:
                if _checksum(file, number, self.block, self.size) != self.crc32[number]:
                    raise DamageError(f"a checksum fails in the block from byte {number * self.block:,}")
                checked.add(number)

    def check_outside_extents(self, file: BinaryIO, checked: set[int]) -> None:
        edges = [0, *(edge for extent in sorted(self.extents.values()) for edge in extent), self.size]
        for start, stop in zip(edges[::2], edges[1::2], strict=True):
            self.check(file, checked, start, stop)


def _checksum(file: BinaryIO, number: int, block: int, size: int) -> int:
    file.seek(number * block)
    return zlib.crc32(file.read(min(block, size - number * block)))


def append_seal(path: Path, extents: Mapping[str, list[int]] = {}) -> None:
    with open(path, "r+b") as file:
        size = file.seek(0, os.SEEK_END)
        block = max(_LEAST_BLOCK, -(-size // _MOST_BLOCKS))
        checksums = [_checksum(file, number, block, size) for number in range(-(-size // block))]
        largest = sorted(extents.items(), key=lambda item: item[1][0] - item[1][1])[:50]
        text = json.dumps(attrs.asdict(Seal(size, block, checksums, dict(largest))), ensure_ascii=False).encode()
        file.seek(size)
        file.write(_MARK + text + b" %08x\n" % zlib.crc32(text))


def read_seal(file: BinaryIO) -> Seal | None:
    """None if the file has none."""
    size = file.seek(0, os.SEEK_END)
    file.seek(max(0, size - _LONGEST_LINE))
    _, mark, line = file.read().rpartition(_MARK)
    if not mark:
        return None
    text = line[:-10]
    if line[-10:] != b" %08x\n" % zlib.crc32(text):
        raise DamageError("its list of checksums is cut short or altered")
    seal = Seal(**json.loads(text))
    if seal.size + len(mark) + len(line) != size:
        raise DamageError("it is not as long as it was written")
    return seal


def checked_blocks(file: BinaryIO) -> set[int]:
    """A set to keep the blocks in that were found sound. It lasts while the file does not change."""
    about = os.fstat(file.fileno())
    if about.st_size <= _LEAST_BLOCK:  # It could be changed twice within one tick of the clock.
        return set()
    return _remembered(about.st_dev, about.st_ino, about.st_size, about.st_mtime_ns, about.st_ctime_ns)


@lru_cache(maxsize=4096)
def _remembered(*_identity: int) -> set[int]:
    return set()
