"""Indexes as NetCDF variables, and back."""

from typing import Any

import numpy as np
import pandas as pd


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
