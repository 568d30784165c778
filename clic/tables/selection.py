"""`select`: each view's columns, found by name or pattern and aligned on the same entities."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from clic import limits
from clic.errors import ClicError, warn
from clic.tables.columns import normalise
from clic.tables.finder import Column, Finder
from clic.tables.ids import ONE_ROW_EACH, about_ids, join_ids, refuse_repeats, title_of
from clic.tables.sources import UNNAMED, gather
from clic.tables.sparse import Matrix, SparseFrame, about_blanks, take_dense, take_sparse
from clic.tables.suspicions import missing_codes, spellings
from clic.validation import require_no_cycle

# The columns to take, and the name of each in the result.
Names = Mapping[Column, str]


class Repeats(NamedTuple):
    """The rows of entity i are `rows.iloc[offsets[i] : offsets[i + 1]]`; `rows` is indexed by the entities' ids."""

    rows: pd.DataFrame
    offsets: np.ndarray

    def take(self, entities: np.ndarray) -> "Repeats":
        counts = np.diff(self.offsets)[entities]
        offsets = np.append(0, np.cumsum(counts))
        shifts = np.repeat(self.offsets[entities] - offsets[:-1], counts)
        return Repeats(self.rows.iloc[np.arange(offsets[-1]) + shifts], offsets)

    def by_entity(self, index: pd.Index) -> pd.DataFrame:
        """One row an entity: the mean of a column of numbers, and the first of a column of categories."""
        groups = self.rows.groupby(np.repeat(np.arange(len(index)), np.diff(self.offsets)))
        kinds = self.rows.dtypes.items()
        columns = {name: groups[name].agg("mean" if kind.kind == "f" else "first") for name, kind in kinds}
        return pd.DataFrame(columns).reindex(range(len(index))).set_axis(index)


class Joined:
    """`index` holds the entities. `report` is given each warning about the data."""

    def __init__(self, finder: Finder, report: Callable[[str], None]) -> None:
        self._finder, self._report = finder, report
        self._ids = {name: source.frame.index for name, source in finder.sources.items()}
        self._long = {name for name, ids in self._ids.items() if not ids.is_unique}
        distinct = {name: ids.unique() if name in self._long else ids for name, ids in self._ids.items()}
        self.index, self._rows = join_ids(distinct)
        filled = [name for name, source in finder.sources.items() if source.frame.shape[1]]
        present = {name: rows >= 0 for name in filled if (rows := self._rows[name]) is not None}
        for note in about_ids(self.index, present):
            report(note)

    def require_single_rows(self, but: Collection[str]) -> None:
        """Refuse repeated ids, except in the tables that kernels for long tables use."""
        for name in sorted(self._long.difference(but)):
            refuse_repeats(self._ids[name], title_of(name), ONE_ROW_EACH)

    def sparse(self, view: str, names: Names) -> SparseFrame | None:
        """The columns, if all are sparse, and each entity has all of them or none."""
        pieces, order = [], []
        for (table, layer), columns, places in self._by_sheet(view, names):
            piece = None if table in self._long else take_sparse(view, self._finder.sources[table].sheet(layer), places)
            if piece is None:
                return None
            rows = self._rows[table]
            pieces.append(piece if rows is None else piece.take_rows(rows, self.index))
            order += [names[column] for column in columns]
        if not pieces or not all(np.array_equal(piece.present, pieces[0].present) for piece in pieces):
            return None
        from scipy.sparse import hstack

        matrix = hstack([piece.matrix for piece in pieces], format="csr") if len(pieces) > 1 else pieces[0].matrix
        return SparseFrame(matrix, pieces[0].present, self.index, pd.Index(order)).take_columns(list(names.values()))

    def dense(self, view: str, names: Names, text: Collection[Column]) -> pd.DataFrame:
        """The columns, with one row an entity."""
        pieces = []
        for table, piece in self._pieces(view, names, text):
            piece = self._constant(view, table, piece) if table in self._long else piece
            pieces.append(piece if self._rows[table] is None else piece.reindex(self._rows[table]))
        return _side_by_side(pieces, names, self.index)

    def repeats(self, view: str, names: Names, text: Collection[Column]) -> Repeats:
        """Every row of the long table that has the columns. Those of other tables repeat along them."""
        if not names:
            return Repeats(pd.DataFrame(index=self.index[:0]), np.zeros(len(self.index) + 1, int))
        tables = list(dict.fromkeys(column.table for column in names))
        table = next((name for name in tables if name in self._long), tables[0])
        rows, codes = self._rows[table], pd.factorize(self._ids[table])[0]
        entities = codes if rows is None else np.argsort(rows)[np.count_nonzero(rows < 0) :][codes]
        order = np.argsort(entities, kind="stable")
        own = {column: name for column, name in names.items() if column.table == table}
        others = {column: name for column, name in names.items() if column not in own}
        pieces = [piece.iloc[order] for _, piece in self._pieces(view, own, text)]
        pieces.append(self.dense(view, others, text).iloc[entities[order]])
        offsets = np.append(0, np.cumsum(np.bincount(entities, minlength=len(self.index))))
        return Repeats(_side_by_side(pieces, names, self.index[entities[order]]), offsets)

    def _by_sheet(self, view: str, names: Names) -> Iterator[tuple[tuple[str, str], list[Column], list[int]]]:
        for key in dict.fromkeys((column.table, column.layer) for column in names):
            columns = [column for column in names if (column.table, column.layer) == key]
            yield key, columns, [self._finder.place(view, column) for column in columns]

    def _pieces(self, view: str, names: Names, text: Collection[Column]) -> Iterator[tuple[str, pd.DataFrame]]:
        """Each table's share of the columns, on that table's rows."""
        remedy = "Use fewer columns or entities. A sparse matrix stays sparse if it is a whole view of numbers."
        limits.require_memory(16 * len(self.index) * len(names), f"View {view!r}", remedy)
        for (table, layer), columns, places in self._by_sheet(view, names):
            sheet = self._finder.sources[table].sheet(layer)
            if doubt := about_blanks(sheet, places):
                self._report(f"View {view!r}: {doubt}")
            if isinstance(sheet, Matrix):
                sheet, places = take_dense(view, sheet, places), list(range(len(places)))
            piece = normalise(view, sheet, places, [column in text for column in columns])
            by_place = dict(zip(places, columns, strict=True))
            piece.columns = [names[by_place[place]] for place in piece.columns.tolist()]
            yield table, piece

    def _constant(self, view: str, table: str, piece: pd.DataFrame) -> pd.DataFrame:
        """Columns of a long table that have one value for each entity, such as its sex."""
        codes, ids = pd.factorize(self._ids[table])
        groups = piece.groupby(codes)
        if len(varying := np.argwhere(groups.nunique().to_numpy() > 1)):
            (entity,) = ids[varying[0, 0] :][:1].tolist()
            raise ClicError(
                f"View {view!r}: column {piece.columns[varying[0, 1]]!r} has several values for the id {entity!r}, and "
                "the kernel takes one. Keep one value for each entity, or use a kernel for long tables."
            )
        return groups.first()


