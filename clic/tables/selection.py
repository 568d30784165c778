"""`select`: each view's columns, found by name or pattern and aligned on the same entities."""

import fnmatch
import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from clic import limits
from clic.errors import ClicError
from clic.tables.columns import normalise
from clic.tables.frames import Source
from clic.tables.ids import join_ids, suggest_column
from clic.tables.options import is_pattern, matching
from clic.tables.sources import gather, title_of
from clic.validation import require_no_cycle


class Selection(NamedTuple):
    """The data of a model. Each column is float64 with NaN for missing, or a Categorical of strings.

    Attributes:
        index: the entities.
        tables: for each view, its own columns and then its extra ones, on `index`.
        columns: for each view, the names of its own columns.
        extra: for each view, the names of the further columns that its kernel reads.
        adjust: for each view, those of the further columns that it is adjusted for.
    """

    index: pd.Index
    tables: dict[str, pd.DataFrame]
    columns: dict[str, tuple[str, ...]]
    extra: dict[str, tuple[str, ...]]
    adjust: dict[str, tuple[str, ...]]


class _Column(NamedTuple):
    table: str
    name: str


def select(
    data: Any,
    views: Mapping[str, Sequence[str]],
    extra: Mapping[str, Sequence[str]],
    *,
    id: str | None = None,
    as_text: Collection[str] | Mapping[str, Collection[str]] = (),
    partial: bool = False,
    adjust: Mapping[str, Sequence[str]] | None = None,
) -> Selection:
    """Take from `data` what each view needs, leaving `data` as it is.

    Args:
        data: a frame, an xarray object, a path, or a mapping of names to arrays or to tables.
        views: for each view, its column names or patterns.
        extra: for some views, further names or patterns, such as predictors.
        id: the column of entity ids.
        as_text: names or patterns of columns that hold categories, even if they look like numbers;
            either for all views, or by view.
        partial: whether to leave out columns that `data` lacks, rather than refuse them.
        adjust: for some views, the names or patterns of columns to adjust for, or the names of other views.
    """
    adjust = adjust or {}
    used = {name for names in (*views.values(), *extra.values(), *adjust.values()) for name in names}
    texts = {view: as_text.get(view, ()) if isinstance(as_text, Mapping) else as_text for view in views}
    sources = gather(data, None if id is None else str(id), texts, used)
    index, rows = join_ids({name: source.frame.index for name, source in sources.items()})
    finder = _Finder(sources, partial)
    # A gene that new data lack in one view must not be filled from another view's gene of that name.
    taken = finder.claimed(views) if partial else set()
    selection = Selection(index, {}, {}, {}, {})
    found = _find_columns(finder, views, extra, adjust)
    for view in views:
        own, given, adjusters = found[view]
        further = given + adjusters
        own = [column for column in own if column.table == view or column not in taken]
        text = finder.text_columns(texts[view])
        if both := set(own) & set(further):
            raise ClicError(
                f"View {view!r}: column {min(both).name!r} is both modelled and conditioned on. "
                "Take it out of the view's columns or out of the kernel's."
            )
        limits.require_memory(
            16 * len(index) * (len(own) + len(further)), f"View {view!r}", "Use fewer columns or entities."
        )
        pieces, order = [], []
        for table in dict.fromkeys(column.table for column in own + further):
            columns = [column for column in own + further if column.table == table]
            places = [finder.place(view, column) for column in columns]
            piece = normalise(view, sources[table].frame, places, [column in text for column in columns])
            by_place = dict(zip(places, columns, strict=True))
            order += [by_place[place] for place in piece.columns.tolist()]
            pieces.append(piece if rows[table] is None else piece.reindex(rows[table]).reset_index(drop=True))
        names = _output_names(own + further)
        selection.tables[view] = _assemble(pieces, order, names, index)
        selection.columns[view] = tuple(names[column] for column in own)
        selection.extra[view] = tuple(names[column] for column in further)
        selection.adjust[view] = tuple(names[column] for column in adjusters)
    return selection


class _Roles(NamedTuple):
    own: list[_Column]
    given: list[_Column]
    adjusters: list[_Column]


def _find_columns(
    finder: "_Finder",
    views: Mapping[str, Sequence[str]],
    extra: Mapping[str, Sequence[str]],
    adjust: Mapping[str, Sequence[str]],
) -> dict[str, _Roles]:
    found = {}
    for view, wanted in views.items():
        given = finder.find(view, extra.get(view, ()), skip=())
        adjusters = finder.find(view, [name for name in adjust.get(view, ()) if name not in views], skip=())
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


