"""The bytes of a text file, compressed or not, read only as far as they can be used."""

import bz2
import gzip
import lzma
import zipfile
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import IO, Any

from clic import limits
from clic.errors import ClicError
from clic.tables.sniff import SEPARATORS

HEAD_BYTES = 1 << 20
ZIP = b"PK\x03\x04"
_COMPRESSED: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_FOREIGN = {
    b"\x89HDF": "an HDF5 or NetCDF file",
    b"CDF\x01": "a NetCDF file",
    b"CDF\x02": "a NetCDF file",
    b"%PDF": "a PDF document",
    b"ARROW1": "an Arrow file",
    b"RDX3\n": "an R data file",
    b"X\n\0\0": "an R data file",
}
# Lines that may be titles, names or notes rather than entities.
_SPARE_LINES = 1000


def unpack(file: Path, stream: IO[bytes], head: bytes) -> bytes:
    """The content of `stream`, which has given `head` already."""
    size = file.stat().st_size
    if head.startswith(ZIP):
        with zipfile.ZipFile(stream) as archive:
            member = _only_member(archive, file)
            with archive.open(member) as inner:
                return _read(file, inner, inner.read(HEAD_BYTES), lambda _: member.file_size)
    if opener := decompressor(head):
        stream.seek(0)
        with opener(stream) as inner:
            # The size that gzip records wraps at 4 GB, so the compression so far gives the estimate.
            return _read(file, inner, inner.read(HEAD_BYTES), lambda done: done * size / stream.tell())
    return _read(file, stream, head, lambda done: max(done, size))


def decompressor(head: bytes) -> Callable[..., Any] | None:
    if head.startswith(b"BZh") and head[4:10] != b"1AY&SY":
        return None
    return next((opener for magic, opener in _COMPRESSED.items() if head.startswith(magic)), None)


def _only_member(archive: zipfile.ZipFile, file: Path) -> zipfile.ZipInfo:
    members = [
        member
        for member in archive.infolist()
        if not member.is_dir() and not PurePosixPath(member.filename).name.startswith(".")
    ]
    if len(members) != 1:
        listed = ", ".join(repr(member.filename) for member in members[:5])
        raise ClicError(f"{file} holds {len(members)} files ({listed}), not one table. Unpack it, and name the table.")
    if members[0].flag_bits & 1:
        raise ClicError(f"{file} has a password. Unpack it, and name the table.")
    return members[0]


def _read(file: Path, stream: IO[bytes], head: bytes, whole_size: Callable[[int], float]) -> bytes:
    """`whole_size` estimates the content's size from the bytes that have come so far."""
    for magic, kind in _FOREIGN.items():
        if head.startswith(magic):
            raise ClicError(f"{file} is {kind}, not a table. Save the table as CSV, Excel or Parquet.")
    ends = max(head.count(b"\n"), head.count(b"\r"))
    cells = max(head.count(mark.encode()) for mark in SEPARATORS + " ") + ends
    # The text is held up to three times. The parser keeps two words for each cell, besides its value,
    # and several for each line.
    cost = 3 + (24 * cells + 40 * ends) / max(len(head), 1)
    pieces, done, lines, piece = [], 0, 0, head
    while piece:
        pieces.append(piece)
        done, lines = done + len(piece), lines + piece.count(b"\n")
        if lines > limits.MAX_ENTITIES + _SPARE_LINES:
            raise ClicError(f"{file} has more rows than the limit of {limits.MAX_ENTITIES:,}. Use fewer rows.")
        limits.require_memory(
            cost * whole_size(done) - done,
            f"Reading {file}",
            "Keep fewer rows or columns in the file, or save it as Parquet.",
        )
        piece = stream.read(8 * HEAD_BYTES)
    return b"".join(pieces)
