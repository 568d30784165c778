"""Tables joined by id, from which a view's columns are taken: dense, sparse or long."""

from collections.abc import Callable, Collection, Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from clic import limits
from clic.errors import ClicError
from clic.tables.columns import normalise
from clic.tables.finder import Column, Finder
from clic.tables.ids import ONE_ROW_EACH, about_ids, join_ids, refuse_repeats, title_of
from clic.tables.sparse import Matrix, SparseFrame, about_blanks, take_dense, take_sparse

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
