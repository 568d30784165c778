"""Warnings about tables whose ids barely match, with the spelling under which they would."""

import re
from collections.abc import Callable, Iterator, Mapping
from functools import cache
from itertools import combinations

import numpy as np
import pandas as pd

from clic.tables.cells import spell

_FEWEST, _LEAST_SHARE = 10, 0.2
_MOST_PAIRS = 6

_PUNCTUATION = re.compile(r"[\W_]+")
_PADDING = re.compile(r"^x(?=[\d.])|(?<!\d)0+(?=\d)|\.0$")  # R puts an X before a name that begins with a digit.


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
