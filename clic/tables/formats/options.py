"""The options of `read_table`, checked."""

import codecs
import fnmatch
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from clic.errors import ClicError
from clic.tables.cells import GROUP_MARKS, MISSING, spell, trim
from clic.validation import as_integer, as_names

_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


class Options(NamedTuple):
    """As for `read_table`. If `lenient`, row names may stand for `id`, and `categorical` match nothing."""

    id: str | None = None
    sep: str | None = None
    decimal: str | None = None
    thousands: str | None = None
    encoding: str | None = None
    header_row: int | None = None
    sheet: str | int | None = None
    missing: tuple[str, ...] | None = None
    categorical: tuple[str, ...] = ()
    lenient: bool = False
    transpose: bool = False
    data_row: int | None = None

    @property
    def missing_cells(self) -> frozenset[str]:
        return MISSING if self.missing is None else frozenset({"", *self.missing})


def check_options(**given: Any) -> Options:
    options = Options(**{name: value for name, value in given.items() if value is not None})
    sep, decimal, thousands = options.sep, options.decimal, options.thousands
    if sep is not None:
        sep = _SEPARATOR_NAMES.get(str(sep), str(sep))
        if len(sep) != 1 or not sep.isascii() or sep.isalnum() or sep in '"\r\n\0':
            raise ClicError(f"sep must be one character such as ',' or ';', or 'tab' or 'space', not {sep!r}.")
    if decimal not in (None, ".", ","):
        raise ClicError(f"decimal must be '.' or ',', not {decimal!r}.")
    if thousands is not None and (thousands not in (".", ",", *GROUP_MARKS) or thousands == decimal):
        raise ClicError(
            f"thousands must be ',', '.', a space or an apostrophe, and differ from decimal, not {thousands!r}."
        )
    if options.encoding is not None:
        try:
            "".encode(codecs.lookup(options.encoding).name)
        except (LookupError, TypeError):
            raise ClicError(
                f"encoding {options.encoding!r} is unknown. Give a name such as 'utf-8' or 'cp1252'."
            ) from None
    missing: Any = options.missing
    if missing is not None:
        values = missing if isinstance(missing, Iterable) and not isinstance(missing, str) else [missing]
        missing = tuple(trim(spell(value)) for value in values)
    if not isinstance(options.transpose, bool):
        raise ClicError(f"transpose must be True or False, not {options.transpose!r}.")
    no_categories = isinstance(options.categorical, list | tuple) and not options.categorical
    return options._replace(
        id=None if options.id is None else str(options.id),
        sep=sep,
        decimal=decimal or {".": ",", ",": "."}.get(thousands or ""),
        header_row=None if options.header_row is None else as_integer(options.header_row, "header_row", 0),
        data_row=None if options.data_row is None else as_integer(options.data_row, "data_row", 1),
        missing=missing,
        categorical=() if no_categories else as_names(options.categorical, "categorical"),
    )


def is_pattern(name: str) -> bool:
    return any(mark in name for mark in "*?[")


def matching(names: Sequence[str], patterns: Iterable[str]) -> set[str]:
    """Those of `names` that are among `patterns` or match one. An exact name is never read as a pattern."""
    known, found = set(names), set()
    for pattern in patterns:
        if pattern in known:
            found.add(pattern)
        elif is_pattern(pattern):
            found.update(name for name in names if fnmatch.fnmatchcase(name, pattern))
    return found
