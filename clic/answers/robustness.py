"""How a fit's clusters compare with those of refits."""

import attrs
import numpy as np
import pandas as pd

from clic.answers.evidence import cross_count


@attrs.frozen(eq=False, repr=False)
class Sensitivity:
    """What `clic.sensitivity` returns. Its first change is only of the seed, to show what chance alone does.

    Attributes:
        clusters: by change and view: the number of `clusters` in the estimate, its `ari` with the fit's, the least
            `jaccard` index of one of the fit's clusters with its nearest, and whether the chains `converged`.
        agreement: by change and pair of views: the posterior's `ari`, from `lower` to `upper`.
    """

    clusters: pd.DataFrame
    agreement: pd.DataFrame

    def __repr__(self) -> str:
        return "\n\n".join(each.round(2).to_string() for each in (self.clusters, self.agreement) if len(each))


def jaccards(own: np.ndarray, other: np.ndarray, clusters: int) -> np.ndarray:
    """For each of `own`'s clusters, its overlap with the nearest of `other`'s, over their union. NaN if it is empty."""
    found = np.full(clusters, np.nan)
    if len(own):
        both = cross_count(own, other)
        sizes = both.sum(axis=1, keepdims=True)
        found[: len(both)] = (both / np.where(sizes > 0, sizes + both.sum(axis=0) - both, np.nan)).max(axis=1)
    return found
