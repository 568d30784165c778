"""Whatever a user passes as data, as named tables whose indexes are checked ids."""

import os
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import permutations
from typing import Any

import numpy as np
import pandas as pd

from clic.errors import ClicError
from clic.tables.containers import from_container, is_container, is_container_file, read_container, require_id
from clic.tables.formats.options import Options
from clic.tables.frames import Source, from_arrays, from_matrix, from_table, is_matrix, is_table
from clic.tables.ids import ONE_ROW_EACH, NoIdsError, check_size, flat_ids, has_ids, index_by, refuse_repeats, title_of
from clic.tables.read import TableFile, read_file
from clic.tables.sparse import Matrix
from clic.tables.suspicions import looks_transposed

# The key of a table that has no name: the only one, or that of a mapping's arrays.
UNNAMED = ""

# From pandas 3 on, a frame that has lost only its last rows cannot be told from one that never had row labels.
_FILTERS_KEEP_RANGES = not pd.__version__.startswith("2.")

_RENUMBERED = "The table's row numbers repeat, as they do after pd.concat. Its rows are numbered afresh from 0."


def gather(
    data: Any, id: str | None, texts: Mapping[str, Collection[str]], used: Collection[str], long: bool = False
) -> dict[str, Source]:
    """The tables in `data`.

    `texts` holds each view's categorical columns, and `used` all views' columns. If `long`, ids may repeat.
    """
    tables = set(map(str, data)) if isinstance(data, Mapping) else set()

    def options(table: str) -> Options:
        names = [name for view in texts if view == table or view not in tables for name in texts[view]]
        categorical = ("*",) if table in names else tuple(names)
        if long and id is not None:  # The ids may repeat, so they are read as a column of text.
            return Options(categorical=(*categorical, id), lenient=True)
        return Options(id=id, categorical=categorical, lenient=True)

    matrices: dict[str, Matrix] = {}
    if is_container(data) or is_container_file(data):
        container, id = _opened(data, id)
        require_id(container, id)
        sources = from_container(container, UNNAMED, id)
    elif _is_path(data):
        sources = {UNNAMED: from_table(read_file(data, options(UNNAMED)), None, id)}
    elif is_table(data):
        sources = {UNNAMED: from_table(data, None, id)}
    elif isinstance(data, Mapping):
        named = {str(name): value for name, value in data.items()}
        matrices = {name: from_matrix(name, value) for name, value in named.items() if is_matrix(value)}
        with _suggesting_to_transpose(named):
            sources = _from_mapping(named, id, options, used)
    else:
        raise ClicError(
            "data must be a data frame, an xarray dataset, an AnnData or MuData, a table's path, or a mapping of "
            f"names to arrays or tables, not {type(data).__name__}. Give an array a name, as in {{'x': array}}."
        )
    with _suggesting_to_transpose(data if isinstance(data, Mapping) else {}):
        sources = {name: _indexed(name, source, id, len(sources) == 1, long) for name, source in sources.items()}
    for name, hint in dict(_turned({name: source.frame for name, source in sources.items()})).items():
        sources[name] = sources[name]._replace(notes=(*sources[name].notes, hint))
    # A sparse matrix is a table of its own, with the rows of the arrays.
    for name, matrix in matrices.items():
        sources[name] = Source(matrix.set_axis(sources[UNNAMED].frame.index), {name: matrix.columns.tolist()})
    return sources


