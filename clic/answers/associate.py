"""An outside variable by cluster, with the uncertainty of the labels.

The variable had no part in the fit. So its Bayes factor is the plain mean of each draw's, but the draws mix up
uncertain entities blindly, which would pull the clusters' figures together. For those, the variable therefore gets a
say in where such entities go.
"""

from collections.abc import Callable, Iterator

import attrs
import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy import special

from clic.answers import evidence
from clic.answers.estimate import renamed
from clic.answers.outside import Outside
from clic.answers.survival import Lifetimes
from clic.results.progress import steps
from clic.results.sample import Sample

_MOST_DRAWS, _FEWEST_DRAWS, _MOST_LABELS = 1_000, 40, 40_000_000  # of the fit
_SWEEPS, _WARMUP = 400, 20
_REPLICATES = 10  # of the sampling error, for each draw of the labels
_BINS = 8


@attrs.frozen(eq=False)
class Association:
    """What `Fit.associate` returns.

    Attributes:
        probability: that the variable differs between the clusters, if that was as likely as not beforehand.
        bayes_factor: in favour of a difference.
        kind: "categorical", "numeric" or "survival".
        table: by cluster: `n`, and a `mean` from `lower` to `upper`. For categories it is by cluster and level, and
            the mean is a share. For survival it is the mean time up to `horizon`, beside `events`, the `median`, and
            the `hazard_ratio` to all entities together.
        curves: for survival, by cluster and time: the `mean`, `lower` and `upper` share with no event yet.
    """

    probability: float
    bayes_factor: float
    kind: str
    table: pd.DataFrame
    curves: pd.DataFrame | None = None


def _ranks(values: np.ndarray) -> np.ndarray:
    """From 0 to 1; ties share their middle."""
    _, which, counts = np.unique(values, return_inverse=True, return_counts=True)
    return (np.cumsum(counts) - counts / 2)[which] / len(values)


def _informed(membership: np.ndarray, codes: np.ndarray, rng: Generator) -> Iterator[np.ndarray]:
    """Labels from a Gibbs sampler whose prior is `membership`, and in which each cluster has its own law of `codes`."""
    labels, clusters = membership.argmax(axis=1), membership.shape[1]
    unsure = np.flatnonzero(membership.max(axis=1) < 1 - 1e-9)
    prior, chances = np.bincount(codes) / len(codes) * (codes.max() + 1) / 2, membership[unsure].T
    for draw in steps(range(-_WARMUP, _SWEEPS), "Drawing labels with the variable"):
        counts = np.bincount(labels * len(prior) + codes, minlength=clusters * len(prior)).reshape(clusters, -1)
        laws = rng.gamma(counts + prior) + 1e-300
        ends = np.cumsum(chances * (laws / laws.sum(axis=1, keepdims=True))[:, codes[unsure]], axis=0)
        labels[unsure] = (ends < rng.random(len(unsure)) * ends[-1]).sum(axis=0)
        if draw >= 0:
            yield labels


def _summarized(points: np.ndarray, replicates: np.ndarray, level: float) -> dict[str, np.ndarray]:
    """Flat `mean`, `lower` and `upper` over the first axis. A draw in which a cluster is empty, NaN, is passed over."""
    means, spread = (pd.DataFrame(each.reshape(len(each), -1)) for each in (points, replicates))
    lower, upper = spread.quantile([(1 - level) / 2, (1 + level) / 2]).to_numpy()
    return {"mean": means.mean().to_numpy(), "lower": lower, "upper": upper}


def _means(
    values: np.ndarray, draws: Iterator[np.ndarray], clusters: int, level: float, rng: Generator
) -> pd.DataFrame:
    centre, unit = np.median(values), np.ptp(values) or 1.0
    values = (values - centre) / unit
    sums = [[np.bincount(labels, each, clusters) for each in (None, values, values**2)] for labels in draws]
    counts, totals, squares = np.moveaxis(np.array(sums), 1, 0)
    with np.errstate(all="ignore"):
        means = totals / counts
        errors = np.sqrt(np.maximum(squares - totals * means, 0) / np.where(counts > 1, counts * (counts - 1), np.nan))
    replicates = means + errors * rng.standard_t(np.maximum(counts - 1, 1), (_REPLICATES, *counts.shape))
    return pd.DataFrame(_summarized(means, np.concatenate(replicates), level)) * unit + centre


