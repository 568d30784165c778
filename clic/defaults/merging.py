"""One view's clusters as points: which are neighbours, whether they stand apart, and merging those that do not."""

import math
from collections.abc import Iterator
from functools import cached_property
from itertools import combinations

import attrs
import numpy as np

from clic.compiled.jit import compiled
from clic.compiled.lanes import dot, total
from clic.compiled.maths import fast_exp, fast_log
from clic.engine.features import joined_features
from clic.model.plan import Plan

# Whether two clusters are two groups, or slices of one: is there a valley between them?
#
# Their members are put on the line that best tells them apart. There, two bell curves compete with one hump, which may
# be skewed, flat or heavy-tailed. In the manner of Hennig (2010), but by likelihood rather than by a test for modes.

_SHAPES = (0.7, 1.0, 1.4, 2.0, 3.0, 5.0, 10.0, 40.0)  # of the hump: 1 is exponential, 2 normal, and 40 flat
_PEAKS = 21  # quantiles at which it may peak
_TAILS = (5.0, 100.0)  # the bells' degrees of freedom
_SHARED_SPREAD = 10  # rows' worth of pull between their variances
_ROUNDS = 15
_LEAST_GAP = 2.3  # standard deviations between the bells. Closer ones have no valley, and only patch a hump's shape.


def positions(points: np.ndarray, second: np.ndarray, lent: np.ndarray | float = 0.0) -> np.ndarray:
    """Each point's place on Fisher's discriminant, as found without that point. `second` says whose it is.

    `lent` is a scatter matrix from other clusters, which steadies that of two small ones.
    """
    (n, size), side = points.shape, second.astype(int)
    means, others = np.array([points[~second].mean(axis=0), points[second].mean(axis=0)]), np.bincount(side)[side] - 1
    residuals = points - means[side]
    scatter = residuals.T @ residuals + lent
    precision = np.linalg.inv(scatter + np.diag(np.diag(scatter) * size / (2 * n + 4 * size) + 1e-9))
    pulls, weights = residuals / np.maximum(others, 1)[:, None], 1 + 1 / np.maximum(others, 1)
    gaps, solved = means[1] - means[0] - (2 * side - 1)[:, None] * pulls, residuals @ precision
    # Sherman and Morrison's formula takes each point out of the scatter.
    undone = weights * (solved * gaps).sum(axis=1) / np.maximum(1 - weights * (solved * residuals).sum(axis=1), 1e-3)
    directions = gaps @ precision + solved * undone[:, None]
    lengths = np.sqrt(np.maximum((directions * gaps).sum(axis=1), 1e-12))
    return (directions * (points - means.mean(axis=0) + pulls / 2)).sum(axis=1) / lengths


@compiled
def one_hump(ordered: np.ndarray) -> float:
    """The log likelihood of the best density exp(-|distance from a peak / scale|^shape), with a scale for each side."""
    n, best, logs, powers = len(ordered), -np.inf, np.empty(len(ordered)), np.empty(len(ordered))
    for step in range(_PEAKS):
        peak = step * (n - 1) // (_PEAKS - 1)
        for i in range(n):
            logs[i] = fast_log(abs(ordered[i] - ordered[peak]) + 1e-7)
        for shape in _SHAPES:
            for i in range(n):
                powers[i] = fast_exp(shape * logs[i])
            reach = total(powers[:peak]) ** (1 / (shape + 1)) + total(powers[peak:]) ** (1 / (shape + 1))
            cost = (1 + 1 / shape) * math.log(reach) + (1 + math.log(shape / n)) / shape + math.lgamma(1 + 1 / shape)
            best = max(best, -n * cost)
    return best


