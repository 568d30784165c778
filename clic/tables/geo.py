"""Series matrices of the Gene Expression Omnibus, whose table lies between lines of metadata."""

from pathlib import Path

from clic.errors import ClicError
from clic.tables.options import Options

_BEGIN, _END = b"!series_matrix_table_begin", b"\n!series_matrix_table_end"


def cut_series_matrix(content: bytes, file: Path, options: Options) -> tuple[bytes, Options]:
    """The table alone, on its own line numbers, and the options to read it with. Other text is left as it is."""
    if not content.startswith((b"!", b'"!')) or (begin := content.find(_BEGIN)) < 0:
        return content, options
    begin, end = content.index(b"\n", begin), content.find(_END, begin)
    if end < 0:
        raise ClicError(f"{file} is cut short: it has no line {_END.decode().strip()}. Download it again.")
    if content.count(b"\n", begin, end) < 2:
        raise ClicError(
            f"{file} describes its samples but holds no values, as is usual for sequencing series. "
            "Use the table among the series' supplementary files."
        )
    table = b"\n" * content.count(b"\n", 0, begin) + content[begin : end + 1]
    if b"ID_REF" in content[begin : begin + 10] and (options.id is None or options.lenient):
        options = options._replace(id="ID_REF")
    return table, options
