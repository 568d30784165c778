"""Text in any encoding and with any line ends, as UTF-8 with line feeds."""

import codecs
import re
from pathlib import Path

from clic.errors import ClicError
from clic.tables.doubts import note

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
    if b"\0" in content:
        raise ClicError(f"{file} holds binary data, not a table. Save the table as CSV, Excel or Parquet.")
    if b"\r" in content:
        content = content.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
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