@compiled
def two_bells(values: np.ndarray, second: np.ndarray, df: float) -> tuple[float, float]:
    """The log likelihood of a mixture of two t distributions, by EM, and how many standard deviations part them."""
    n, shares, trusted, both = (
        len(values),
        np.empty((2, len(values))),
        np.empty((2, len(values))),
        np.empty(len(values)),
    )
    sizes, means, sums, variances, squares = np.empty(2), np.empty(2), np.empty(2), np.empty(2), np.empty(n)
    for i in range(n):
        shares[0, i] = trusted[0, i] = not second[i]
        shares[1, i] = trusted[1, i] = second[i]
        squares[i] = values[i] * values[i]
    for _ in range(_ROUNDS):
        for k in range(2):
            weight, first = total(trusted[k]) + 1e-9, dot(trusted[k], values)
            sizes[k], means[k] = total(shares[k]) + 1e-9, first / weight
            sums[k] = max(dot(trusted[k], squares) - first * means[k], 0.0)
        for k in range(2):
            variances[k] = (sums[k] + _SHARED_SPREAD * (sums[0] + sums[1]) / n) / (sizes[k] + _SHARED_SPREAD) + 1e-6
            height, mean = math.log(sizes[k] / n) - math.log(variances[k] * df * math.pi) / 2, means[k]
            reach = variances[k] * df
            for i in range(n):
                stretch = 1 + (values[i] - mean) * (values[i] - mean) / reach
                shares[k, i] = fast_exp(height - (df + 1) / 2 * fast_log(stretch))
                trusted[k, i] = shares[k, i] * (1 + 1 / df) / stretch
        for i in range(n):
            both[i] = shares[0, i] + shares[1, i] + 1e-300
        for k in range(2):
            for i in range(n):
                shares[k, i], trusted[k, i] = shares[k, i] / both[i], trusted[k, i] / both[i]
    for i in range(n):
        both[i] = fast_log(both[i])
    fit = n * (math.lgamma((df + 1) / 2) - math.lgamma(df / 2)) + total(both)
    return fit, abs(means[1] - means[0]) / math.sqrt((variances[0] + variances[1]) / 2)


def evidence(values: np.ndarray, second: np.ndarray) -> float:
    """The log likelihood ratio for two groups. It is at most 0 if the bells themselves have no valley between them."""
    if not (spread := values.std()) > 0:
        return 0.0
    values = (values - values.mean()) / spread
    fit, gap = max(two_bells(values, second, df) for df in _TAILS)
    return min(fit - one_hump(np.sort(values)), np.inf if gap > _LEAST_GAP else 0.0)


# Merging.

LEAST_EVIDENCE = 3.0  # for one more cluster, as a log likelihood ratio
_NEIGHBOURS = 3  # of a cluster, that it is tested against
_AT_ONCE = 1 / 3  # of the clusters may merge before the rest have settled again
_MATCH, _LEAST_T = 0.75, 4.0  # for a pair to borrow: its accord with the views' groups, and their difference here
_MOST_TESTED = 1_000  # members of a pair
_MOST_FEATURES = 64
_A_MEMBER = 0.03  # the evidence that is asked of a small pair, for each member
_FEW = 0.1  # of the rows
_FAR = 10  # times the distance from their cluster within which nine in ten lie


def numbered(labels: np.ndarray) -> np.ndarray:
    return np.unique(labels, return_inverse=True)[1]


def _is_discrete(column: np.ndarray) -> bool:
    """As categories, ratings and small counts are, but not rounded measurements."""
    counts = np.unique(column, return_counts=True)[1]
    return bool(len(counts) <= 40 and counts.max() > max(2, 0.15 * len(column)))


