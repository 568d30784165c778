"""The rows that `Fit.predict` is given, as each view's table."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

import attrs
import numpy as np
import pandas as pd

from clic.errors import ClicError, warn
from clic.model.inputs import as_tables, long_views
from clic.model.plan import Plan
from clic.model.rows import same_values
from clic.plugin.table import Table
from clic.tables.cells import parse_numbers
from clic.tables.containers import is_container
from clic.tables.finder import Column, Finder
from clic.tables.ids import title_of
from clic.tables.selection import Request, take
from clic.tables.sources import gather

# Which column of new data stands for which of the fit's. What could be matched in two ways is refused.

# The name in the fit of each new column.
Names = dict[Column, str]


def match_columns(plan: Plan, finder: Finder) -> dict[str, tuple[Names, Names]]:
    """For each view, the new data's columns that it models, and those that it conditions on."""
    fitted = plan.tables
    wanted = dict.fromkeys(name for table in fitted.values() for name in (*table.columns, *table.covariates))
    matcher = _Matcher(plan, finder, _by_position(plan, finder, wanted))
    own = {view: matcher.own(view) for view in fitted}
    matcher.settle(own)
    found = {view: (own[view], matcher.covariates(view, own)) for view in fitted}
    used = {column: name for roles in found.values() for names in roles for column, name in names.items()}
    _point_out_misspelt(finder, wanted.keys() - set(used.values()), wanted)
    if not used:
        raise ClicError(
            f"The new data have none of the fit's columns, such as {', '.join(map(repr, list(wanted)[:5]))}."
        )
    for view, selected in matcher.selected.items():
        if unknown := [column.name for column in selected if column not in used]:
            raise ClicError(
                f"View {view!r}: the new data have columns that the view would select and the fit never saw, such as "
                f"{unknown[0]!r} ({len(unknown):,} in all). Drop them, or give them their names in the fit."
            )
    return found


def _by_position(plan: Plan, finder: Finder, wanted: Mapping[str, None]) -> Names:
    """The columns of an array have no names. They take the fitted ones, if there are as many."""
    views, widths = plan.model.views, next(iter(plan.tables.values()))._origin.widths
    known = {key: [f"{key}_{place}" for place in range(width)] for key, width in widths.items()}
    for view, settings in views.items():
        if len(settings.columns) == 1:
            known.setdefault(view if settings.columns == ("*",) else settings.columns[0], plan.tables[view].columns)
    arrays = finder.arrays()
    for table, source in finder.sources.items():
        names = source.frame.columns.tolist()
        numbered = bool(names) and names == [str(place) for place in range(len(names))]  # made from an array
        if (table in known and numbered) or (table in widths and wanted.keys().isdisjoint(names)):
            arrays[table] = [Column(table, name) for name in names]
        elif numbered and any({names[-1], str(len(names))} <= set(each.columns) for each in plan.tables.values()):
            raise _other_width("The table", len(names), "more")
        elif not source.layers:
            arrays |= {name: [Column(table, name)] for name in names if name in known and name not in wanted}
    found: Names = {}
    for key, columns in arrays.items():
        names, width = [key] if key in wanted else known.get(key, []), len(columns)
        if (names and len(names) != width) or (not names and f"{key}_{width}" in wanted):
            raise _other_width(repr(key), width, len(names) or "more")
        if key in views and not names and not any(column.name in wanted for column in columns):
            raise ClicError(
                f"The columns of {key!r} have no names, so they cannot be matched with those of that view. Pass a "
                f"frame with its names, such as {plan.tables[key].columns[0]!r}."
            )
        found |= zip(columns, names, strict=False)
    return found


def _other_width(title: str, width: int, fitted: int | str) -> ClicError:
    return ClicError(
        f"{title} has {width:,} column{'s' * (width != 1)} in the new data, and had {fitted} in the fit. Give the "
        "same columns in the same order, one row an entity, with NaN for what is missing."
    )


