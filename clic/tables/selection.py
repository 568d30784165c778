"""`select`: each view's columns, found by name or pattern and aligned on the same entities."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from clic.errors import ClicError, warn
from clic.tables.finder import Column, Finder
from clic.tables.joined import Joined, Names, Repeats
from clic.tables.sources import UNNAMED, gather
from clic.tables.sparse import SparseFrame
from clic.tables.suspicions import missing_codes, spellings
from clic.validation import require_no_cycle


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
