"""Names for clusters. A name is kept with some of its cluster's members, and goes to whichever cluster holds them.

So it stays with its group under another loss, or after more draws, although the clusters' numbers may change.
"""

import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar, cast

import attrs
import numpy as np
import pandas as pd

from clic.errors import ClicError
from clic.results.columns import some

Method = TypeVar("Method", bound=Callable[..., Any])

_MOST_MEMBERS = 100  # that are kept with a name


def members(given: Any, partition: np.ndarray, seen: np.ndarray, current: list[str]) -> dict[str, list[int]]:
    """The rows to keep with each name. `given` lists all names, or maps some numbers or `current` names to new ones."""
    if not isinstance(given, Mapping):
        if isinstance(given, str) or np.ndim(given) != 1 or len(given) != len(current):
            raise ClicError(
                f"names must be a list of {len(current)} names, one for each cluster, or a dict from some clusters to "
                f"their names, not {given!r:.80}."
            )
        given = dict(given.items() if isinstance(given, pd.Series) else enumerate(given))
    names, places = list(current), {key: k for k, name in enumerate(current) for key in (str(k), name)}
    for cluster, name in given.items():
        if str(cluster) not in places:
            raise ClicError(f"There is no cluster {cluster!r}. The clusters are {', '.join(current)}.")
        if not isinstance(name, str) or not name.strip() or not name.isprintable():
            raise ClicError(f"A cluster's name must be one line of text, not {name!r}.")
        names[places[str(cluster)]] = name
    if len(set(names)) < len(names):
        raise ClicError(f"Each cluster needs a name of its own, but they would be {names}.")
    rows = [np.flatnonzero((partition == k) & (seen | ~seen[partition == k].any())) for k in range(len(names))]
    return {name: some(rows[k], _MOST_MEMBERS).tolist() for k, name in enumerate(names) if name != str(k)}


def of_clusters(kept: Mapping[str, Sequence[int]], partition: np.ndarray) -> list[str]:
    """Each cluster has the names most of whose members it holds, or else its number."""
    found: list[list[str]] = [[] for _ in range(partition.max() + 1)]
    for name, rows in kept.items():
        if 2 * (counts := np.bincount(partition[rows])).max() > len(rows):
            found[counts.argmax()].append(name)
    return [" + ".join(own) or (f"cluster {k}" if str(k) in kept else str(k)) for k, own in enumerate(found)]


def _on_axis(axis: pd.Index, names: list[str]) -> pd.Index:
    """Other numbers, such as -1 for a new cluster, stay."""
    if isinstance(axis, pd.MultiIndex):
        return axis.set_levels(_on_axis(axis.levels[axis.names.index("cluster")], names), level="cluster")
    return axis.map(lambda k: names[int(k)] if 0 <= k < len(names) else k)


def _in_answer(answer: Any, view: str, names: list[str]) -> Any:
    """In labels, which are called as the view is; on an axis called "cluster"; and in what holds such."""
    if isinstance(answer, pd.Series) and answer.name == view and answer.dtype.kind == "i":
        return pd.Series(pd.Categorical.from_codes(answer, names), answer.index, name=view)
    if isinstance(answer, pd.DataFrame):
        for axis, index in enumerate(answer.axes):
            if "cluster" in index.names:
                answer = answer.set_axis(_on_axis(index, names), axis=axis)
        return answer
    if isinstance(answer, dict):
        return {key: _in_answer(each, view, names) for key, each in answer.items()}
    if attrs.has(type(answer)):
        return attrs.evolve(answer, **_in_answer(attrs.asdict(answer, recurse=False), view, names))
    return answer


def with_names(method: Method) -> Method:
    """A method of `Answers`, with the clusters' names in place of their numbers."""

    @functools.wraps(method)
    def named(fit: Any, *arguments: Any, **options: Any) -> Any:
        answer, kept = method(fit._numbered, *arguments, **options), fit._source.header.cluster_names
        given = inspect.signature(method).bind(fit, *arguments, **options).arguments

        def names(view: str) -> list[str]:
            return fit._cluster_names(view, given.get("loss", "vi"))

        if "view" in given:
            return _in_answer(answer, view, names(view)) if kept.get(view := given["view"]) else answer
        if method.__name__ == "contingency":
            for axis, view in enumerate((given["a"], given["b"])):
                answer = (
                    answer.set_axis(_on_axis(answer.axes[axis], names(view)), axis=axis) if kept.get(view) else answer
                )
        elif method.__name__ == "predict":
            for view in filter(kept.get, answer.membership):
                answer.membership[view] = _in_answer(answer.membership[view], view, names(view))
            if kept.get("consensus") and "consensus" not in fit.views:
                answer.membership.having(_in_answer(answer.membership.consensus, "consensus", names("consensus")))
        elif kept.get("consensus") and "consensus" not in fit.views:
            labels = getattr(answer, "partition", answer).to_numpy()
            answer = _in_answer(answer, "consensus", own := of_clusters(kept["consensus"], labels))
            if method.__name__ == "agreement":
                answer.disputed["consensus"] = _in_answer(answer.disputed["consensus"], "consensus", own)
        return answer

    return cast(Method, named)
