"""Tables and arrays of other libraries, as pandas frames with string column names."""

from collections.abc import Mapping
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from clic import limits
from clic.errors import ClicError
from clic.tables.cells import spell
from clic.tables.doubts import groups_of, notes_of
from clic.tables.ids import check_size
from clic.tables.sparse import Matrix, is_sparse
from clic.validation import suggest

_ALL_NUMBERS = ("floating", "integer", "mixed-integer-float")


class Source(NamedTuple):
    """A table, and what else a view may select from it.

    Attributes:
        frame: the columns that names and patterns select.
        groups: names that stand for several of them, such as that of a 2-D array.
        layers: further tables with the same rows, each selected by its name, such as an AnnData's layers.
        searched: those of `layers` whose columns can be named too, such as obs.
        notes: what the user should know of how it was read.
    """

    frame: pd.DataFrame | Matrix
    groups: Mapping[str, list[str]]
    layers: Mapping[str, pd.DataFrame | Matrix] = {}
    searched: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    def sheet(self, layer: str) -> pd.DataFrame | Matrix:
        return self.layers[layer] if layer else self.frame


def _library(value: Any) -> str:
    """The library of a value's type, told without importing it."""
    homes = {kind.__module__.partition(".")[0] for kind in type(value).__mro__}
    return next((name for name in ("polars", "xarray") if name in homes), "")


def _converter(value: Any) -> str | None:
    """The method that gives a pandas object for a frame or series of Dask, Arrow, Modin, cuDF or a lazy AnnData."""
    kind = type(value)
    if _library(value) or not (hasattr(kind, "columns") or hasattr(kind, "loc")):
        return None
    return next((name for name in ("compute", "to_memory", "to_pandas", "_to_pandas") if hasattr(kind, name)), None)


def in_pandas(value: Any) -> Any:
    """Such a frame with its index, which NumPy would drop. Anything else stays as it is."""
    return getattr(value, method)() if (method := _converter(value)) else value


def is_table(value: Any) -> bool:
    """Whether `value` names its own rows or columns, unlike a bare array."""
    if _library(value) == "polars":
        return hasattr(value, "lazy")
    if isinstance(value, np.ndarray):
        return value.dtype.names is not None and value.ndim == 1
    return isinstance(value, pd.DataFrame | pd.Series) or _library(value) == "xarray" or bool(_converter(value))


def from_table(table: Any, name: str | None, id: str | None) -> Source:
    """Convert what `is_table` accepts. `name` is its key, if it comes from a mapping."""
    if _library(table) == "xarray":
        return _from_xarray(table, name, id)
    if _library(table) == "polars":
        return Source(_from_polars(table.collect() if hasattr(table, "collect") else table), {})
    if isinstance(table, np.ndarray):
        return from_arrays({field: table[field] for field in table.dtype.names or ()})
    if isinstance(table := in_pandas(table), pd.Series):
        own = "0" if table.name is None else _name(table.name)
        groups = {own: [name]} if name and table.name is not None else {}
        return Source(table.to_frame(name or own), groups, notes=tuple(notes_of(table)))
    frame = table.copy(deep=False)
    frame.columns = [_name(column) for column in table.columns.tolist()]
    groups = groups_of(frame)
    if isinstance(table.columns, pd.MultiIndex):
        for top, column in zip(table.columns.get_level_values(0), frame.columns, strict=True):
            groups.setdefault(str(top), []).append(column)
    return Source(frame, groups, notes=tuple(notes_of(table)))


def from_arrays(arrays: Mapping[str, Any], labels: Mapping[str, list[str]] | None = None) -> Source:
    """One table of 1-D and 2-D arrays. `labels` names the columns of some of the latter."""
    converted = {name: _as_array(name, values) for name, values in arrays.items()}
    first = next(iter(converted), "")
    for name, array in converted.items():
        if len(array) != len(converted[first]):
            raise ClicError(
                f"The arrays have different lengths: {first!r} has {len(converted[first]):,} rows and "
                f"{name!r} has {len(array):,}. Give each one row per entity, with NaN for what is missing."
            )
    pieces, groups = [], {}
    for dimensions, run in groupby(converted.items(), key=lambda item: item[1].ndim):
        if dimensions == 1:
            pieces.append(pd.DataFrame(dict(run)))
            continue
        for name, array in run:
            check_size(array.shape, f"array {name!r}")
            groups[name] = [f"{name}_{label}" for label in (labels or {}).get(name, range(array.shape[1]))]
            pieces.append(pd.DataFrame(array, columns=groups[name], copy=False))
    return Source(pd.concat(pieces, axis=1) if pieces else pd.DataFrame(), groups)


def is_matrix(value: Any) -> bool:
    """Whether `value` is a sparse matrix, in memory or in an AnnData's backed file."""
    return (is_sparse(value) or hasattr(value, "backend")) and len(getattr(value, "shape", ())) == 2