@attrs.frozen(eq=False)
class Points:
    """A view's (entity, feature) `values`, with gaps at the median; who is `seen` at all; and the `known` classes.

    `has_shape` is whether they are measurements, so that a cluster's shape among them can be judged. `needed` is
    the most evidence that a valley needs. It is twice as much where views are joined, which offer more ways to cut.
    """

    values: np.ndarray
    seen: np.ndarray
    known: np.ndarray
    has_shape: bool
    needed: float

    @classmethod
    def of(cls, plan: Plan, view: str) -> "Points | None":
        """None if its clusters are not clouds of points, as with regressions."""
        values = joined_features([part for part in plan.parts[view] if not part.table.covariates.shape[1]])
        if values is None or not (finite := np.isfinite(values)).any():
            return None
        values, seen = np.where(finite, np.clip(values, -1e15, 1e15), 0.0).astype(float), finite.any(axis=1)
        columns = [column[own] if own.any() else np.zeros(1) for column, own in zip(values.T, finite.T, strict=True)]
        values = (values - [np.median(column) for column in columns]) * finite
        if values.shape[1] > _MOST_FEATURES:
            values = values @ np.linalg.svd(values, full_matrices=False).Vh[:_MOST_FEATURES].T
        has_shape = 2 * sum(map(_is_discrete, columns)) < len(columns)
        views = {part.table.view for part in plan.parts[view]}
        return cls(values, seen, plan.known(view), has_shape, LEAST_EVIDENCE * min(len(views), 2))

    @property
    def smallest(self) -> float:
        """The fewest members of a cluster. Fewer are strays."""
        return max(3.0, self.seen.sum() ** 0.5 / 5)

    def are_strays(self, labels: np.ndarray) -> np.ndarray:
        return self.seen & (np.bincount(labels, self.seen)[labels] < self.smallest)

    def without_strays(self, labels: np.ndarray, smallest: float, fewest: int = 1) -> np.ndarray:
        """Members of smaller clusters join the nearest of the others, of which `fewest` stay if they can."""
        sizes = np.bincount(labels, self.seen)
        large = sizes >= max(1, min(smallest, np.sort(sizes)[::-1][:fewest].min()))
        large[labels[self.known >= 0]] = True
        if large.all():
            return labels
        kept, cloud = np.flatnonzero(large), Clouds(self, labels)
        strays, centres, labels = ~large[labels], cloud.centres[kept] @ cloud.scale, labels.copy()
        nearness = 2 * self.values[strays] @ cloud.scale @ centres.T - np.square(centres).sum(axis=1)
        labels[strays] = kept[nearness.argmax(axis=1)]
        return numbered(labels)

    def merged(self, labels: np.ndarray, groups: np.ndarray | None = None, number: int | None = None) -> np.ndarray:
        """After one round of merges. If a `number` is wanted, merges lead to it, whatever the evidence."""
        cloud = Clouds(self, labels := self.without_strays(labels, 3, number or 1))
        into = np.arange(count := labels.max() + 1)
        most = min(int(np.ceil(_AT_ONCE * count)), count - (number or 1))
        for _, (a, b) in zip(range(most), cloud.weak_pairs(groups), strict=False):
            into[b] = a
        if (fewer := numbered(into[labels])).max() == count - 1:
            fewer = self.without_strays(labels, self.smallest, number or 1)
        if number and number < count == fewer.max() + 1 and cloud.neighbours:
            a, b = min(cloud.neighbours, key=cloud.valley)
            fewer = numbered(np.where(labels == b, a, labels))
        return fewer

    def refined(self, labels: np.ndarray, groups: np.ndarray) -> np.ndarray:
        """Each cluster is cut along `groups`, and the pieces that do not stand apart are merged again."""
        pieces = numbered(labels * (groups.max() + 1) + groups)
        is_large = np.bincount(pieces, self.seen)[pieces] >= self.smallest
        found = numbered(np.where(is_large & (self.known < 0), pieces, -1 - labels))
        while (fewer := self.merged(found, groups)).max() < found.max():
            found = fewer
        return found

    def are_large(self, labels: np.ndarray) -> np.ndarray:
        """Which clusters have over a tenth of the rows, if those hold all but a tenth; and otherwise none."""
        shares = np.bincount(labels, self.seen) / self.seen.sum()
        return (shares > _FEW) & (shares[shares <= _FEW].sum() < _FEW)

    def is_cut_hump(self, labels: np.ndarray, groups: np.ndarray | None) -> bool:
        """Whether there are several large clusters, with no sign of a valley or of `groups` between any two."""
        cloud, pairs = Clouds(self, labels), list(combinations(np.flatnonzero(self.are_large(labels)).tolist(), 2))
        return bool(pairs) and not any(cloud.valley(pair) > 0 or cloud.borrows(pair, groups) for pair in pairs)

    def weakest(self, labels: np.ndarray, groups: np.ndarray | None = None) -> float | None:
        """The least evidence for a valley between neighbours, leaving out strays and pairs that borrow `groups`."""
        cloud, sizes = Clouds(self, labels), np.bincount(labels, self.seen)
        pairs = (pair for pair in cloud.neighbours if sizes[list(pair)].min() >= self.smallest)
        return min((cloud.valley(pair) for pair in pairs if not cloud.borrows(pair, groups)), default=None)