def _side_by_side(pieces: list[pd.DataFrame], names: Names, index: pd.Index) -> pd.DataFrame:
    pieces = [piece.reset_index(drop=True) for piece in pieces if piece.shape[1]]
    if not pieces:
        return pd.DataFrame(np.empty((len(index), 0)), index=index, columns=[])
    frame, wanted = pieces[0] if len(pieces) == 1 else pd.concat(pieces, axis=1), list(names.values())
    frame.index = index
    return frame if frame.columns.tolist() == wanted else frame.reindex(columns=wanted)


class Origin(NamedTuple):
    """All is empty in a file of format 1.

    Attributes:
        widths: the number of columns of each 2-D array in the data.
        layers: the layers that the view's own columns came from; "" stands for a table's own columns.
        foreign: the named tables that gave it none.
    """

    widths: Mapping[str, int] = {}
    layers: Sequence[str] = ()
    foreign: Sequence[str] = ()


class Selection(NamedTuple):
    """The data of a model. Each column is float64 with NaN for missing, or a Categorical of strings.

    Attributes:
        index: the entities.
        tables: for each view, its own columns, unless they are in `sparse`, and then its extra ones, on `index`.
        columns: for each view, the names of its own columns.
        extra: for each view, the names of the further columns that its kernel reads.
        adjust: for each view, those of the further columns that it is adjusted for.
        sparse: for each sparse view, its own columns.
        repeats: for each long view, all its rows.
        origins: for each view, where its columns came from.
    """

    index: pd.Index
    tables: dict[str, pd.DataFrame]
    columns: dict[str, tuple[str, ...]]
    extra: dict[str, tuple[str, ...]]
    adjust: dict[str, tuple[str, ...]]
    sparse: dict[str, SparseFrame]
    repeats: dict[str, Repeats]
    origins: dict[str, Origin]


class Request(NamedTuple):
    """The columns to take for one view. `adjust` names some of `further`."""

    own: Names
    further: Names
    adjust: tuple[str, ...]
    text: Collection[Column]
    long: bool