def from_matrix(name: str, values: Any) -> Matrix:
    """Its columns are named as those of a dense array are."""
    check_size(values.shape, f"array {name!r}")
    rows, columns = values.shape
    return Matrix(lambda: values, pd.RangeIndex(rows), pd.Index([f"{name}_{place}" for place in range(columns)]))


def _name(column: Any) -> str:
    return "_".join(str(part) for part in column if part != "") if isinstance(column, tuple) else str(column)


def _as_array(name: str, values: Any) -> Any:
    if isinstance(values, pd.api.extensions.ExtensionArray | pd.Index):
        return pd.Series(values).array
    if _library(values) == "polars":
        return _from_polars(values.to_frame()).iloc[:, 0].array
    if hasattr(values, "toarray"):
        limits.require_memory(8 * np.prod(values.shape, dtype=float), f"Array {name!r}", "Use fewer entities.")
        values = values.toarray()
    # As objects, so that one string in a list does not turn its numbers and NaNs into text.
    array = np.array(values, dtype=object) if isinstance(values, list | tuple) else np.asarray(values)
    if array.ndim not in (1, 2):
        found = f"has {array.ndim} dimensions" if array.ndim else f"is a single {type(values).__name__}"
        raise ClicError(f"{name!r} {found}. Give a table, or a 1-D or 2-D array with one row per entity.")
    if array.dtype.kind == "O" and infer_dtype(array.ravel(), skipna=False) in _ALL_NUMBERS:
        array = np.array(array.tolist())
    if array.dtype.kind in "SV":
        array = array.astype(object)
    elif not array.dtype.isnative:
        array = array.astype(array.dtype.newbyteorder("="))
    if np.ma.is_masked(values):
        array = array.astype(float if array.dtype.kind == "f" else object)
        array[np.ma.getmaskarray(values)] = np.nan
    return array


def _from_polars(table: Any) -> pd.DataFrame:
    columns = {}
    for column in table.get_columns():
        kind = column.dtype
        if hasattr(kind, "categories") and type(kind).__name__ == "Enum":
            values = pd.Categorical(column.to_list(), categories=kind.categories.to_list())
        elif type(kind).__name__ == "Categorical":
            values = pd.Categorical(column.to_list())
        elif kind.is_float() or (kind.is_integer() and "128" not in str(kind)) or kind.is_temporal():
            values = column.to_numpy()
        else:
            values = pd.Series(column.to_list(), dtype=None if str(kind) == "String" else object)
        columns[column.name] = values
    return pd.DataFrame(columns)


def _from_xarray(data: Any, name: str | None, id: str | None) -> Source:
    single = not hasattr(data, "data_vars")
    own = name or ("x" if not single or data.name is None else str(data.name))
    variables = {own: data} if single else {str(key): value for key, value in data.data_vars.items()}
    if single and data.ndim not in (1, 2):
        raise ClicError(f"{own!r} has the dimensions {data.dims}. Give it one for entities and one for columns.")
    entity = _entity_dimension(data, [value for value in variables.values() if value.ndim], id)
    variables |= {str(key): value for key, value in data.coords.items() if key == id and key != entity}
    usable = {key: value for key, value in variables.items() if entity in value.dims and value.ndim <= 2}
    arrays = {key: value.transpose(entity, ...) for key, value in usable.items()}
    labels = {
        key: [spell(label) for label in value.indexes[value.dims[1]]]
        for key, value in arrays.items()
        if value.ndim == 2 and value.dims[1] in value.indexes
    }
    source = from_arrays({key: value.to_numpy() for key, value in arrays.items()}, labels)
    frame, groups = pd.DataFrame(source.frame), source.groups
    if single and own in labels:
        frame.columns = [*labels[own], *frame.columns[len(labels[own]) :]]
        groups = {own: labels[own]}
    if entity in data.indexes:
        frame.index = data.indexes[entity]
    elif id == entity:
        frame.index.name = id
    return Source(frame, groups)


def _entity_dimension(data: Any, variables: list[Any], id: str | None) -> Any:
    if id in data.dims:
        return id
    known = [*data.coords, *getattr(data, "data_vars", ())]
    if id in known and data[id].ndim == 1:
        return data[id].dims[0]
    if "entity" in data.dims:
        return "entity"
    if not variables:
        raise ClicError("The dataset is empty: it has no variable with a dimension.")
    shared = [dim for dim in variables[0].dims if all(dim in value.dims for value in variables)]
    leading = {value.dims[0] for value in variables}
    if len(shared) == 1 or len(leading) == 1:
        return shared[0]
    raise ClicError(
        "It is not clear which dimension of the dataset holds the entities. Name it with id=. "
        + suggest(id or "", data.dims, "dimensions")
    )