@attrs.frozen(eq=False)
class Clouds:
    """The points under some labels."""

    points: Points
    labels: np.ndarray

    @cached_property
    def members(self) -> np.ndarray:
        """(cluster, entity), without those so far out that they would decide every mean and direction."""
        values, members = self.points.values, (self.labels == np.arange(self.labels.max() + 1)[:, None])
        members &= self.points.seen
        middles = np.array([np.median(values[own] if own.any() else values, axis=0) for own in members])
        gaps = np.abs(values - middles[self.labels])
        usual = np.quantile(gaps[self.points.seen], 0.9, axis=0)
        return members & ~((gaps > _FAR * usual) & (usual > 0)).any(axis=1) if self.points.has_shape else members

    @cached_property
    def centres(self) -> np.ndarray:
        return self.members @ self.points.values / np.maximum(self.members.sum(axis=1, keepdims=True), 1)

    @cached_property
    def residuals(self) -> np.ndarray:
        return (self.points.values - self.centres[self.labels]) * self.members.sum(axis=0)[:, None]

    @cached_property
    def scatter(self) -> np.ndarray:
        return self.residuals.T @ self.residuals

    @cached_property
    def scale(self) -> np.ndarray:
        """The map under which a typical cluster is round."""
        variances, axes = np.linalg.eigh(self.scatter)
        return axes / np.sqrt(np.maximum(variances, 0) + 1e-3 * variances.mean() + 1e-12)

    @cached_property
    def neighbours(self) -> list[tuple[int, int]]:
        """Each cluster with its nearest few, the closest pairs first. Two known classes are no pair."""
        centres, classes = self.centres @ self.scale, np.unique(self.labels[self.points.known >= 0])
        squares = np.square(centres).sum(axis=1)
        distances = squares + squares[:, None] - 2 * centres @ centres.T
        distances[np.ix_(classes, classes)] = np.inf
        np.fill_diagonal(distances, np.inf)
        pairs = {(min(a, b), max(a, b)) for a, row in enumerate(distances) for b in np.argsort(row)[:_NEIGHBOURS]}
        return sorted((pair for pair in pairs if distances[pair] < np.inf), key=lambda pair: (distances[pair], pair))

    def _line(self, pair: tuple[int, int], second: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """The pair's members on the discriminant for the flags `second`, and their flags."""
        rows = np.flatnonzero(self.members[pair[0]] | self.members[pair[1]])
        own, others, size = self.residuals[rows], self.points.seen.sum() - len(rows), len(self.scatter)
        lent = (self.scatter - own.T @ own) * min(1.0, size / max(others, 1))
        rows = rows[: max(_MOST_TESTED, 30 * len(rows) // max(1, min(second[rows].sum(), (~second[rows]).sum())))]
        if not 2 <= second[rows].sum() <= len(rows) - 2:
            return None
        return positions(self.points.values[rows], second[rows], lent), second[rows]

    def valley(self, pair: tuple[int, int]) -> float:
        """The evidence for one."""
        return evidence(*line) if (line := self._line(pair, self.labels == pair[1])) else 0.0

    def borrows(self, pair: tuple[int, int], groups: np.ndarray | None) -> bool:
        """Whether the two are mostly of different `groups`, which differ here too, by Welch's statistic."""
        if groups is None:
            return False
        first, second = (np.bincount(groups[self.labels == k], minlength=groups.max() + 1) for k in pair)
        first, second = first / first.sum(), second / second.sum()
        if min(first[first >= second].sum(), second[second > first].sum()) <= _MATCH:
            return False
        if not (line := self._line(pair, (second > first)[groups])):
            return False
        one, other = line[0][~line[1]], line[0][line[1]]
        return bool(other.mean() - one.mean() > _LEAST_T * np.sqrt(one.var() / len(one) + other.var() / len(other)))

    def _needed(self, pair: tuple[int, int]) -> float:
        """A few members cannot give much evidence, however far apart they lie."""
        return float(np.clip(_A_MEMBER * self.members[list(pair)].sum(), LEAST_EVIDENCE / 2, self.points.needed))

    def weak_pairs(self, groups: np.ndarray | None) -> Iterator[tuple[int, int]]:
        """Those that do not stand apart. No cluster is in two."""
        used: set[int] = set()
        for pair in self.neighbours:
            if used.isdisjoint(pair) and not self.borrows(pair, groups) and self.valley(pair) <= self._needed(pair):
                used.update(pair)
                yield pair
