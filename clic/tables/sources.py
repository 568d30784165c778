"""Whatever a user passes as data, as named tables whose indexes are checked ids."""

import os
from collections.abc import Callable, Collection, Mapping
from typing import Any

import pandas as pd

from clic.errors import ClicError, warn
from clic.tables.frames import Source, from_arrays, from_table, is_table
from clic.tables.ids import check_ids, check_size, has_ids, index_by
from clic.tables.options import Options
from clic.tables.read import read_file

# The key of a table that has no name: the only one, or that of a mapping's arrays.
UNNAMED = ""


def title_of(name: str) -> str:
    return f"table {name!r}" if name else "the table"


def gather(data: Any, id: str | None, texts: Mapping[str, Collection[str]], used: Collection[str]) -> dict[str, Source]:
    """The tables in `data`. `texts` holds each view's categorical columns, and `used` all views' columns."""
    tables = set(map(str, data)) if isinstance(data, Mapping) else set()

    def options(table: str) -> Options:
        names = [name for view in texts if view == table or view not in tables for name in texts[view]]
        return Options(id=id, categorical=("*",) if table in names else tuple(names), lenient=True)

    if _is_path(data):
        sources = {UNNAMED: Source(read_file(data, options(UNNAMED)), {})}
    elif is_table(data):
        sources = {UNNAMED: from_table(data, None, id)}
    elif isinstance(data, Mapping):
        sources = _from_mapping({str(name): value for name, value in data.items()}, id, options, used)
    else:
        raise ClicError(
            "data must be a data frame, an xarray dataset, a table's path, or a mapping of names to arrays "
            f"or tables, not {type(data).__name__}. Give an array a name, as in {{'x': array}}."
        )
    for name, (frame, groups) in sources.items():
        title = title_of(name)
        check_size(frame.shape, title)
        if not len(frame):
            raise ClicError(f"There are no rows in {title}: it is empty. Give it one row per entity.")
        if id is not None and (not name or id in frame.columns or not has_ids(frame)):
            frame = index_by(frame, id, title)
        remedy = "Give each entity one row and its own id."
        if id is None and len(sources) == 1:
            if frame.index.name is None and frame.index.dtype.kind == "i" and not frame.index.is_unique:
                warn("The table's row numbers repeat, as they do after pd.concat. Its rows are numbered afresh from 0.")
                frame = frame.reset_index(drop=True)
            remedy = "If the rows are different entities, use data.reset_index(drop=True)."
        index = check_ids(frame.index, title, remedy)
        sources[name] = Source(frame if index is frame.index else frame.set_axis(index), groups)
    return sources


def _is_path(value: Any) -> bool:
    return isinstance(value, str | os.PathLike)


def _from_mapping(
    data: dict[str, Any], id: str | None, options: Callable[[str], Options], used: Collection[str]
) -> dict[str, Source]:
    paths = {name: value for name, value in data.items() if _is_path(value)}
    sources = {
        name: Source(read_file(value, options(name)), {}) if name in paths else from_table(value, name, id)
        for name, value in data.items()
        if name in paths or is_table(value)
    }
    arrays = {name: value for name, value in data.items() if name not in sources}
    if id is None and len(sources) > 1:
        bare = [name for name, source in sources.items() if len(source.frame) and not has_ids(source.frame)]
        shared = _shared_id([source.frame for source in sources.values()])
        if shared is not None and shared not in used:
            for name in bare:
                frame, groups = sources[name]
                if name in paths:  # Again, to have the ids as written.
                    frame = read_file(paths[name], options(name)._replace(id=shared))
                sources[name] = Source(index_by(frame, shared, title_of(name)), groups)
        else:
            _refuse_bare_tables(sources, bare, paths)
    if arrays or not sources:
        sources[UNNAMED] = _beside(from_arrays(arrays), sources, id)
    return sources


def _shared_id(frames: list[pd.DataFrame]) -> str | None:
    """The name of the first column or index of every table, if it plainly holds the same entities' ids."""
    if any(frame.empty for frame in frames) or all(has_ids(frame) for frame in frames):
        return None
    if any(frame.shape[1] < 2 and not has_ids(frame) for frame in frames):
        return None
    firsts = [frame.index if has_ids(frame) else pd.Index(frame.iloc[:, 0]) for frame in frames]
    if len({first.name for first in firsts}) > 1 or firsts[0].name is None:
        return None
    if not all(first.inferred_type in ("string", "integer") and first.is_unique for first in firsts):
        return None
    if all(first.inferred_type == "string" for first in firsts):
        return str(firsts[0].name)
    # Whole numbers may as well be counts, unless most of them recur.
    one, *rest = (first.astype(str) for first in firsts)
    recur = all(2 * one.isin(other).sum() > min(len(one), len(other)) for other in rest)
    return str(firsts[0].name) if recur else None


def _refuse_bare_tables(sources: dict[str, Source], bare: list[str], paths: Mapping[str, Any]) -> None:
    """Tables without ids go by row number, which must not pair rows that may be different entities."""
    remedy = "Name the column of ids with id=, or make it each table's index."
    for name in bare:
        if name in paths:
            raise ClicError(
                f"Table {name!r} ({paths[name]}) has no row names, so its rows cannot be matched with those "
                "of the other tables. Name the column of ids with id=."
            )
        rows = len(sources[name].frame)
        for other, (frame, _) in sources.items():
            if other in bare and len(frame) != rows:
                raise ClicError(
                    f"The tables have different lengths and no ids to match rows by: {name!r} has {rows:,} "
                    f"rows and {other!r} has {len(frame):,}. {remedy}"
                )
            if len(frame) and frame.index.inferred_type != "integer":
                raise ClicError(f"Table {name!r} has no ids to match with those of {other!r}. {remedy}")


def _beside(arrays: Source, tables: dict[str, Source], id: str | None) -> Source:
    """Arrays take the ids of the tables beside them, if that can mean one thing only."""
    if not tables or id in arrays.frame.columns:
        return arrays
    first, *rest = (
        index_by(frame, id, title_of(name)).index if id is not None and id in frame.columns else frame.index
        for name, (frame, _) in tables.items()
    )
    column, table = arrays.frame.columns[0], next(iter(tables))
    if not all(first.equals(index) for index in rest):
        raise ClicError(
            f"Array {column!r} has no ids, and the tables beside it differ in their rows. "
            "Make it a Series or DataFrame with the ids as its index."
        )
    if len(first) != len(arrays.frame):
        raise ClicError(
            f"The data have different lengths: {table!r} has {len(first):,} rows and {column!r} has "
            f"{len(arrays.frame):,}. Give each one row per entity, with NaN or None for what is missing."
        )
    return Source(arrays.frame.set_axis(first if id is None else first.set_names(id)), arrays.groups)
