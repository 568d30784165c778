"""One view's clusters as points: which are neighbours, whether they stand apart, and merging those that do not."""

from collections.abc import Iterator

import attrs
import numpy as np

from clic.defaults import valleys
from clic.engine.features import joined_features
from clic.model.plan import Plan

_NEIGHBOURS = 3
_AT_ONCE = 0.25  # of the clusters may merge before the rest have settled again
LEAST_EVIDENCE = 3.0  # for a valley, as a log likelihood ratio
_LEAST_T = 4.0  # for a difference between groups that other views have shown
LEAST = 4


def _filled(points: np.ndarray) -> np.ndarray:
    if not (missing := np.isnan(points)).any():
        return points
    return np.where(missing, np.nansum(points, axis=0) / np.maximum((~missing).sum(axis=0), 1), points)


def numbered(labels: np.ndarray) -> np.ndarray:
    return np.unique(labels, return_inverse=True)[1]


@attrs.frozen(eq=False)
class Points:
    """A view's (entity, feature) `values`, with NaN for missing, and its `known` classes.

    `has_shape` is whether they are measurements, so that a cluster's shape among them can be judged.
    """

    values: np.ndarray
    known: np.ndarray
    has_shape: bool

    @classmethod
    def of(cls, plan: Plan, view: str) -> "Points | None":
        """None if its clusters are not clouds of points, as with regressions."""
        parts = plan.parts[view]
        values = joined_features([part for part in parts if not part.table.covariates.shape[1]])
        if values is None or not (seen := np.isfinite(values)).any():
            return None
        distinct = [len(np.unique(column[own])) for column, own in zip(values.T, seen.T, strict=True)]
        has_shape = np.median(distinct) > min(12, seen.any(axis=1).sum() / 4)
        values = np.where(seen, np.clip(values, -1e15, 1e15), np.nan).astype(float)
        return cls(values, plan.known(view), bool(has_shape))

    @property
    def seen(self) -> np.ndarray:
        return ~np.isnan(self.values).all(axis=1)

    @property
    def smallest(self) -> float:
        """The fewest members of a cluster. Fewer are strays."""
        return max(3.0, self.seen.sum() ** 0.5 / LEAST)

    def _whitened(self, labels: np.ndarray, kept: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The points and the kept clusters' centres, on a scale on which a typical cluster is round."""
        points, members = _filled(self.values), (labels == kept[:, None]) & self.seen
        centres = members @ points / np.maximum(members.sum(axis=1, keepdims=True), 1)
        residuals = (points - members.T @ centres)[members.any(axis=0)]
        variances, axes = np.linalg.eigh(residuals.T @ residuals / len(residuals))
        scale = axes / np.sqrt(np.maximum(variances, 0) + 1e-3 * variances.mean() + 1e-12)
        return points @ scale, centres @ scale

    def without_strays(self, labels: np.ndarray, fewest: int = 1) -> np.ndarray:
        """Members of clusters that are too small join the nearest of the others, of which `fewest` stay if they can."""
        sizes = np.bincount(labels, self.seen)
        large = sizes >= max(1, min(self.smallest, np.sort(sizes)[::-1][:fewest].min()))
        kept = np.union1d(np.flatnonzero(large), labels[self.known >= 0])
        points, centres = self._whitened(labels, kept)
        nearest = kept[(np.square(centres).sum(axis=1) - 2 * points @ centres.T).argmin(axis=1)]
        return numbered(np.where(np.isin(labels, kept), labels, nearest))

    def neighbours(self, labels: np.ndarray) -> list[tuple[int, int]]:
        """Each cluster with its nearest few, the closest pairs first. Two known classes are no pair."""
        centres = self._whitened(labels, np.arange(labels.max() + 1))[1]
        squares = np.square(centres).sum(axis=1)
        distances, classes = squares + squares[:, None] - 2 * centres @ centres.T, np.unique(labels[self.known >= 0])
        distances[np.ix_(classes, classes)] = np.inf
        np.fill_diagonal(distances, np.inf)
        pairs = {(min(a, b), max(a, b)) for a, row in enumerate(distances) for b in np.argsort(row)[:_NEIGHBOURS]}
        return sorted((pair for pair in pairs if distances[pair] < np.inf), key=lambda pair: (distances[pair], pair))

    def _line(self, first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        rows = np.flatnonzero((first | second) & self.seen)
        if min(second[rows].sum(), first[rows].sum()) < 2:
            return None
        return valleys.positions(_filled(self.values[rows]), second[rows]), second[rows]

    def valley(self, first: np.ndarray, second: np.ndarray) -> float:
        """The evidence for one, between the entities with these flags."""
        return valleys.evidence(*line) if (line := self._line(first, second)) else 0.0

    def differ(self, first: np.ndarray, second: np.ndarray) -> bool:
        """By Welch's statistic on the discriminant. It is fair only to groups that were not cut from these points."""
        if not (line := self._line(first, second)):
            return False
        one, other = line[0][~line[1]], line[0][line[1]]
        return bool(other.mean() - one.mean() > _LEAST_T * np.sqrt(one.var() / len(one) + other.var() / len(other)))

    def stand_apart(self, labels: np.ndarray, pair: tuple[int, int], groups: np.ndarray | None) -> bool:
        """Whether a valley parts two clusters, or they are mostly of different `groups` that differ here too."""
        first, second = (labels == k for k in pair)
        if groups is not None:
            one, other = (np.bincount(groups[each], minlength=groups.max() + 1) for each in (first, second))
            leaning = (one / one.sum() > other / other.sum())[groups]
            matched = min(leaning[first].mean(), 1 - leaning[second].mean())
            if matched > MATCH and self.differ((first | second) & leaning, (first | second) & ~leaning):
                return True
        return self.valley(first, second) > LEAST_EVIDENCE

    def _weak_pairs(self, labels: np.ndarray, groups: np.ndarray | None, forced: bool) -> Iterator[tuple[int, int]]:
        """No cluster is in two. If `forced` and every pair stands apart, the closest pair."""
        used: set[int] = set()
        for pair in (pairs := self.neighbours(labels)):
            if used.isdisjoint(pair) and not self.stand_apart(labels, pair, groups):
                used.update(pair)
                yield pair
        if forced and not used:
            yield from pairs[:1]

    def merged(self, labels: np.ndarray, groups: np.ndarray | None = None, number: int | None = None) -> np.ndarray:
        """After one round of merges. If a `number` is wanted, merges lead to it, whatever the evidence."""
        labels = self.without_strays(labels, number or 1)
        most = min(int(np.ceil(_AT_ONCE * (labels.max() + 1))), labels.max() + 1 - (number or 1))
        into = np.arange(labels.max() + 1)
        for _, (a, b) in zip(range(most), self._weak_pairs(labels, groups, number is not None), strict=False):
            into[b] = a
        return numbered(into[labels])

    def refined(self, labels: np.ndarray, groups: np.ndarray) -> np.ndarray:
        """Each cluster is cut along `groups`, and the pieces that do not stand apart are merged again."""
        pieces = numbered(labels * (groups.max() + 1) + groups)
        is_large = np.bincount(pieces, self.seen)[pieces] >= self.smallest
        found = numbered(np.where(is_large & (self.known < 0), pieces, -1 - labels))
        while (fewer := self.merged(found, groups)).max() < found.max():
            found = fewer
        return found

    def weakest(self, labels: np.ndarray) -> float | None:
        """The least evidence for a valley between neighbours."""
        return min((self.valley(labels == a, labels == b) for a, b in self.neighbours(labels)), default=None)


MATCH = 0.75
