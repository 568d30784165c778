"""A text file, compressed or not, in any encoding and with any line ends, as UTF-8 with line feeds."""

import bz2
import codecs
import gzip
import lzma
import re
import zipfile
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import IO, Any

from clic import limits
from clic.errors import ClicError
from clic.tables.doubts import note

# In order of preference: commas also occur in numbers and text.
SEPARATORS = "\t;,|"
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

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = [
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257"),
    *("cp932", "gb18030", "cp949", "big5", "mac_roman", "cp850"),
]
# Western text has its accented letters in ones and twos among plain ones, and no symbols inside words.
_NOT_WESTERN = re.compile(
    rb"[\x80-\xff]{4}|[A-Za-z][\x80-\x84\x86-\x89\x8e\x9f\xa1-\xa9\xb3\xb9\xbe\xbf][a-z]|\A[^A-Za-z]*[\xc0-\xff][^A-Za-z]*\Z"
)
# How well a guess's letters must fit some language. A few words fit none, and the guess is then arbitrary.
_LEAST_COHERENCE = 0.4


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


def to_utf8(content: bytes, encoding: str | None, file: Path) -> bytes:
    """`content` as UTF-8 without a byte-order mark, each line ending in one line feed."""
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    encoding = marked or encoding or _unmarked_utf16(content[:4096])
    if encoding is None and b"\0" not in content and not _is_utf8(content):
        encoding = "utf-8" if _is_damaged_utf8(content) else _guess_code_page(content, file)
    if encoding is not None:
        try:
            content = content.decode(encoding).lstrip("\ufeff").encode()
        except UnicodeError as error:
            line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise ClicError(
                f"Line {line} of {file} is not {encoding} text. Give the right encoding=, or save it as UTF-8."
            ) from None
    content = content.rstrip(b"\0\x1a")
    if b"\r" in content:
        content = content.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if (nul := content.find(b"\0")) >= 0:
        line = content.count(b"\n", 0, nul) + 1
        raise ClicError(
            f"Line {line} of {file} holds a NUL character, as binary data and damaged text do. Remove it, or save "
            "the table as CSV, Excel or Parquet."
        )
    return content if content.endswith(b"\n") else content + b"\n"


def _unmarked_utf16(head: bytes) -> str | None:
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) <= len(head) / 8 or min(even, odd) > max(even, odd) / 4:
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def _is_utf8(content: bytes) -> bool:
    try:
        return content.isascii() or bool(content.decode())
    except UnicodeDecodeError:
        return False


def _is_damaged_utf8(content: bytes) -> bool:
    """Whether most of what is not ASCII is valid UTF-8, which in a code page is a rare accident."""
    text = content.decode(errors="replace")
    return len(text) - len(text.encode("ascii", "ignore")) >= 2 * text.count("\ufffd")


def _guess_code_page(content: bytes, file: Path) -> str:
    """No file says which code page it is in, so the user is shown what the guess makes of it."""
    from charset_normalizer import from_bytes

    cells = (cell for line in content.splitlines() if not line.isascii() for cell in re.split(rb"[,;\t]", line))
    words = list(dict.fromkeys(cell for cell in cells if not cell.isascii()))[:2000]
    sample = b"\n".join(words)
    if "\ufffd" not in sample.decode("cp1252", "replace") and not _NOT_WESTERN.search(sample):
        encoding = "cp1252"
    elif (best := from_bytes(sample, cp_isolation=_CODE_PAGES).best()) and best.coherence >= _LEAST_COHERENCE:
        encoding = best.encoding
    else:
        readings: dict[str, str] = {}
        for page in _CODE_PAGES:
            readings.setdefault(words[0].decode(page, "replace")[:12], page)
        offered = [f"{page!r} gives {text!r}" for text, page in readings.items() if "\ufffd" not in text]
        raise ClicError(
            f"{file} is not UTF-8, and has too little text to tell its encoding from. Give encoding=, or save it "
            f"as UTF-8. For one cell, {', '.join(offered) or 'no common encoding gives text'}."
        )
    shown = ", ".join(repr(word.decode(encoding, "replace")[:40]) for word in words[:3])
    note(f"{file} is not UTF-8. It was read as {encoding}, which gives {shown}. If that is wrong, give encoding=.")
    return encoding