def select(
    data: Any,
    views: Mapping[str, Sequence[str]],
    extra: Mapping[str, Sequence[str]],
    *,
    id: str | None = None,
    as_text: Collection[str] | Mapping[str, Collection[str]] = (),
    partial: bool = False,
    adjust: Mapping[str, Sequence[str]] | None = None,
    long: Collection[str] = (),
    report: Callable[[str], None] = warn,
) -> Selection:
    """Take from `data` what each view needs, leaving `data` as it is.

    Args:
        data: a frame, an xarray object, an AnnData or MuData, a path, or a mapping of names to arrays or to these.
        views: for each view, its column names or patterns.
        extra: for some views, further names or patterns, such as predictors.
        id: the column of entity ids.
        as_text: names or patterns of columns that hold categories, even if they look like numbers;
            either for all views, or by view.
        partial: whether to leave out columns that `data` lacks, rather than refuse them.
        adjust: for some views, the names or patterns of columns to adjust for, or the names of other views.
        long: the views that take several rows to an entity.
        report: what is given each warning about the data.
    """
    adjust = adjust or {}
    used = {name for names in (*views.values(), *extra.values(), *adjust.values()) for name in names}
    texts = {view: as_text.get(view, ()) if isinstance(as_text, Mapping) else as_text for view in views}
    finder = Finder(gather(data, None if id is None else str(id), texts, used, bool(long)), partial)
    found = _find_columns(finder, views, extra, adjust)
    # A gene that partial data lack in one view must not be filled from another view's gene of that name.
    taken = {column for view, roles in found.items() for column in roles.own if partial and column.table == view}
    requests = {}
    for view, (own, given, adjusters) in found.items():
        own, further = [column for column in own if column.table == view or column not in taken], given + adjusters
        if both := set(own) & set(further):
            raise ClicError(
                f"View {view!r}: column {min(both).name!r} is both modelled and conditioned on. "
                "Take it out of the view's columns or out of the kernel's."
            )
        names = _output_names(finder, own + further)
        requests[view] = Request(
            {column: names[column] for column in own},
            {column: names[column] for column in further},
            tuple(names[column] for column in adjusters),
            finder.text_columns(view, own + further, texts[view]),
            view in long,
        )
    return take(finder, requests, report)


def take(finder: Finder, requests: Mapping[str, Request], report: Callable[[str], None]) -> Selection:
    """Join the tables, and copy each view's columns out of them."""
    for source in finder.sources.values():
        for note in source.notes:
            report(note)
    joined = Joined(finder, report)
    joined.require_single_rows(but={c.table for r in requests.values() if r.long for c in (*r.own, *r.further)})
    widths = {key: len(columns) for key, columns in finder.arrays().items()}
    selection = Selection(joined.index, {}, {}, {}, {}, {}, {}, {})
    for view, (own, further, adjust, text, long) in requests.items():
        if long:
            selection.repeats[view] = joined.repeats(view, {**own, **further}, text)
            selection.tables[view] = selection.repeats[view].by_entity(joined.index)
        elif not any(column in text for column in own) and (matrix := joined.sparse(view, own)):
            selection.sparse[view], selection.tables[view] = matrix, joined.dense(view, further, text)
        else:
            selection.tables[view] = joined.dense(view, {**own, **further}, text)
        rows = selection.repeats[view].rows if long else selection.tables[view]
        for note in (*missing_codes(rows), *spellings(rows)):
            report(f"View {view!r}: {note}")
        selection.columns[view], selection.extra[view] = tuple(own.values()), tuple(further.values())
        foreign = sorted(finder.sources.keys() - {UNNAMED, *(column.table for column in own)})
        selection.adjust[view] = adjust
        selection.origins[view] = Origin(widths, sorted({column.layer for column in own}), foreign)
    return selection


class _Roles(NamedTuple):
    own: list[Column]
    given: list[Column]
    adjusters: list[Column]


def _find_columns(
    finder: Finder,
    views: Mapping[str, Sequence[str]],
    extra: Mapping[str, Sequence[str]],
    adjust: Mapping[str, Sequence[str]],
) -> dict[str, _Roles]:
    found = {}
    for view, wanted in views.items():
        finder.note_tables(view, wanted)
        given = finder.find(view, extra.get(view, ()))
        adjusters = finder.find(view, [name for name in adjust.get(view, ()) if name not in views])
        found[view] = _Roles(finder.find(view, wanted, skip={*given, *adjusters}), given, adjusters)
    for view, names in adjust.items():
        _, given, adjusters = found[view]
        adjusters[:] = dict.fromkeys([*adjusters, *(c for name in names if name in views for c in found[name].own)])
        if both := set(given) & set(adjusters):
            raise ClicError(
                f"View {view!r}: the kernel already conditions on {min(both).name!r}. Take it out of adjust."
            )
    require_no_cycle(
        {
            view: [other for other in views if other != view and not set(adjusters).isdisjoint(found[other].own)]
            for view, (_, _, adjusters) in found.items()
            if adjusters
        }
    )
    return found


def _output_names(finder: Finder, columns: list[Column]) -> dict[Column, str]:
    """A name that a view takes twice is `table.name`, or `layer.name`, the second time."""
    names: dict[str, Column] = {}
    for column in columns:
        name = finder.label(column)
        while name in names:
            name = f"{column.layer or column.table}.{name}"
        names[name] = column
    return {column: name for name, column in names.items()}
