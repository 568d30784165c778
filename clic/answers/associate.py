"""An outside variable by cluster, with the uncertainty of the labels.

The variable had no part in the fit. So its Bayes factor is the plain mean of each draw's, but the draws mix up
uncertain entities blindly, which would pull the clusters' figures together. For those, the variable therefore gets a
say in where such entities go.
"""

import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import attrs
import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy import special

from clic.answers import evidence
from clic.answers.adjusted import adjusted
from clic.answers.estimate import renamed
from clic.answers.outside import NO_EVENT, Outside, Study, is_binary, matched, outside
from clic.answers.survival import Lifetimes
from clic.answers.two_step import Evidence
from clic.errors import ClicError, warn
from clic.results.progress import steps
from clic.results.sample import Sample

_MOST_DRAWS, _FEWEST_DRAWS, _MOST_LABELS = 1_000, 40, 40_000_000  # of the fit
_SWEEPS, _WARMUP = 400, 20
_REPLICATES = 10  # of the sampling error, for each draw of the labels
_BINS = 8
_TIME = re.compile(r"time|day|week|month|year|surv|follow|duration|(?<![a-z])(t|os|[pdr]fs|fu)(?![a-z])", re.I)
_EVENT = re.compile(r"event|stat|dea[dt]|died|cens|observed|relapse|recur|fail|(?<![a-z])(e|d|os)(?![a-z])", re.I)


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
        contrasts: with `adjust` or `weights`, each cluster against the first: a `difference`, an `odds_ratio` (of each
            level to the first) or a `hazard_ratio`, from `lower` to `upper`.
    """

    probability: float
    bayes_factor: float
    kind: str
    table: pd.DataFrame
    curves: pd.DataFrame | None = None
    contrasts: pd.DataFrame | None = None


@attrs.frozen(eq=False)
class Associations(Mapping[str, Association]):
    """What `Fit.associate` returns for several variables: a mapping from each one's name to its `Association`."""

    by_variable: dict[str, Association]

    def __getitem__(self, name: str) -> Association:
        return self.by_variable[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.by_variable)

    def __len__(self) -> int:
        return len(self.by_variable)

    @property
    def probability(self) -> pd.Series:
        """By variable: that it differs between the clusters."""
        return pd.Series({name: each.probability for name, each in self.items()}, name="probability")

    @property
    def table(self) -> pd.DataFrame:
        """All the tables, by variable, cluster and level. A number's level is empty."""
        tables = {name: each.table.reset_index() for name, each in self.items()}
        table = pd.concat(tables, names=["variable"]).droplevel(1)
        return (
            table.assign(level=table.get("level", ""))
            .fillna({"level": ""})
            .set_index(["cluster", "level"], append=True)
        )


def _is_survival(frame: pd.DataFrame) -> bool:
    """Whether two columns are a time and its event: by both their names, or by one name and their values."""
    event, time = sorted((column for _, column in frame.items()), key=lambda column: not is_binary(column))
    for first, second in ((time.name, event.name), (event.name, time.name)):
        if _TIME.search(str(first)) and (_EVENT.search(str(second)) or NO_EVENT.search(str(second))):
            return True
    if not is_binary(event) or time.dtype.kind not in "iufm" or is_binary(time):
        return False
    if not (isinstance(time.name, str) and isinstance(event.name, str)):  # an array's columns
        return True
    if likely := bool(_TIME.search(time.name) or _EVENT.search(event.name) or NO_EVENT.search(event.name)):
        warn(
            f"{time.name!r} and {event.name!r} are taken for a time and its event. Say so with kind='survival', or "
            "pass kind='several' if they are two outcomes."
        )
    return likely


def variables(values: Any, entities: pd.Index, event: Any, kind: str | None) -> Outside | dict[str, Outside]:
    """One variable, or several by name."""
    if event is not None or kind == "survival" or (isinstance(values, tuple) and kind is None):
        return outside(values, entities, event, kind)
    frame = matched(values, entities, "values")
    if isinstance(values, Mapping) and len(values) == frame.shape[1] > 1:
        frame = frame.set_axis(list(values), axis=1)
    if kind != "several" and (frame.shape[1] < 2 or (frame.shape[1] == 2 and kind is None and _is_survival(frame))):
        return outside(values if frame.shape[1] == 2 else frame, entities, None, kind)
    if frame.columns.has_duplicates:
        raise ClicError(f"values has two columns named {frame.columns[frame.columns.duplicated()][0]!r}.")
    return {
        name: outside(column, entities, None, None if kind == "several" else kind) for name, column in frame.items()
    }


def _ranks(values: np.ndarray) -> np.ndarray:
    """From 0 to 1; ties share their middle."""
    _, which, counts = np.unique(values, return_inverse=True, return_counts=True)
    return (np.cumsum(counts) - counts / 2)[which] / len(values)


def _informed(membership: np.ndarray, codes: np.ndarray, rng: Generator) -> Iterator[np.ndarray]:
    """Labels from a Gibbs sampler whose prior is `membership`, and in which each cluster has its own mix of `codes`."""
    labels, clusters = membership.argmax(axis=1), membership.shape[1]
    unsure = np.flatnonzero(membership.max(axis=1) < 1 - 1e-9)
    prior, chances = np.bincount(codes) / len(codes) * (codes.max() + 1) / 2, membership[unsure].T
    for draw in steps(range(-_WARMUP, _SWEEPS), "Drawing labels with the variable"):
        counts = np.bincount(labels * len(prior) + codes, minlength=clusters * len(prior)).reshape(clusters, -1)
        shares = rng.gamma(counts + prior) + 1e-300
        ends = np.cumsum(chances * (shares / shares.sum(axis=1, keepdims=True))[:, codes[unsure]], axis=0)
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
    return _association(_log_odds(variable, components), variable.kind, table, curves)


def _association(odds: float, kind: str, *tables: Any) -> Association:
    return Association(float(special.expit(odds)), float(np.exp(min(odds, 700))), kind, *tables)


def associate_given(
    found: Evidence, partition: np.ndarray, variable: Outside, study: Study, level: float
) -> Association:
    """Allowing for the study's covariates and weights."""
    odds, *tables = adjusted(found, partition, variable, study, level)
    return _association(odds, variable.kind, *tables)