def _turned(frames: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """The tables whose columns, and not whose rows, are named like the entities of another; and a hint for each."""
    ids = {name: _names_of_rows(frame) for name, frame in frames.items()} if len(frames) > 1 else {}
    for name, other in permutations(ids, 2):
        named = [column for place, column in enumerate(frames[name].columns[:20]) if str(column) != str(place)]
        columns, rows = (sum(each in ids[other] for each in some) for some in (named, ids[name][:20]))
        if 2 * columns > min(frames[name].shape[1], 20) > 2 and not rows:
            hint = "If they are its entities, read it with transpose=True (--transpose), or pass frame.T."
            yield name, f"The columns of table {name!r} are named like the rows of {other!r}. {hint}"


def _names_of_rows(frame: Any) -> pd.Index:
    by_column = isinstance(frame, pd.DataFrame) and frame.shape[1] and not has_ids(frame)
    names = pd.Index(frame.iloc[:, 0].to_numpy(object)) if by_column else frame.index
    return names if names.inferred_type == "string" else pd.Index([])


@contextmanager
def _suggesting_to_transpose(data: Mapping[str, Any]) -> Iterator[None]:
    try:
        yield
    except NoIdsError as error:
        frames = {name: value for name, value in data.items() if isinstance(value, pd.DataFrame)}
        for name, path in data.items():
            if _is_path(path) and len(data) > 1:
                with suppress(ClicError):
                    frames[name] = read_file(
                        TableFile(os.fspath(path), **getattr(path, "options", {}) | {"id": None}), Options()
                    )
        raise ClicError(" ".join([str(error), *dict(_turned(frames)).values()])) from None


def _indexed(name: str, source: Source, id: str | None, alone: bool, long: bool) -> Source:
    frame, title, remedy = source.frame, title_of(name), ONE_ROW_EACH
    check_size(frame.shape, title)
    if not len(frame):
        raise ClicError(f"There are no rows in {title}: it is empty. Give it one row per entity.")
    if source.layers:
        remedy = "Make them unique, as obs_names_make_unique() does."
    elif id is not None and (not name or id in frame.columns or not has_ids(frame) or _long_level(frame, id, long)):
        frame = index_by(_levels_as_columns(frame, id) if _long_level(frame, id, long) else frame, id, title)
    elif id is None and alone:
        if frame.index.name is None and frame.index.dtype.kind == "i" and not frame.index.is_unique and not long:
            frame = frame.set_axis(pd.RangeIndex(len(frame)))
            source = source._replace(notes=(*source.notes, _RENUMBERED))
        remedy = "If the rows are different entities, use data.reset_index(drop=True)."
    index = flat_ids(frame.index, title)
    if not long or source.layers:
        refuse_repeats(index, title, remedy)
    notes = (*source.notes, *([] if source.layers else looks_transposed(frame, title)))
    return source._replace(frame=frame if index is frame.index else frame.set_axis(index), notes=notes)


def _long_level(frame: Any, id: str, long: bool) -> bool:
    """Whether a long table is indexed by id and more, such as time."""
    return long and frame.index.nlevels > 1 and id in frame.index.names


def _levels_as_columns(frame: Any, id: str) -> pd.DataFrame:
    return frame.reset_index([name for name in frame.index.names if name not in (id, None, *frame.columns)])


def _is_path(value: Any) -> bool:
    return isinstance(value, str | os.PathLike)


def _opened(value: Any, id: str | None) -> tuple[Any, str | None]:
    """An AnnData or MuData, or its file, as the object and the column of its ids."""
    if is_container(value):
        return value, id
    own = getattr(value, "options", {})
    if options := [name for name in own if name != "id"]:
        raise ClicError(f"{os.fspath(value)} says itself how it is to be read. Leave out the option {options[0]}.")
    return read_container(value), own.get("id", id)


def _from_mapping(
    data: dict[str, Any], id: str | None, options: Callable[[str], Options], used: Collection[str]
) -> dict[str, Source]:
    paths = {name: value for name, value in data.items() if _is_path(value) and not is_container_file(value)}
    arrays = {}
    sources: dict[str, Source] = {}
    for name, value in data.items():
        if is_container(value) or is_container_file(value):
            container, own_id = _opened(value, id)
            own = from_container(container, name, own_id)
            if clash := [key for key in own if key != name and (key in data or key in sources)]:
                raise ClicError(f"{name!r} has a modality {clash[0]!r}, and another table has that name. Rename one.")
            sources |= own
        elif name in paths or is_table(value):
            sources[name] = from_table(read_file(value, options(name)) if name in paths else value, name, id)
        else:  # Of a sparse matrix, only the number of rows counts here.
            arrays[name] = np.empty((value.shape[0], 0)) if is_matrix(value) else value
    if id is None and len(sources) > 1:
        bare = [name for name, source in sources.items() if len(source.frame) and not has_ids(source.frame)]
        shared = _shared_id([source.frame for source in sources.values()])
        if shared is not None and shared not in used:
            for name in bare:
                source = sources[name]
                if name in paths:  # Again, to have the ids as written.
                    source = from_table(read_file(paths[name], options(name)._replace(id=shared)), name, shared)
                sources[name] = source._replace(frame=index_by(source.frame, shared, title_of(name)))
        else:
            _check_bare_tables(sources, bare, data)
    if arrays or not sources:
        sources[UNNAMED] = _beside(from_arrays(arrays), next(iter(arrays), ""), sources, id)
    return sources


def _shared_id(frames: list[Any]) -> str | None:
    """The name of the first column or index of every table, if it plainly holds the same entities' ids."""
    if any(0 in frame.shape for frame in frames) or all(has_ids(frame) for frame in frames):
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


def _check_bare_tables(sources: dict[str, Source], bare: list[str], data: Mapping[str, Any]) -> None:
    """Tables without ids go by row number, which must not pair rows that may be different entities."""
    remedy = "Name the column of ids with id=, or make it each table's index."
    for name in bare:
        if _is_path(data.get(name)):
            raise NoIdsError(
                f"Table {name!r} ({data[name]}) has no row names, so its rows cannot be matched with those "
                "of the other tables. Name the column of ids with id=."
            )
        rows = len(sources[name].frame)
        for other, (frame, *_) in sources.items():
            if other in bare and len(frame) != rows:
                problem = (
                    f"The tables have different lengths and no ids to match rows by: {name!r} has {rows:,} "
                    f"rows and {other!r} has {len(frame):,}."
                )
                if not (_FILTERS_KEEP_RANGES and all(isinstance(data[t], pd.DataFrame | pd.Series) for t in bare)):
                    raise NoIdsError(f"{problem} {remedy}")
                if name == bare[0]:
                    note = f"{problem} They are matched by row number, as if cut from one table. {remedy}"
                    sources[other] = sources[other]._replace(notes=(*sources[other].notes, note))
            if len(frame) and frame.index.inferred_type != "integer":
                raise NoIdsError(f"Table {name!r} has no ids to match with those of {other!r}. {remedy}")


def _beside(arrays: Source, column: str, tables: dict[str, Source], id: str | None) -> Source:
    """Arrays take the ids of the tables beside them, if that can mean one thing only."""
    if not tables or id in arrays.frame.columns:
        return arrays
    first, *rest = (
        index_by(frame, id, title_of(name)).index if id is not None and id in frame.columns else frame.index
        for name, (frame, *_) in tables.items()
    )
    table = next(iter(tables))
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
