"""The prior of the default kernels: what a cluster's covariance is like, judged from the view as a whole."""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from clic.plugin import Prepared, Table
from clic_plugins.kernels.common.scaling import Scaling
from clic_plugins.kernels.gaussian.elliptical import prepare_elliptical

_SHARE = 0.3  # of the view's variance that a cluster has, unless clear groups are tighter
_ROWS = 1_500  # that the search for tight groups looks at; it needs all their distances
_GROUPS = (2, 3, 4, 6, 8, 11, 16, 22, 32, 45, 64)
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


def typical_covariance(values: np.ndarray, elongation: float) -> np.ndarray:
    """The covariance of the complete, centred `values` to the power `elongation`, scaled to a cluster's volume.

    A direction may be long because clusters are long in it, or because they lie apart in it. A power of 1 would
    assume the first, and hide groups; 0 the second, and charge every cluster for collinear columns.
    """
    values = values[some_rows(np.ones(len(values), bool), _ROWS)]
    variances, axes = np.linalg.eigh(values.T @ values / len(values))
    variances = np.maximum(variances, 1e-3 * (variances.mean() or 1.0))
    shape = variances**elongation
    shape *= np.exp(np.log(variances / shape).mean())
    steps = np.array([np.median(np.diff(found)) if len(found := np.unique(each)) > 1 else 0.0 for each in values.T])
    to_round = axes / np.sqrt(shape)
    share = _tightest_share(values @ to_round, to_round.T * steps**2 / 12 @ to_round)
    return min(_SHARE, _CAUTION * share) * (axes * shape) @ axes.T


def _tightest_share(values: np.ndarray, rounding: np.ndarray) -> float:
    """The variance within the cut of Ward's tree that has the best classification likelihood, less BIC's penalty.

    Slices of a continuum gain less than their labels cost, and `rounding` keeps repeated values from being groups.
    """
    from scipy.cluster import hierarchy

    (n, size), best, share = values.shape, 0.0, 1.0
    if n < 4 * size + 8:
        return share
    tree = hierarchy.linkage(values, "ward")
    for count in (each for each in _GROUPS if each <= n // 4):
        labels = hierarchy.fcluster(tree, count, "maxclust") - 1
        sizes, sums = np.bincount(labels), np.zeros((labels.max() + 1, size))
        np.add.at(sums, labels, values)
        gaps = values - (sums / sizes[:, None])[labels]
        volume = np.linalg.slogdet(gaps.T @ gaps / (n - len(sizes)) + rounding + 1e-4 * np.eye(size)).logabsdet
        if (score := sizes @ np.log(sizes / n) - n * volume / 2 - count * (size + 1) / 2 * np.log(n)) > best:
            best, share = score, float(np.exp(volume / size))
    return share


def prepare_around(
    table: Table,
    values: np.ndarray,
    root: np.ndarray,
    *,
    df: float | None = None,
    effect_sd: Any = 1.0,
    scaling: Scaling | None = None,
    dimensions: Sequence[Any] | None = None,
) -> Prepared:
    """t clusters, the inverses of whose scale matrices have the prior mean (root root^T)^-1.

    The prior counts for a few rows a dimension, so that a small cluster cannot become a needle through strays. With
    normal tails, strays would become clusters of a few entities. The tails are lighter in one or two dimensions, where
    a heavy one could swallow a neighbouring group.
    """
    degrees = max(20, 3 * len(root) + 4)
    return prepare_elliptical(
        table,
        values,
        prior_scale=degrees * np.einsum("ik,jk->ij", root, root),
        prior_degrees=degrees,
        df=df or 4 + 12 / len(root),
        effect_sd=effect_sd,
        scaling=scaling,
        dimensions=dimensions,
    )
