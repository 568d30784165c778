"""The views' data as NetCDF variables, and back."""

import json
from typing import Any

import numpy as np
import pandas as pd

from clic.engine.layout import safe_name
from clic.plugin.table import Table
from clic.store.coding import read_index, write_index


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
