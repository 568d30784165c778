"""Indexes as NetCDF variables, and back."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import timedelta, timezone
from typing import Any

import numpy as np
import pandas as pd

from clic.errors import ClicError

_UNSTORABLE = re.compile("[\0\ud800-\udfff]")  # NetCDF's text is UTF-8 that ends at the first NUL.


def require_storable(labels: Iterable[Any], what: str) -> None:
    """Refuse labels that `write_index` could not write, or that would be read back as others."""
    if isinstance(labels, pd.Index):
        require_storable([labels.name], f"name of the column with each {what}")
        if isinstance(labels, pd.DatetimeIndex) and labels.tz:
            _zone(labels)
        if labels.dtype.kind in "iufM":
            return
    texts = list(map(str, labels))
    if _UNSTORABLE.search("".join(texts)):
        raise _refusal(what, next(filter(_UNSTORABLE.search, texts)))


@contextmanager
def refusing_broken_text() -> Iterator[None]:
    """Around the taking in of data: pandas may stumble on a surrogate before `require_storable` sees it."""
    try:
        yield
    except UnicodeEncodeError as error:
        raise _refusal("text", error.object[:200]) from error


def _refusal(what: str, text: str) -> ClicError:
    return ClicError(
        f"The {what} {text!r} holds a NUL or a broken character (a surrogate), which a fit cannot store. "
        "Change it; if it came from a file, read that with the right encoding."
    )


def _zone(index: pd.DatetimeIndex) -> str:
    """A name for the time zone under which pandas gives the same clock times. Many zones' own names are not."""

    def candidates() -> Iterator[str]:
        yield str(index.tz)
        yield from re.findall(r"tzfile\('(?:.*zoneinfo/)?(.*)'\)", str(index.tz))  # dateutil's
        yield str(timezone(index[0].utcoffset()))

    for name in candidates():
        try:
            if index.tz_convert(name).tz_localize(None).equals(index.tz_localize(None)):
                return name
        except (LookupError, OSError, TypeError, ValueError):
            continue
    raise ClicError(
        f"The ids have the time zone {index.tz!r}, which a fit cannot store. "
        'Convert them to a named zone, as with table.tz_convert("UTC").'
    )


def _in_zone(index: pd.DatetimeIndex, zone: str) -> pd.DatetimeIndex:
    """Format 1 recorded whatever a zone called itself. If that means nothing, the instants are still right."""
    index = index.tz_localize("UTC")
    if offset := re.fullmatch(r"pytz\.FixedOffset\((-?\d+)\)", zone):
        return index.tz_convert(timezone(timedelta(minutes=int(offset[1]))))
    try:
        return index.tz_convert(zone)
    except (LookupError, OSError, TypeError, ValueError):
        return index


def write_index(group: Any, dim: str, index: pd.Index) -> None:
    about: dict[str, str] = {} if index.name is None else {"index_name": str(index.name)}
    if isinstance(index, pd.DatetimeIndex):
        words = {"s": "seconds", "ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}
        about |= {"units": f"{words[index.unit]} since 1970-01-01", "resolution": index.unit}
        about |= {"zone": _zone(index)} if index.tz else {}
        values = index.asi8
    elif np.asarray(index).dtype.kind in "iuf":
        values = np.asarray(index)
    else:
        values = np.array([str(each) for each in index], dtype=object)
    group.createDimension(dim, len(values))
    variable = group.createVariable(dim, str if values.dtype == object else values.dtype, (dim,))
    variable.setncatts(about)
    if len(values):
        variable[:] = values


def read_index(variable: Any) -> pd.Index:
    about, values = variable.__dict__, variable[:]
    if "resolution" in about:
        index = pd.DatetimeIndex(values.astype(f"datetime64[{about['resolution']}]"))
        index = _in_zone(index, about["zone"]) if "zone" in about else index
    else:
        index = pd.Index(values.tolist() if values.dtype == object else values)
    return index.rename(about.get("index_name"))
