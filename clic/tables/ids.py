"""Entity ids: taking them from a table, checking them, joining those of several tables, and near misses."""

import re
from collections.abc import Callable, Iterator, Mapping
from functools import cache
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from clic import limits
from clic.errors import ClicError
from clic.tables.cells import spell
from clic.validation import suggest

ONE_ROW_EACH = "Give each entity one row and its own id."

_FEWEST, _LEAST_SHARE = 10, 0.2
_MOST_PAIRS = 6

_PUNCTUATION = re.compile(r"[\W_]+")
_PADDING = re.compile(r"^x(?=[\d.])|(?<!\d)0+(?=\d)|\.0$")  # R puts an X before a name that begins with a digit.


class NoIdsError(ClicError):
    """A table lacks the ids by which its rows would be matched."""


def title_of(name: str) -> str:
    return f"table {name!r}" if name else "the table"


def has_ids(frame: Any) -> bool:
    """Whether the index is more than pandas' default numbering."""
    index = frame.index
    return not (isinstance(index, pd.RangeIndex) and index.name is None and (index.start, index.step) == (0, 1))


def suggest_column(name: str, known: list[str]) -> str:
    """As `suggest`, but first offers a name that differs only in case or spaces."""
    alike = [other for other in known if other.strip().casefold() == name.strip().casefold()]
    return f"Did you mean {alike[0]!r}?" if alike else suggest(name, known, "columns")


def find_id(names: list[str], id: str, title: str) -> int:
    """The place of the one column called `id`."""
    if id not in names:
        raise NoIdsError(f"There is no id column {id!r} in {title}. {suggest_column(id, names)}")
    if names.count(id) > 1:
        raise ClicError(f"There are {names.count(id)} columns called {id!r} in {title}. Rename all but the ids.")
    return names.index(id)


def index_by(frame: pd.DataFrame, id: str, title: str) -> pd.DataFrame:
    """`frame` with the column or index level `id` as its index."""
    names = frame.columns.tolist()
    if id not in names and id in frame.index.names:
        return frame.set_axis(frame.index.get_level_values(id))
    find_id(names, id, title)
    return frame.set_index(id)


def _position(row: int) -> str:
    return f"position {row}"


def check_ids(index: pd.Index, title: str, remedy: str, place: Callable[[int], str] = _position) -> pd.Index:
    """`index` as flat ids of one type, none missing and none repeated. `place` puts a row in words."""
    index = flat_ids(index, title, place)
    refuse_repeats(index, title, remedy, place)
    return index


def flat_ids(index: pd.Index, title: str, place: Callable[[int], str] = _position) -> pd.Index:
    """`index` as flat ids of one type, none missing."""
    if isinstance(index, pd.CategoricalIndex):
        index = pd.Index(np.asarray(index), name=index.name)
    if isinstance(index, pd.MultiIndex):
        absent = np.any([codes < 0 for codes in index.codes], axis=0)
    else:
        absent = np.asarray(index.isna())
    if not absent.any():
        index = _flatten(index)
        if index.inferred_type == "string":
            absent = np.asarray(index == "")
    if absent.any():
        raise ClicError(
            f"An id is missing in {title}, at {place(int(absent.argmax()))} ({absent.sum():,} in all). "
            "Give every row an id, or remove the rows that have none."
        )
    return index


def refuse_repeats(index: pd.Index, title: str, remedy: str, place: Callable[[int], str] = _position) -> None:
    if not index.is_unique:
        repeated = index[index.duplicated()].unique()
        first, second = np.flatnonzero(index == repeated[0])[:2]
        listed = ", ".join(map(repr, repeated[:5].tolist())) + (", ..." if len(repeated) > 5 else "")
        raise ClicError(
            f"There are duplicate ids in {title}: {listed} (at {place(first)} and {place(second)}). {remedy}"
        )


def _flatten(index: pd.Index) -> pd.Index:
    if isinstance(index, pd.MultiIndex):
        return pd.Index(["_".join(map(spell, parts)) for parts in index])
    if isinstance(index.dtype, np.dtype) and index.dtype.kind != "O":
        return index
    if index.inferred_type in ("integer", "floating"):
        return pd.Index(index.tolist(), name=index.name)
    if index.inferred_type == "string" or isinstance(index, pd.DatetimeIndex):
        return index
    return _as_text(index)


def _as_text(index: pd.Index) -> pd.Index:
    values = index.astype(str) if isinstance(index, pd.DatetimeIndex) else index
    return pd.Index([spell(value) for value in values.tolist()], name=index.name)


