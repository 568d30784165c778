"""How the views' partitions relate, and whether they do at all."""

from collections.abc import Mapping
from itertools import combinations

import attrs
import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import expit

from clic.answers import evidence
from clic.answers.estimate import renamed
from clic.prior import rand_given_ties, tie_probability
from clic.results.sample import Sample

# The posterior of the contingency table and of the expected Rand index.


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


# Whether two views' labels are related at all.

_MOST_DRAWS, _MOST_LABELS, _FEWEST_DRAWS = 1_000, 20_000_000, 20


@attrs.frozen
class Independence:
    """What `Fit.independence` returns.

    Attributes:
        probability: that the two views' labels are independent, if that was as likely as not beforehand.
        bayes_factor: in favour of independence. Below 1 it favours dependence.
        entities: how many have data in both views. Only they count.
    """

    probability: float
    bayes_factor: float
    entities: int


def _labels(sample: Sample, view: int, partition: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Named after the estimate's clusters, since the prior alone ties the views' small, passing components together.

    An estimate of one cluster may hide groups that overlap, so then the components stay as they are.
    """
    labels = sample.labels(view, None if len(rows) == len(partition) else rows)
    return renamed(labels, partition[rows]) if partition.any() else labels


def independence(sample: Sample, partitions: Mapping[int, np.ndarray], shared: np.ndarray) -> Independence:
    """The data's Bayes factor is the posterior mean of the labels' own, taken in favour of the side not fitted.

    `partitions` has the two views' estimates, by position.
    """
    if shared.sum() < 2:
        return Independence(0.5, 1.0, int(shared.sum()))
    sample, rows = sample.within(_MOST_LABELS, _FEWEST_DRAWS, _MOST_DRAWS), np.flatnonzero(shared)
    logs, trivial = np.zeros(len(sample)), 0
    for draw, pair in enumerate(zip(*(_labels(sample, *each, rows) for each in partitions.items()), strict=True)):
        table = evidence.cross_count(*pair)
        logs[draw] = evidence.in_table(table)
        trivial += min(table.any(axis=0).sum(), table.any(axis=1).sum()) == 1
    fitted_apart = np.isinf(sample.read("rho")).all()
    log_odds = -evidence.log_mean(logs) if fitted_apart else evidence.log_mean(-logs)
    # One cluster is independent of anything, so that share of the dependent side goes over.
    share = min(trivial, len(logs) - 0.5) / len(logs)
    if share:
        log_odds = np.logaddexp(log_odds, np.log(share)) - np.log1p(-share)
    return Independence(float(expit(log_odds)), float(np.exp(np.clip(log_odds, -700, 700))), int(shared.sum()))
