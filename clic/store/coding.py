"""Indexes and the views' data as NetCDF variables, and back."""

import json
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import timedelta, timezone
from typing import Any

import numpy as np
import pandas as pd

from clic.engine.layout import safe_name
from clic.errors import ClicError
from clic.plugin.table import Table
from clic.tables.selection import Origin, Repeats
from clic.tables.sparse import SparseFrame, csr

# Indexes as NetCDF variables, and back.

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


# The views' data as NetCDF variables, and back. A variable's `view` and `role` say what it holds.


class _Writer:
    """Writes one view's variables, under names that are not yet `taken`."""

    def __init__(self, group: Any, position: int, view: str, taken: set[str]) -> None:
        self.group, self.position, self.view, self.taken = group, position, view, taken

    def _name(self, role: str) -> str:
        self.taken.add(name := safe_name(f"{self.view}_{role}", self.taken))
        return name

    def dimension(self, role: str, labels: pd.Index | int) -> str:
        name = self._name(role)
        if isinstance(labels, int):
            self.group.createDimension(name, labels)
        else:
            write_index(self.group, name, labels.rename(None))
        return name

    def put(self, role: str, values: np.ndarray, dims: tuple[str, ...], **about: str) -> None:
        variable = self.group.createVariable(self._name(role), values.dtype, dims)
        variable.setncatts({"view": self.position, "role": role, **about})
        if values.size:
            variable[:] = values

    def frame(self, role: str, frame: pd.DataFrame, rows: str = "entity") -> None:
        """A matrix, in which a categorical column holds positions in `levels`."""
        if not frame.shape[1]:
            return
        kinds = {key: kind for key, kind in frame.dtypes.items() if isinstance(kind, pd.CategoricalDtype)}
        coded = frame.copy(deep=False)
        for key in kinds:
            coded[key] = frame[key].cat.codes.replace(-1, np.nan)
        self.put(
            role,
            coded.to_numpy(float),
            (rows, self.dimension(f"{role}_column", frame.columns)),
            levels=json.dumps({key: list(kind.categories) for key, kind in kinds.items()}),
            ordered=json.dumps([key for key, kind in kinds.items() if kind.ordered]),
        )

    def sparse(self, table: Table) -> None:
        """The nonzeros, entity by entity. An entity that is missing has the count -1."""
        matrix, columns = table.sparse, self.dimension("values_column", pd.Index(table.columns))
        dims = (self.dimension("nonzero", int(matrix.nnz)),)
        self.put("nonzero_values", _narrow(matrix.data), dims)
        self.put("nonzero_columns", _narrow(matrix.indices), dims, columns=columns)
        self.put("nonzero_counts", np.where(table.observed(), np.diff(matrix.indptr), -1), ("entity",))


def _narrow(values: np.ndarray) -> np.ndarray:
    """`values` in the smallest type that loses nothing, and never holds NetCDF's mark for an unwritten cell."""
    largest = max(values.max(initial=0), -values.min(initial=0))
    for kind, most in (("i1", 126), ("i2", 32_766), ("i4", 2**31 - 2), ("f4", 1e30)):
        if largest <= most and np.array_equal(narrow := values.astype(kind), values):
            return narrow
    return values


def write_tables(group: Any, tables: dict[str, Table]) -> None:
    taken = {"entity"}
    group.origins = json.dumps([table._origin._asdict() for table in tables.values()])
    for position, (view, table) in enumerate(tables.items()):
        writer = _Writer(group, position, view, taken)
        if table.sparse is None:
            writer.frame("values", table.values)
        else:
            writer.sparse(table)
        writer.frame("covariates", table.covariates)
        if (repeats := table._repeats) is not None:
            writer.frame("records", repeats.rows, writer.dimension("record", len(repeats.rows)))
            writer.put("record_counts", np.diff(repeats.offsets), ("entity",))


def _read_frame(group: Any, variable: Any, index: pd.Index) -> pd.DataFrame:
    if variable is None:
        return pd.DataFrame(index=index)
    frame = pd.DataFrame(variable[:], index, read_index(group[variable.dimensions[1]]))
    ordered = json.loads(variable.__dict__.get("ordered", "[]"))  # Format 1 has no such attribute.
    for key, levels in json.loads(variable.levels).items():
        frame[key] = pd.Categorical.from_codes(frame[key].fillna(-1).astype(int), levels, ordered=key in ordered)
    return frame


def _read_sparse(group: Any, found: dict[str, Any], index: pd.Index) -> SparseFrame:
    counts, columns = found["nonzero_counts"][:], read_index(group[found["nonzero_columns"].columns])
    starts = np.append(0, np.cumsum(np.maximum(counts, 0)))
    whole = np.int32 if starts[-1] < 2**31 else np.int64
    values, places = found["nonzero_values"][:].astype(float), found["nonzero_columns"][:].astype(whole)
    matrix = csr(values, places, starts.astype(whole), len(columns))
    matrix.check_format()  # Compiled code trusts these places.
    return SparseFrame(matrix, counts >= 0, index, columns)


def read_tables(group: Any, views: list[str], index: pd.Index) -> dict[str, Table]:
    by_view: list[dict[str, Any]] = [{} for _ in views]
    for variable in group.variables.values():
        if "role" in variable.ncattrs():
            by_view[int(variable.view)][variable.role] = variable
    tables, origins = {}, json.loads(group.origins) if "origins" in group.ncattrs() else [{}] * len(views)
    for view, found, origin in zip(views, by_view, origins, strict=True):
        sparse, repeats = "nonzero_counts" in found, None
        values = _read_sparse(group, found, index) if sparse else _read_frame(group, found.get("values"), index)
        if "records" in found:
            counts = found["record_counts"][:]
            repeats = Repeats(_read_frame(group, found["records"], index.repeat(counts)), np.append(0, counts.cumsum()))
        covariates = _read_frame(group, found.get("covariates"), index)
        tables[view] = Table(view, values, covariates, repeats=repeats, origin=Origin(**origin))
    return tables