def _output_names(columns: list[_Column]) -> dict[_Column, str]:
    """A name that a view takes from two tables is `table.name` the second time."""
    names: dict[str, _Column] = {}
    for column in columns:
        name = column.name
        while name in names:
            name = f"{column.table}.{name}"
        names[name] = column
    return {column: name for name, column in names.items()}


def _assemble(
    pieces: list[pd.DataFrame], order: list[_Column], names: dict[_Column, str], index: pd.Index
) -> pd.DataFrame:
    if not pieces:
        return pd.DataFrame(np.empty((len(index), 0)), index=index, columns=[])
    frame = pieces[0] if len(pieces) == 1 else pd.concat(pieces, axis=1)
    frame.index, frame.columns = index, [names[column] for column in order]
    return frame if order == list(names) else frame.reindex(columns=list(names.values()))


class _Finder:
    """Looks names up in the tables: first in the view's own, then in the others."""

    def __init__(self, sources: dict[str, Source], partial: bool) -> None:
        self.sources, self.partial = sources, partial
        names = {table: source.frame.columns.tolist() for table, source in sources.items()}
        self.places = {table: {name: at for at, name in enumerate(found)} for table, found in names.items()}
        self.counts = {table: Counter(found) for table, found in names.items()}

    def find(self, view: str, wanted: Iterable[str], skip: Collection[_Column]) -> list[_Column]:
        """The columns for names and patterns, each once. Only an exact name selects one in `skip`."""
        return list(dict.fromkeys(column for name in wanted for column in self._one(view, str(name), skip)))

    def place(self, view: str, column: _Column) -> int:
        if (count := self.counts[column.table][column.name]) > 1:
            raise ClicError(
                f"View {view!r}: {title_of(column.table)} has {count} columns called {column.name!r}. "
                "Rename or remove the duplicates."
            )
        return self.places[column.table][column.name]

    def claimed(self, views: Mapping[str, Sequence[str]]) -> set[_Column]:
        """The columns that views model from the tables of their own names."""
        found = ((view, self.find(view, views[view], skip=())) for view in views if view in self.sources)
        return {column for view, columns in found for column in columns if column.table == view}

    def text_columns(self, as_text: Collection[str]) -> set[_Column]:
        text: set[_Column] = set()
        for table, (_, groups) in self.sources.items():
            names = list(self.places[table])
            grouped = [name for group in as_text for name in groups.get(group, ())]
            found = names if table in as_text else [*matching(names, as_text), *grouped]
            text |= {_Column(table, name) for name in found}
        return text

    def _one(self, view: str, name: str, skip: Collection[_Column]) -> list[_Column]:
        home = [view] if view in self.sources else []
        others = [table for table in self.sources if table != view]
        for tables in (home, others):
            if found := [_Column(table, name) for table in tables if name in self.places[table]]:
                return self._unambiguous(view, name, found)
            if name in tables:
                return self._except(view, name, [_Column(name, column) for column in self.places[name]], skip)
            if found := [_Column(t, column) for t in tables for column in self.sources[t].groups.get(name, ())]:
                return self._except(view, name, self._unambiguous(view, name, found), skip)
        if is_pattern(name):
            matches = re.compile(fnmatch.translate(name)).match
            for tables in (home, others):
                if found := [_Column(t, column) for t in tables for column in self.places[t] if matches(column)]:
                    return self._except(view, name, self._unambiguous(view, name, found), skip)
        if self.partial:
            return []
        raise ClicError(f"View {view!r}: {self._absence(name, home + others)}")

    def _except(self, view: str, name: str, found: list[_Column], skip: Collection[_Column]) -> list[_Column]:
        kept = [column for column in found if column not in skip]
        if not kept and not self.partial:
            raise ClicError(
                f"View {view!r}: {name!r} selects no column besides the ids and those that the kernel "
                "conditions on. Name the columns to model."
            )
        return kept

    def _unambiguous(self, view: str, name: str, found: list[_Column]) -> list[_Column]:
        homes: dict[str, str] = {}
        for table, column in found:
            if homes.setdefault(column, table) != table:
                raise ClicError(
                    f"View {view!r}: {name!r} is ambiguous, as column {column!r} is in "
                    f"{title_of(homes[column])} and in {title_of(table)}. "
                    "Give the view the name of its table, or rename one column."
                )
        return found

    def _absence(self, name: str, tables: list[str]) -> str:
        if any(self.sources[table].frame.index.name == name for table in tables):
            return f"{name!r} holds the entities' ids, so it cannot be modelled. Take it out of the view."
        known = [n for table in tables for n in (*self.places[table], *self.sources[table].groups, table) if n]
        hint = suggest_column(name, known)
        return f"no column matches {name!r}. {hint}" if is_pattern(name) else f"there is no column {name!r}. {hint}"
