"""Indexes and tables as NetCDF variables, and back."""

import json
from typing import Any

import numpy as np
import pandas as pd

from clic.engine.layout import safe_name
from clic.plugin import Table


def write_index(group: Any, dim: str, index: pd.Index) -> None:
    about: dict[str, str] = {} if index.name is None else {"index_name": str(index.name)}
    if isinstance(index, pd.DatetimeIndex):
        words = {"s": "seconds", "ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}
        about |= {"units": f"{words[index.unit]} since 1970-01-01", "resolution": index.unit}
        about |= {"zone": str(index.tz)} if index.tz else {}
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
        index = index.tz_localize("UTC").tz_convert(about["zone"]) if "zone" in about else index
    else:
        index = pd.Index(values.tolist() if values.dtype == object else values)
    return index.rename(about.get("index_name"))


def write_tables(group: Any, tables: dict[str, Table]) -> None:
    """Each view's values, and its covariates, as a matrix. A categorical column holds positions in `levels`."""
    taken = {"entity"}
    for v, (view, table) in enumerate(tables.items()):
        for role, frame in (("values", table.values), ("covariates", table.covariates)):
            if frame.shape[1] == 0:
                continue
            taken.add(name := safe_name(f"{view}_{role}", taken))
            taken.add(dim := safe_name(f"{name}_column", taken))
            write_index(group, dim, frame.columns.rename(None))
            text = [key for key, kind in frame.dtypes.items() if isinstance(kind, pd.CategoricalDtype)]
            variable = group.createVariable(name, "f8", ("entity", dim))
            levels = {key: list(frame[key].cat.categories) for key in text}
            variable.setncatts({"view": v, "role": role, "levels": json.dumps(levels)})
            coded = frame.copy(deep=False)
            for key in text:
                coded[key] = frame[key].cat.codes.replace(-1, np.nan)
            variable[:] = coded.to_numpy(float)


def read_tables(group: Any, views: list[str], index: pd.Index) -> dict[str, Table]:
    frames = {(v, role): pd.DataFrame(index=index) for v in range(len(views)) for role in ("values", "covariates")}
    for variable in group.variables.values():
        if "role" in variable.ncattrs():
            frame = pd.DataFrame(variable[:], index, read_index(group[variable.dimensions[1]]))
            for key, levels in json.loads(variable.levels).items():
                frame[key] = pd.Categorical.from_codes(frame[key].fillna(-1).astype(int), levels)
            frames[int(variable.view), variable.role] = frame
    return {name: Table(name, frames[v, "values"], frames[v, "covariates"]) for v, name in enumerate(views)}