class _Matcher:
    def __init__(self, plan: Plan, finder: Finder, renamed: Names) -> None:
        self.plan, self.finder, self.renamed = plan, finder, renamed
        self.selected: dict[str, list[Column]] = {}
        self._near = {view: finder.note_tables(view, each.columns) for view, each in plan.model.views.items()}
        self._by_name: dict[str, list[Column]] = {}
        for column, name in renamed.items():
            self._by_name.setdefault(name, []).append(column)

    def own(self, view: str) -> Names:
        """What the view's names and patterns select. If one selects nothing, the fitted columns go by name."""
        table = self.plan.tables[view]
        each = [self.finder.find(view, [name]) for name in self.plan.model.views[view].columns]
        each = [[column for column in columns if column.table not in table._origin.foreign] for columns in each]
        self.selected[view] = [column for columns in each for column in columns]
        names = set(table.columns)
        found: dict[str, Column] = {}
        for column in self.selected[view]:
            plain = self.renamed.get(column) or self.finder.label(column)
            name = second if (second := f"{column.layer or column.table}.{plain}") in names else plain
            if name in names:
                self._refuse_two(view, name, [found.setdefault(name, column), column])
        if not all(each):
            found |= self._named(view, [name for name in table.columns if name not in found], table._origin.foreign)
        layers = table._origin.layers or [""]
        if "" not in layers and any(self.finder.sources[c.table].layers and not c.layer for c in found.values()):
            raise ClicError(f"View {view!r} was fitted to {layers[0]!r}, which the new data lack. Add it to them.")
        return {found[name]: name for name in table.columns if name in found}

    def settle(self, own: dict[str, Names]) -> None:
        """A column goes to two views only if they shared it in the fit. Otherwise its table decides."""
        takers: dict[Column, list[str]] = {}
        for view, names in own.items():
            for column in names:
                takers.setdefault(column, []).append(view)
        for column, views in takers.items():
            if len(views) == 1:
                continue
            owners = [view for view in views if column.table in self._near[view]]
            first = (owners or views)[0]
            for view in views:
                if view == first or _same(*((self.plan.tables[v], own[v][column]) for v in (first, view))):
                    continue
                if not owners or view in owners:
                    raise ClicError(
                        f"The column {column.name!r} of {title_of(column.table)} could belong to view {first!r} or to "
                        f"view {view!r}, which each had their own. Give a mapping with a table for each, as in the fit."
                    )
                del own[view][column]

    def covariates(self, view: str, own: dict[str, Names]) -> Names:
        """One that another view models comes from that view."""
        table, found, rest = self.plan.tables[view], {}, []
        modelled = {other: set(each.columns) for other, each in self.plan.tables.items() if other != view}
        for name in table.covariates:
            twins = [
                (other, plain)
                for other, names in modelled.items()
                for plain in (name, name.partition(".")[2])
                if plain in names and table.covariates[name].equals(_column(self.plan.tables[other], plain))
            ]
            if columns := [c for other, plain in twins for c, given in own[other].items() if given == plain]:
                found[name] = columns[0]
            elif not twins:
                rest.append(name)
        found |= self._named(view, rest)
        return {column: name for name, column in found.items() if column not in own[view]}

    def _named(self, view: str, names: Iterable[str], foreign: Collection[str] = ()) -> dict[str, Column]:
        found = {}
        for name in names:
            table, _, plain = name.partition(".")
            columns = self._by_name.get(name) or self.finder.exactly(view, name)
            columns = columns or self.finder.exactly(view, f"{table}:{plain}")
            if columns := [column for column in columns if column.table not in foreign]:
                self._refuse_two(view, name, columns)
                found[name] = columns[0]
        return found

    def _refuse_two(self, view: str, name: str, columns: list[Column]) -> None:
        if len(set(columns)) > 1:
            places = " and ".join(repr(c.layer or c.table or c.name) for c in columns[:2])
            raise ClicError(f"View {view!r}: the new data have the column {name!r} twice, in {places}. Drop one.")


def _column(table: Table, name: str) -> object:
    return table.select([name]).values[name]


def _same(one: tuple[Table, str], other: tuple[Table, str]) -> bool:
    return same_values(one[0].select([one[1]]), other[0].select([other[1]]))


def _key(name: str) -> str:
    return "".join(filter(str.isalnum, name.casefold()))