def join_ids(indexes: Mapping[str, pd.Index]) -> tuple[pd.Index, dict[str, np.ndarray | None]]:
    """All ids in order of first appearance, and each table's row for each: -1 if absent, None if the same."""
    first = next(iter(indexes.values()))
    if all(index is first or index.equals(first) for index in indexes.values()):
        return first, dict.fromkeys(indexes)
    if len({index.inferred_type for index in indexes.values()}) > 1:
        indexes = {name: _as_text(index) for name, index in indexes.items()}
    first, *rest = indexes.values()
    stacked = first.append(rest)
    union = stacked.unique()
    check_size((len(union), 0), "the tables together")
    rows = {name: index.get_indexer(union) for name, index in indexes.items()}
    return union, dict(rows)


def check_size(shape: tuple[int, ...], title: str) -> None:
    """Refuse a table past the stated limits."""
    entities, columns = shape
    for count, most, noun in (
        (entities, limits.MAX_ENTITIES, "rows"),
        (columns, limits.MAX_COLUMNS, "columns"),
    ):
        if count > most:
            raise ClicError(f"There are {count:,} {noun} in {title}, past the limit of {most:,}. Use fewer {noun}.")


def barely(shared: int, one: int, other: int) -> bool:
    """Whether two sets of these sizes have few members in common, or none."""
    smaller = min(one, other)
    return bool(not shared or (smaller > _FEWEST and shared < max(_LEAST_SHARE * smaller, min(_FEWEST, smaller / 2))))


def _plain(id: str) -> str:
    return _PUNCTUATION.sub(".", id.strip().casefold())


def _bare(id: str) -> str:
    return _PADDING.sub("", _PADDING.sub("", _plain(id))).replace(".", "")


def _cut(id: str, at: int) -> tuple[str, str]:
    """The two sides of a place in an id. A number is never cut: 125 is not 25 with a prefix."""
    left, right = id[:at], id[at:]
    return (id, id) if left[-1:].isdigit() and right[:1].isdigit() else (left, right)


def _respelled(one: list[str], other: list[str], plain: Callable[[str], str]) -> tuple[int, str]:
    """How many of these unmatched ids another spelling would match, and the spelling in words."""
    width = min(int(np.median([len(plain(id)) for id in ids])) for ids in (one, other))
    rules: dict[str, Callable[[str], str]] = {
        "in case, spaces or punctuation": plain,
        "in punctuation, leading zeros or R's leading X": _bare,
        "by an ending": lambda id: _cut(plain(id), width)[0],
        "by a prefix": lambda id: _cut(plain(id), -width)[1],
    }
    best = 0, ""
    for difference, rule in rules.items():
        keys, other_keys = ({rule(id): id for id in ids} for ids in (one, other))
        alike = [(id, other_keys[key]) for key, id in keys.items() if key in other_keys]
        # A few ids can meet by chance under the looser rules, but not most.
        if len(alike) > best[0] and (rule is plain or 2 * len(alike) > min(len(one), len(other))):
            best = len(alike), f"differ only {difference}, as {alike[0][0]!r} and {alike[0][1]!r} do"
        if best[0] == min(len(one), len(other)):
            break
    return best


def about_ids(ids: pd.Index, present: Mapping[str, np.ndarray]) -> Iterator[str]:
    """One warning for all pairs of tables. `present` flags, for each table, which of `ids` it has."""
    found: list[str] = []
    plain = cache(_plain)
    for (a, in_a), (b, in_b) in combinations(present.items(), 2):
        shared, sizes = int((in_a & in_b).sum()), (int(in_a.sum()), int(in_b.sum()))
        more, spelling = 0, ""
        if shared < min(sizes) and ids.inferred_type == "string" and len(found) < _MOST_PAIRS:
            more, spelling = _respelled(ids[in_a & ~in_b].tolist(), ids[in_b & ~in_a].tolist(), plain)
        if not more and not barely(shared, *sizes):
            continue
        overlap = f"only {shared:,} of its {sizes[0]:,} ids" if shared else f"no id (0 of {sizes[0]:,})"
        first, second = ([spell(id) for id in ids[flags][:3].tolist()] for flags in (in_a & ~in_b, in_b & ~in_a))
        hint = f"{more:,} more {spelling}" if more else f"the unmatched ids begin {first} and {second}"
        found.append(f"Table {a!r} shares {overlap} with the {sizes[1]:,} of {b!r}: {hint}.")
    if found:
        rest = f" So do {len(found) - _MOST_PAIRS} more pairs." if len(found) > _MOST_PAIRS else ""
        yield (
            f"{' '.join(found[:_MOST_PAIRS])}{rest} Rows whose ids do not match count as different entities, and "
            "do not link the views. Spell the ids alike, or name their column with id=."
        )
