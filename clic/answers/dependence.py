"""How the views' partitions relate: the posterior of their contingency table and of the expected Rand index."""

from itertools import combinations

import numpy as np
import pandas as pd
import xarray as xr

from clic.answers.estimate import renamed
from clic.prior import rand_given_ties, tie_probability
from clic.results.sample import Sample


def cluster_counts(counts: xr.DataArray, views: list[str]) -> pd.Series:
    frame = pd.DataFrame(counts.sel(view=views).values.reshape(-1, len(views)), columns=views)
    shares = (frame[views[0]] if len(views) == 1 else frame).value_counts(normalize=True)
    return shares.sort_index().rename("probability")


def contingency_draws(
    sample: Sample, views: tuple[int, int], partitions: tuple[np.ndarray, np.ndarray]
) -> xr.DataArray:
    """(chain, draw, row, column) counts, with each component named after the cluster that holds most of it."""
    named = [renamed(sample.labels(view), partition) for view, partition in zip(views, partitions, strict=True)]
    rows, columns = (int(partition.max()) + 1 for partition in partitions)
    tables = [np.bincount(a.astype(int) * columns + b, minlength=rows * columns) for a, b in zip(*named, strict=True)]
    coords = {"chain": sample.chains, "draw": sample.draws, "row": range(rows), "column": range(columns)}
    counts = np.reshape(tables, [len(each) for each in coords.values()])
    return xr.DataArray(counts, {dim: list(each) for dim, each in coords.items()}, list(coords), name="count")


def expected_rand(rho: np.ndarray, gamma: np.ndarray, components: list[int | None]) -> np.ndarray:
    """(chain, draw, pair): the prior's expected Rand index at each draw's rho and gammas."""
    tie = tie_probability(gamma, 1 / np.array([limit or np.inf for limit in components]))
    first, second = (tie[..., list(views)] for views in zip(*combinations(range(len(components)), 2), strict=True))
    return rand_given_ties(rho[..., None], first, second)
