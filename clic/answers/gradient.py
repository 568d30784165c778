"""Warnings that a gradient, rather than groups, lies behind the clusters. They need no kernel."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.sparse.csgraph import minimum_spanning_tree

from clic.model.notes import listed
from clic.model.part import Part
from clic.partitions import adjusted_rand_index
from clic.plugin import Table
from clic.results.columns import centred, has_few_levels, leading, slopes_within, some
from clic.results.sample import Sample

CORRELATION_LIMIT = 0.4  # within clusters, between two views
_SIGNIFICANCE = 1e-4
# The density midway between two clusters, over that at their centres. Groups 3 standard deviations apart give 0.75.
GAP, NO_GAP = 0.75, 0.88
_MOST_ROWS, _MOST_COMPONENTS, _FEWEST_MEMBERS = 3_000, 5, 10
_FEW_LEVELS, _MOST_TERMS, _MOST_PAIRS = 10, 20, 6

_Parts = Callable[[], Mapping[str, Sequence[Part]] | None]


class _View(NamedTuple):
    """On some of the entities. `scores` and `given` are principal components of the values and the covariates."""

    table: Table
    scores: np.ndarray
    given: np.ndarray
    partition: np.ndarray
    draws: np.ndarray

    @property
    def seen(self) -> np.ndarray:
        return np.isfinite(self.scores).any(axis=1)


def _residuals(values: np.ndarray, groups: np.ndarray, given: np.ndarray) -> np.ndarray:
    """What groups and covariates leave of `values`."""
    return centred(values - given @ slopes_within(values, groups, given), groups)


def _basis(residuals: np.ndarray) -> np.ndarray:
    """Orthonormal columns, with outliers drawn in so that a few cannot make a correlation."""
    limit = 2 * np.quantile(np.abs(residuals), 0.9, axis=0)
    clipped = np.clip(residuals, -limit, limit)
    left, lengths, _ = np.linalg.svd(clipped - clipped.mean(axis=0), full_matrices=False)
    return left[:, lengths > 1e-4 * len(residuals) ** 0.5]


def _correlation(a: _View, b: _View, draw: int) -> float:
    """The first canonical correlation within the cells of one draw, or 0 if chance explains it (Bartlett's test)."""
    if (rows := a.seen & b.seen).sum() < 3 * _FEWEST_MEMBERS:
        return 0.0
    cells = np.unique(a.draws[draw, rows].astype(int) << 16 | b.draws[draw, rows], return_inverse=True)[1]
    given = np.hstack([a.given[rows], b.given[rows]])
    freedom = rows.sum() - cells.max() - 1 - given.shape[1]
    count = np.clip(freedom // 30, 1, _MOST_COMPONENTS)
    first, second = (_basis(_residuals(each.scores[rows, :count], cells, given)) for each in (a, b))
    if freedom < 2 * _FEWEST_MEMBERS or not first.size or not second.size:
        return 0.0
    squares = np.linalg.svd(first.T @ second, compute_uv=False).clip(max=1 - 1e-12) ** 2
    p, q = first.shape[1], second.shape[1]
    if special.chdtrc(p * q, -(freedom - (p + q + 1) / 2) * np.log1p(-squares).sum()) > _SIGNIFICANCE:
        return 0.0
    return float(np.sqrt(max(0, 1 - (1 - squares[0]) * freedom / (freedom - p - q + 1))))


def _neighbours(view: _View) -> np.ndarray:
    """(pair, 4): for the pairs of neighbouring clusters that link them all, their distance in standard deviations,
    and the numbers of their members near one's centre, near the other's, and midway."""
    labels = view.partition[view.seen]
    large = np.flatnonzero(np.bincount(labels) >= max(_FEWEST_MEMBERS, len(labels) / 50))
    rows = view.seen & np.isin(view.partition, large)
    if len(large) < 2:
        return np.zeros((0, 4))
    labels, scores = np.searchsorted(large, view.partition[rows]), view.scores[rows]
    scores = scores - view.given[rows] @ slopes_within(scores, labels, view.given[rows])
    found = np.zeros((len(large), len(large), 4))
    for k, m in combinations(range(len(large)), 2):
        one, other = scores[labels == k], scores[labels == m]
        both, step = np.vstack([one, other]), other.mean(axis=0) - one.mean(axis=0)
        within = np.vstack([one - one.mean(axis=0), other - other.mean(axis=0)])
        direction = np.linalg.solve(within.T @ within / len(both) + 1e-9 * np.eye(len(step)), step)
        squared = max(step @ direction, 1e-12)
        places = (both - one.mean(axis=0)) @ direction / squared  # The centres are at 0 and 1.
        found[k, m] = squared**0.5, *(np.sum(np.abs(places - centre) < 0.25) for centre in (0, 1, 0.5))
    return found[minimum_spanning_tree(found[..., 0]).nonzero()]


def _dip(pairs: np.ndarray) -> tuple[float, float]:
    """The log of the density midway over that at the centres, and its standard error."""
    peak, middle = np.sqrt(pairs[:, 1] * pairs[:, 2]).sum() + 0.5, pairs[:, 3].sum() + 0.5
    return np.log(middle / peak), np.sqrt(1 / middle + 0.5 / peak)


def _has_gap(pairs: np.ndarray) -> bool:
    return any(dip + 2 * error < np.log(GAP) for dip, error in map(_dip, pairs[:, None]))


def _is_sliced(pairs: np.ndarray) -> bool:
    # Clusters with nearly one centre differ in spread or in slope, which is no slicing.
    if not len(pairs) or pairs[:, 0].max() < 1.5 or _has_gap(pairs):
        return False
    dip, error = _dip(pairs)
    # Two real groups often overlap; a whole row of them seldom does. So a single pair needs more evidence.
    return dip > np.log(NO_GAP) and dip - (2.5 if len(pairs) == 1 else 1) * error > np.log(GAP)


def _suspects(views: Mapping[str, _View]) -> list[tuple[str, str]]:
    """The pairs to test. Of many, those that are most correlated within each view's own clusters."""
    # A view may already be adjusted for, or regressed on, a column of the other.
    uses = {
        (a, b)
        for a, one in views.items()
        for b, other in views.items()
        if one.given.size and not set(one.table.covariates).isdisjoint(other.table.columns)
    }
    pairs = [(a, b) for a, b in combinations(views, 2) if uses.isdisjoint([(a, b), (b, a)])]
    if len(pairs) <= _MOST_PAIRS:
        return pairs
    bases = {}
    for name, view in views.items():
        rows = view.seen
        groups = np.unique(view.partition[rows], return_inverse=True)[1]
        own = _basis(_residuals(view.scores[rows], groups, view.given[rows])) if rows.any() else np.zeros((0, 0))
        bases[name] = np.zeros((len(rows), own.shape[1]))
        bases[name][rows] = own
    likeness = {(a, b): np.square(bases[a].T @ bases[b]).sum() for a, b in pairs}
    return sorted(pairs, key=likeness.__getitem__)[-max(_MOST_PAIRS, len(views)) :]


def _can_stand_in(one: Table, other: Table) -> bool:
    """Whether `other` can be adjusted for all of `one`: a few numbers, which none of its rows lacks."""
    if one.covariates.shape[1] or set(one.columns) & set(other.columns):  # That could close a cycle.
        return False
    if one.shape[1] > min(_MOST_TERMS, other.observed().sum() / 10):
        return False
    values = one.values[other.observed()]
    return bool(one.observed()[other.observed()].all() and values.select_dtypes(float).count().sum() == values.size)


def _remedy(tables: Sequence[Table], find_parts: _Parts) -> str:
    """Only what these views' kernels and data allow."""
    # Preparing a sparse view's kernel again could take longer than the whole summary.
    if any(each.sparse is not None for each in tables) or (parts := find_parts()) is None:
        return "If its cause was measured, and the kernel takes effects, name that column in View(adjust=...)."
    able = [each for each in tables if all(part.prepared.adjusted for part in parts[each.view])]
    if not able:
        return "If its cause was measured, fit the entities that are alike in it apart, or regress it out beforehand."
    advice = (
        f"If its cause was measured, name that column in View(adjust=...) of {listed([each.view for each in able])}"
    )
    for other in reversed(able):
        for one in (each for each in tables if each is not other and _can_stand_in(each, other)):
            return f"{advice}; or give view {other.view!r} adjust={one.view!r}."
    return f"{advice}."


def about_gradients(sample: Sample, partitions: Mapping[str, np.ndarray], parts: _Parts) -> Iterator[str]:
    tables = sample.source.header.tables
    rows = some(np.arange(len(sample.layout.coords["entity"])), _MOST_ROWS)
    views = {}
    for position, (name, partition) in enumerate(partitions.items()):
        table = tables[name].take(rows)
        given = np.nan_to_num(leading(table.covariates, 30))
        draws = sample.thinned(8).labels(position, rows)
        views[name] = _View(table, leading(table, _MOST_COMPONENTS), given, partition[rows], draws)

    found = []
    for a, b in _suspects(views):
        first, second = views[a], views[b]
        value = np.median([_correlation(first, second, draw) for draw in range(len(first.draws))])
        found += [(value, a, b)] * bool(value > CORRELATION_LIMIT)
    if found:
        value, a, b = max(found)
        more = ", as are other pairs" * (len(found) > 1)
        yield (
            f"Views {a!r} and {b!r} are still correlated within their clusters ({value:.2f}){more}. A shared "
            "gradient, such as size, age or batch, can add clusters and make the partitions look dependent. "
            + _remedy([tables[a], tables[b]], parts)
        )

    # Gaps cannot be seen between a few levels.
    pairs = {name: _neighbours(view) for name, view in views.items() if not has_few_levels(view.table, _FEW_LEVELS)}
    distinct = [views[name].partition for name, own in pairs.items() if _has_gap(own)]
    sliced = [
        name
        for name, own in pairs.items()
        # Overlapping groups are real if another view shows them apart.
        if _is_sliced(own) and not any(adjusted_rand_index(views[name].partition, each) > 0.2 for each in distinct)
    ]
    if sliced:
        yield (
            f"In view{'s' * (len(sliced) > 1)} {', '.join(map(repr, sliced))}, the data are as dense between "
            "the clusters as within them, so the clusters may only slice a gradient. Report them as ranges. "
            + _remedy([tables[name] for name in sliced], parts)
        )
