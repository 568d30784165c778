"""The prior of the default kernels: what a cluster's covariance is like, judged from the view as a whole."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np

from clic.plugin import Prepared, Table
from clic_plugins.kernels.common.scaling import Scaling
from clic_plugins.kernels.gaussian.elliptical import prepare_elliptical

_SHARE = 0.3  # of the view's variance that a cluster has, unless clear groups are tighter
_ROWS = 1_500  # that the search for tight groups looks at; it needs all their distances
_GROUPS = (2, 3, 4, 6, 8, 11, 16, 22, 32, 45, 64)
_LIGHT_DF = 50.0
_CAUTION = 1.5  # A prior as tight as the groups themselves would make every few strays a cluster.


def learned() -> Any:
    """An attrs field for the arrays that `Kernel.choose` finds. The fit stores them, and so reopens with the same."""
    return attrs.field(default=None, kw_only=True, eq=False, repr=False)


def rounded(arrays: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """To six digits, which shortens the file, and hides nearly all rounding that differs between machines."""
    return {name: np.char.mod("%.6g", np.asarray(array, float)).astype(float) for name, array in arrays.items()}


def some_rows(flags: np.ndarray, most: int) -> np.ndarray:
    """The places of at most `most` of the flagged rows, the same whenever it is asked."""
    return np.sort(np.random.default_rng(0).permutation(np.flatnonzero(flags))[:most])


class Typical(NamedTuple):
    """A cluster's covariance, and its kurtosis as a multiple of a normal's (Mardia's); infinite if no groups show."""

    covariance: np.ndarray
    kurtosis: float


def typical_cluster(values: np.ndarray, elongation: float) -> Typical:
    """The covariance of the complete, centred `values` to the power `elongation`, scaled to a cluster's volume.

    A direction may be long because clusters are long in it, or because they lie apart in it. A power of 1 would
    assume the first, and hide groups; 0 the second, and charge every cluster for collinear columns. Where clear groups
    show, it takes their width in the directions in which they are tighter, and goes halfway to it in the others.
    """
    ordered = np.argsort(values @ np.sin(np.arange(1, values.shape[1] + 1)))  # so that the rows' order is of no account
    values = values[ordered[np.linspace(0, len(values) - 1, min(len(values), _ROWS)).astype(int)]]
    variances, axes = np.linalg.eigh(values.T @ values / len(values))
    variances = np.maximum(variances, 1e-3 * (variances.mean() or 1.0))
    shape = variances**elongation
    shape *= np.exp(np.log(variances / shape).mean())
    steps = np.array([np.median(np.diff(seen)) if len(seen := np.unique(each)) > 1 else 0.0 for each in values.T])
    typical, rounding = (axes * shape) @ axes.T, np.diag(steps**2 / 12)
    if (found := _within_groups(values, typical, rounding)) is None:
        return Typical(_SHARE * typical, np.inf)
    within = found.covariance
    share = np.exp((np.linalg.slogdet(within).logabsdet - np.log(shape).sum()) / len(shape))
    root = np.linalg.cholesky(min(_SHARE, _CAUTION * share) * typical)
    for _ in range(2):  # Groups that lie close show only on the scale of those that were found before.
        tighter = _within_groups(values, within, rounding)
        if tighter is None or np.linalg.eigvals(np.linalg.solve(within, tighter.covariance)).real.min() > 0.5:
            break
        found, within = tighter, tighter.covariance
    ratios, turn = np.linalg.eigh(np.linalg.solve(root, np.linalg.solve(root, _CAUTION * within).T))
    return found._replace(covariance=root @ (turn * np.minimum(ratios, np.sqrt(ratios))) @ turn.T @ root.T)


def _within_groups(values: np.ndarray, metric: np.ndarray, rounding: np.ndarray) -> Typical | None:
    """The groups in the cut of Ward's tree that has the best classification likelihood, less BIC's penalty.

    Slices of a continuum gain less than their labels cost, and `rounding` keeps repeated values from being groups.
    None if no cut is better than one group.
    """
    from scipy.cluster import hierarchy

    (n, size), found = values.shape, None
    if n < 4 * size + 8:
        return None
    total = values.T @ values / n
    floor = rounding + 1e-6 * np.diag(np.diag(total) + 1e-3 * (total.trace() / size or 1.0))
    best = -n * np.linalg.slogdet(total + 1e-3 * metric + floor).logabsdet / 2
    tree = hierarchy.linkage(np.linalg.solve(np.linalg.cholesky(metric), values.T).T, "ward")
    for count in (each for each in _GROUPS if each <= n // 4):
        labels = hierarchy.fcluster(tree, count, "maxclust") - 1
        sizes, sums = np.bincount(labels), np.zeros((labels.max() + 1, size))
        np.add.at(sums, labels, values)
        gaps = values - (sums / sizes[:, None])[labels]
        within = gaps.T @ gaps / (n - len(sizes)) + 1e-3 * metric + floor
        score = sizes @ np.log(sizes / n) - n * np.linalg.slogdet(within).logabsdet / 2
        if (score := score - count * (size + 1) / 2 * np.log(n)) > best:
            squares = (gaps * np.linalg.solve(within, gaps.T).T).sum(axis=1)
            best, found = score, Typical(within, np.mean(squares**2) / squares.mean() ** 2 * size / (size + 2))
    return found


def typical_prior(values: np.ndarray, elongation: float, df: float | None = None) -> dict[str, np.ndarray]:
    """All of the prior, for `found`: so a stored fit keeps it, whatever becomes of these rules.

    The typical covariance counts for a few rows a dimension, so that a small cluster cannot become a needle through
    strays. With normal tails, strays would become clusters of a few entities. The tails are lighter in one or two
    dimensions, where a heavy one could swallow a neighbouring group; and all but normal where the groups' own are no
    heavier, since a heavy tail lets another view pull an entity across a gap.

    A centre's prior is in units of its own cluster, so it must reach as far as the data do, or it would
    stretch a tight cluster that lies far out.
    """
    values, size = values - values.mean(axis=0), values.shape[1]
    covariance, kurtosis = typical_cluster(values, elongation)
    root, df = np.linalg.cholesky(covariance), df or (4 + 12 / size if kurtosis > 1 else _LIGHT_DF)
    reach = np.sqrt(np.square(np.linalg.solve(root, values.T)).mean())
    settings = {"degrees": max(20, 3 * size + 4), "df": df, "mean_sd": max(3.0, reach)}
    return rounded({"root": root} | settings)


def with_former_prior(settings: dict[str, Any], df: float | None = None) -> dict[str, Any]:
    """A kernel's stored settings. Formats 1 and 2 lack these numbers, which were then as here: never change them."""
    if not (found := settings.get("found")) or "degrees" in found:
        return settings
    size = len(found["root"])
    former = {"degrees": max(20, 3 * size + 4), "df": df or 4 + 12 / size, "mean_sd": 3.0}
    return settings | {"found": found | {name: np.array(value) for name, value in former.items()}}


def prepare_around(
    table: Table,
    values: np.ndarray,
    found: Mapping[str, np.ndarray],
    *,
    scaling: Scaling | None = None,
    dimensions: Sequence[Any] | None = None,
) -> Prepared:
    """t clusters, the inverses of whose scale matrices have the prior mean (root root^T)^-1."""
    return prepare_elliptical(
        table,
        values,
        prior_scale=found["degrees"] * np.einsum("ik,jk->ij", found["root"], found["root"]),
        prior_degrees=float(found["degrees"]),
        df=float(found["df"]),
        mean_sd=float(found["mean_sd"]),
        effect_sd=found.get("effect_sd", 1.0),
        scaling=scaling,
        dimensions=dimensions,
    )
