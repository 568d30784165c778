"""Warnings about the data that no single view can see."""

from collections.abc import Iterator, Mapping
from itertools import combinations

from clic.plugin import Table


def _listed(names: list[object]) -> str:
    return ", ".join(map(repr, names[:5])) + (f" and {len(names) - 5} more" if len(names) > 5 else "")


def shared_columns(views: Mapping[str, Table]) -> Iterator[str]:
    for first, second in combinations(views.values(), 2):
        one, other = first.values, second.values
        common = list(one.columns.intersection(other.columns))
        if one.shape == other.shape and one.equals(other.set_axis(one.columns, axis=1)) and one.notna().any(axis=None):
            yield (
                f"View {second.view!r} (columns {_listed(list(other.columns))}) is a copy of view {first.view!r} and "
                "carries no information of its own. Their agreement is no finding, and the fit counts the same "
                "evidence twice. Drop one of them."
            )
        elif common and one[common].equals(other[common]) and one[common].notna().any(axis=None):
            yield (
                f"Views {first.view!r} and {second.view!r} share {_listed(common)}, which builds dependence in and "
                "counts the same evidence twice. Keep each column in one view."
            )