def _shares(
    codes: np.ndarray, draws: Iterator[np.ndarray], shape: tuple[int, int], level: float, rng: Generator
) -> pd.DataFrame:
    """Jeffreys' intervals, which reach 0 or 1 if the count does."""
    counts = np.array(
        [np.bincount(labels * shape[1] + codes, minlength=np.prod(shape)).reshape(shape) for labels in draws]
    )
    sizes = counts.sum(axis=2, keepdims=True)
    points = counts / np.where(sizes > 0, sizes, np.nan)
    replicates = rng.beta(counts + 0.5, sizes - counts + 0.5, (_REPLICATES, *counts.shape)) + 0 * points
    table = pd.DataFrame(_summarized(points, np.concatenate(replicates), level))
    plain = _summarized(points, points, level)
    return table.assign(
        lower=np.minimum(table["lower"], plain["lower"]), upper=np.maximum(table["upper"], plain["upper"])
    )


def _log_odds(variable: Outside, draws: np.ndarray) -> float:
    """From the draws' own components, so that groups which the point estimate joins still count."""
    judge: Callable[[np.ndarray], float]
    if variable.events is not None:
        events, exposures = variable.events, Lifetimes(variable.values, variable.events).exposures
        judge = lambda labels: evidence.in_hazards(labels, events, exposures)  # noqa: E731
    elif variable.levels is not None:
        codes = variable.values.astype(int)
        judge = lambda labels: evidence.in_table(evidence.cross_count(labels, codes))  # noqa: E731
    else:
        scores = special.ndtri(_ranks(variable.values))  # so that skew and outliers do not decide
        judge = lambda labels: evidence.in_means(labels, scores)  # noqa: E731
    divided = np.ptp(draws, axis=1) > 0
    if not divided.any() or (np.ptp(variable.values) == 0 and variable.events is None):
        return -np.inf
    # With one cluster nothing differs, so those draws of the other side count as no difference too.
    logs = np.array([judge(labels) for labels in draws[divided]])
    return evidence.log_mean(logs) + np.log(divided.mean() / (2 - divided.mean()))


def associate(
    sample: Sample, view: int, partition: np.ndarray, variable: Outside, rows: np.ndarray, level: float
) -> Association:
    """Only the entities at `rows` count."""
    sample, clusters = sample.within(_MOST_LABELS, _FEWEST_DRAWS, _MOST_DRAWS), partition.max() + 1
    components = sample.labels(view)
    draws, components, partition = renamed(components, partition)[:, rows], components[:, rows], partition[rows]
    membership = np.column_stack([(draws == cluster).mean(axis=0) for cluster in range(clusters)])
    variable = variable._replace(
        values=variable.values[rows], events=None if variable.events is None else variable.events[rows]
    )
    rng, values = np.random.default_rng(0), variable.values
    index, sizes, curves = pd.RangeIndex(clusters, name="cluster"), np.bincount(partition, minlength=clusters), None
    bins = (_ranks(values) * _BINS).astype(int)
    if variable.events is not None:
        lives = Lifetimes(values, variable.events)
        informed = _informed(membership, np.where(variable.events, bins, _BINS + bins // 2), rng)
        points, replicates = np.stack([lives.curves(labels, clusters, rng) for labels in informed], axis=1)
        places = pd.MultiIndex.from_product([index, lives.times], names=["cluster", "time"])
        curves = pd.DataFrame(_summarized(points, replicates, level), places)[
            lives.followed(partition, clusters).ravel()
        ]
        horizon = lives.horizon(partition)
        table = pd.DataFrame(_summarized(lives.area(points, horizon), lives.area(replicates, horizon), level), index)
        table = table.assign(horizon=horizon, **lives.figures(partition, curves["mean"], clusters))
    elif variable.levels is not None:
        codes, shape = values.astype(int), (clusters, len(variable.levels))
        table = _shares(codes, _informed(membership, codes, rng), shape, level, rng)
        table.index = pd.MultiIndex.from_product([index, variable.levels], names=["cluster", "level"])
        sizes = np.bincount(partition * shape[1] + codes, minlength=len(table))
    else:
        table = _means(values, _informed(membership, bins, rng), clusters, level, rng).set_axis(index)
    table.insert(0, "n", sizes)
    odds = _log_odds(variable, components)
    return Association(float(special.expit(odds)), float(np.exp(min(odds, 700))), variable.kind, table, curves)
