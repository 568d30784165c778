"""What a view's names and patterns select."""

import fnmatch
import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from functools import cache
from typing import NamedTuple

from clic.errors import ClicError
from clic.tables.formats.options import is_pattern, matching
from clic.tables.frames import Source
from clic.tables.ids import suggest_column, title_of


class Column(NamedTuple):
    table: str
    name: str
    layer: str = ""


class Finder:
    """Looks names up in the tables: first in the one that has the view's name, then in the others.

    If `partial`, a name that selects nothing is no error.
    """

    def __init__(self, sources: dict[str, Source], partial: bool) -> None:
        self.sources, self.partial = sources, partial
        self._counts = cache(lambda table, layer: Counter(sources[table].sheet(layer).columns.tolist()))
        self._places = cache(
            lambda table, layer: {name: at for at, name in enumerate(sources[table].sheet(layer).columns.tolist())}
        )
        self._as_written: dict[Column, str] = {}
        self._near: dict[str, list[str]] = {}

    def note_tables(self, view: str, wanted: Iterable[str]) -> list[str]:
        """The tables that a view names. Their obs and layers come before those of other tables."""
        names = dict.fromkeys([view, *(name.partition(":")[0] for name in wanted)])
        self._near[view] = [name for name in names if name in self.sources]
        return self._near[view]

    def find(self, view: str, wanted: Iterable[str], skip: Collection[Column] = ()) -> list[Column]:
        """The columns for names and patterns, each once. Only an exact name selects one in `skip`."""
        return list(dict.fromkeys(column for name in wanted for column in self._one(view, str(name), skip)))

    def exactly(self, view: str, name: str) -> list[Column]:
        """The column of this name, if there is one. It is never read as a pattern, a table or a layer."""
        found = self._one(view, name, (), patterns=False)
        return [column for column in found if column.name == name or name.endswith(f":{column.name}")]

    def arrays(self) -> dict[str, list[Column]]:
        """The columns of each 2-D array, which have only numbers for names."""
        found: dict[str, list[Column]] = {}
        for table, source in self.sources.items():
            found |= {key: [Column(table, name) for name in names] for key, names in source.groups.items()}
            found |= {key: self._all(table, key) for key in source.searched}
        return {
            key: own for key, own in found.items() if own and all(c.name == f"{key}_{i}" for i, c in enumerate(own))
        }

    def place(self, view: str, column: Column) -> int:
        if (count := self._counts(column.table, column.layer)[column.name]) > 1:
            raise ClicError(
                f"View {view!r}: {title_of(column.table)} has {count} columns called {column.name!r}. "
                "Rename or remove the duplicates."
            )
        return self._places(column.table, column.layer)[column.name]

    def label(self, column: Column) -> str:
        """Its name, or for a column of obs, the name as the user wrote it: "rna:batch"."""
        return self._as_written.get(column, column.name)

    def text_columns(self, view: str, columns: Sequence[Column], as_text: Collection[str]) -> set[Column]:
        """Those of `columns` that `as_text` selects, in any table."""
        if not as_text:
            return set()
        names = matching([column.name for column in columns], as_text)
        names |= {name for source in self.sources.values() for key in as_text for name in source.groups.get(key, ())}
        text = {c for c in columns if c.name in names or any(key and key in as_text for key in (c.table, c.layer))}
        return text.union(*(self._qualified(view, name) for name in as_text if ":" in name))

    def _all(self, table: str, layer: str = "") -> list[Column]:
        layer = "" if self.sources[table].sheet(layer) is self.sources[table].frame else layer
        return [Column(table, name, layer) for name in self._places(table, layer)]

    def _one(self, view: str, name: str, skip: Collection[Column], patterns: bool = True) -> list[Column]:
        home = [view] if view in self.sources else []
        others = [table for table in self.sources if table != view]
        for tables in (home, others):
            if found := [Column(table, name) for table in tables if name in self._places(table, "")]:
                self._beside(view, name, [found[0].table], rival="X")
                return self._unambiguous(view, name, found)
            if name in tables and (found := self._all(name)):
                return self._except(view, name, found, skip)
            if found := [Column(t, column) for t in tables for column in self.sources[t].groups.get(name, ())]:
                return self._except(view, name, self._unambiguous(view, name, found), skip)
        found = self._qualified(view, name) or self._annotation(view, name)
        if not patterns or (len(found) == 1 and self.label(found[0]) == name):
            return found
        found = found or self._by_pattern(view, name, home) or self._by_pattern(view, name, others)
        found = found or self._by_pattern(view, name, home + others, searched=True)
        if found:
            return self._except(view, name, found, skip)
        if self.partial:
            return []
        raise ClicError(f"View {view!r}: {self._absence(name, home + others)}")

    def _by_pattern(self, view: str, name: str, tables: list[str], searched: bool = False) -> list[Column]:
        if not is_pattern(name):
            return []
        sheets = [(t, layer) for t in tables for layer in (self.sources[t].searched if searched else [""])]
        return self._unambiguous(view, name, [c for sheet in sheets for c in _like(name, self._all(*sheet))])

    def _annotation(self, view: str, name: str) -> list[Column]:
        """A layer or a column of obs: of the view's own tables, or else of a MuData itself, or else of any."""
        shared = [table for table, source in self.sources.items() if not source.frame.shape[1]]
        for tables in (self._near.get(view, []), shared, list(self.sources)):
            if found := self._beside(view, name, tables):
                return found
        return []

    def _beside(self, view: str, name: str, tables: list[str], rival: str | None = None) -> list[Column]:
        """The one layer, or column of obs or obsm, with this name. `rival` is a layer known to have it too."""
        readings = {}
        for table in tables:
            source, prefix = self.sources[table], f"{table}:" * bool(table)
            if name in source.layers:
                readings[f"{prefix}{name}:*"] = self._all(table, name)
            for layer in source.searched:
                if name in self._places(table, layer):
                    readings[f"{prefix}{layer}:{name}"] = [Column(table, name, layer)]
            if rival and readings:
                readings[f"{prefix}{rival}:{name}"] = []
        if len(readings) > 1:
            raise ClicError(f"View {view!r}: {name!r} is ambiguous. Write {' or '.join(map(repr, readings))}.")
        return next(iter(readings.values()), [])

    def _qualified(self, view: str, name: str) -> list[Column]:
        """What `table:name`, `layer:name` or `table:layer:name` selects."""
        table, _, rest = name.partition(":")
        if table not in self.sources or not table:
            tables = self._near.get(view) or list(self.sources)
            table, rest = next((t for t in tables if table in self.sources[t].layers), ""), name
        if ":" not in name or table not in self.sources:
            return []
        layer, _, inner = rest.partition(":")
        if inner and layer in self.sources[table].layers:
            found = _like(inner, self._all(table, layer))
        elif rest == name:
            return []
        else:
            grouped = [Column(table, column) for column in self.sources[table].groups.get(rest, ())]
            found = _like(rest, self._all(table)) or grouped or self._beside(view, rest, [table])
            found = found or self._by_pattern(view, rest, [table], searched=True)
        if len(found) == 1 and name.endswith(f":{found[0].name}") and found[0].layer in self.sources[table].searched:
            self._as_written.setdefault(found[0], name)
        return found

    def _except(self, view: str, name: str, found: list[Column], skip: Collection[Column]) -> list[Column]:
        kept = [column for column in found if column not in skip]
        if not kept and not self.partial:
            raise ClicError(
                f"View {view!r}: {name!r} selects no column besides the ids and those that the kernel "
                "conditions on. Name the columns to model."
            )
        return kept

    def _unambiguous(self, view: str, name: str, found: list[Column]) -> list[Column]:
        homes: dict[str, str] = {}
        for table, column, _ in found:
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
        if name in tables:
            return f"{name!r} selects no column besides the ids. Name the columns to model."
        known = []
        for table in tables:
            source = self.sources[table]
            beside = [*source.layers, *(n for layer in source.searched for n in self._places(table, layer))]
            beside = [f"{table}:{n}" for n in beside] if table and ":" in name else beside
            known += [*beside, *self._places(table, ""), *source.groups, table]
        hint = suggest_column(name, [each for each in known if each])
        if tables == [""] and "X" in self.sources[""].layers:
            hint += " All of an AnnData's X is 'X'."
        return f"no column matches {name!r}. {hint}" if is_pattern(name) else f"there is no column {name!r}. {hint}"


def _like(name: str, columns: list[Column]) -> list[Column]:
    """The column of this name, or else those that it matches as a pattern."""
    matches = re.compile(fnmatch.translate(name)).match
    return [column for column in columns if column.name == name] or [c for c in columns if matches(c.name)]
