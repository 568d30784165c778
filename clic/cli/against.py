"""The table that `clic report --against` sets beside the clusters."""

from collections.abc import Sequence

import pandas as pd

from clic.errors import ClicError
from clic.fit import Fit
from clic.tables import read_table
from clic.tables.formats.options import Options, matching
from clic.tables.ids import has_ids, suggest_column
from clic.tables.read import read_file


def read_against(path: str, fit: Fit, id: str | None, columns: Sequence[str]) -> pd.DataFrame:
    """The columns that match `columns`, or all of them, indexed as the fit's entities are."""
    frame = read_table(path, id=id or _id_column(read_file(path, Options()), fit.observed()))
    names = frame.columns.tolist()
    for pattern in columns:
        if not matching(names, [pattern]):
            raise ClicError(f"{path} has no column {pattern!r}. {suggest_column(pattern, names)}")
    return frame.loc[:, frame.columns.isin(matching(names, columns))] if columns else frame


def _id_column(frame: pd.DataFrame, fitted: pd.DataFrame) -> str | None:
    if fitted.index.name in frame.columns:
        return str(fitted.index.name)
    return frame.columns[0] if has_ids(fitted) and not has_ids(frame) else None