def _point_out_misspelt(finder: Finder, absent: Iterable[str], wanted: Mapping[str, None]) -> None:
    keys = {_key(name): name for name in absent}
    for source in finder.sources.values():
        for name in [name for name in source.frame.columns if name not in wanted and _key(name) in keys][:5]:
            warn(
                f"The column {name!r} is ignored, and {keys[_key(name)]!r} counts as missing. "
                "Rename it if they are the same."
            )


# The rows themselves.

_TRUTH = {"false": "0", "true": "1"}


def new_tables(plan: Plan, data: Any, id: str | None) -> list[Table]:
    """A table for each view, with those of its columns that `data` has."""
    fitted, long = plan.tables, long_views(plan.model)
    wanted = {name for table in fitted.values() for name in (*table.columns, *table.covariates)}
    data = _as_rows(data, wanted)
    if id is None and (fitted_id := next(iter(fitted.values())).index.name) in _names_in(data):
        id = fitted_id
    levels = {view: _levels(table) for view, table in fitted.items()}
    finder = Finder(gather(data, id, levels, wanted, bool(long)), partial=True)
    requests = {}
    for view, (own, given) in match_columns(plan, finder).items():
        text = {column for column, name in (own | given).items() if name in levels[view]}
        requests[view] = Request(own, given, (), text, view in long)
    return [_conformed(table, levels[view]) for view, table in as_tables(take(finder, requests, warn)).items()]


def _as_rows(data: Any, wanted: Collection[str]) -> Any:
    """One row may be a Series, as from `table.iloc[0]`, or a dict of values."""
    if isinstance(data, pd.Series):
        names_columns, is_column = data.index.astype(str).isin(wanted), str(data.name) in wanted
        if is_column and names_columns.all() and len(data) > 1:
            raise ClicError(f"The Series {data.name!r} could be one row or one column. Pass a DataFrame.")
        return pd.DataFrame([data]) if names_columns.any() and not is_column else data
    is_row = isinstance(data, Mapping) and all(map(pd.api.types.is_scalar, data.values()))
    if is_row and any(str(name) in wanted for name in data):
        return {name: [value] for name, value in data.items()}
    return data


def _names_in(data: Any) -> list[str]:
    if isinstance(data, Mapping):
        return [*map(str, data), *(name for value in data.values() for name in _names_in(value))]
    table = data.obs if is_container(data) else data
    return [str(name) for name in getattr(table, "columns", ())]


def _levels(table: Table) -> dict[str, list[str]]:
    """The categories of each column that has them."""
    frames = [table.covariates] if table.sparse is not None else [table.values, table.covariates]
    return {name: list(frame[name].cat.categories) for frame in frames for name in frame.select_dtypes("category")}


def _as_numbers(levels: list[str]) -> np.ndarray:
    """NaN for a word."""
    return parse_numbers([_TRUTH.get(level.casefold(), level) for level in levels])[0]


def _conformed(table: Table, levels: Mapping[str, list[str]]) -> Table:
    """The same values in the fitted types: 1, 1.0, "1" and True are one value, as a number or as a category."""

    def conform(frame: pd.DataFrame) -> pd.DataFrame:
        text = frame.select_dtypes("category")
        return frame.assign(**{name: _like_fitted(column.array, levels.get(name)) for name, column in text.items()})

    repeats = table._repeats and table._repeats._replace(rows=conform(table._repeats.rows))
    table = attrs.evolve(table, covariates=conform(table.covariates), repeats=repeats)
    return table if table.sparse is not None else attrs.evolve(table, values=conform(table.values))


def _like_fitted(column: pd.Categorical, levels: list[str] | None) -> Any:
    """What cannot be converted stays as it is, for the kernel to name in its error."""
    names = list(column.categories)
    numbers = _as_numbers(names)
    if levels is None:
        return np.append(numbers, np.nan)[column.codes] if np.isfinite(numbers).all() else column
    known = pd.Series(levels, _as_numbers(levels), dtype=object)
    known = known[known.index.notna() & ~known.index.duplicated(keep=False)]
    names = [name if name in levels else known.get(number, name) for name, number in zip(names, numbers, strict=True)]
    order = pd.Index(list(dict.fromkeys([*levels, *names])))
    return pd.Categorical.from_codes(np.append(order.get_indexer(names), -1)[column.codes], order, column.ordered)
