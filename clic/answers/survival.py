"""Survival curves of right-censored times, by cluster."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.random import Generator

from clic.plugin import Table
from clic.results.columns import is_long

_MOST_TIMES, _FEWEST_MEMBERS = 200, 10


class Lifetimes:
    """`times` are those at which a curve is given: 0, the events' (or their quantiles, if many) and the last.

    `exposures` are the entities' cumulative hazards, by Nelson and Aalen's estimate for all together.
    """

    def __init__(self, ends: np.ndarray, events: np.ndarray) -> None:
        self._ends, self._events = ends, events > 0
        times = np.unique(ends[self._events])
        if len(times) > _MOST_TIMES:
            times = np.quantile(ends[self._events], np.linspace(0, 1, _MOST_TIMES), method="nearest")
        self.times = np.unique([0, *times, ends.max()])
        # The last time at which each entity is at risk.
        self._last = np.where(
            self._events, np.searchsorted(self.times, ends), np.searchsorted(self.times, ends, "right") - 1
        )
        died, at_risk = self._counts(np.zeros(len(ends), int), 1)
        hazards = (died / np.maximum(at_risk, 1))[0]
        self.exposures, self._pooled = np.cumsum(hazards)[self._last], np.cumprod(1 - hazards)

    def _counts(self, labels: np.ndarray, clusters: int) -> tuple[np.ndarray, np.ndarray]:
        """(cluster, time): the events, and the entities at risk."""
        places, size = labels * len(self.times) + self._last, clusters * len(self.times)
        died, left = (np.bincount(places, each, size).reshape(clusters, -1) for each in (self._events, None))
        return died, np.cumsum(left[:, ::-1], axis=1)[:, ::-1]

    def curves(self, labels: np.ndarray, clusters: int, rng: Generator) -> np.ndarray:
        """(2, cluster, time): Kaplan and Meier's curves, and a draw from their posterior. NaN for an empty cluster.

        The prior is a Dirichlet process centred on the curve of all entities, with the weight of one.
        """
        died, at_risk = self._counts(labels, clusters)
        ending, going_on = rng.gamma(died - np.diff(self._pooled, prepend=1)), rng.gamma(at_risk - died + self._pooled)
        hazards = [died / np.maximum(at_risk, 1), ending / np.maximum(ending + going_on, 1e-300)]
        return np.where(at_risk[:, :1] > 0, np.cumprod(1 - np.array(hazards), axis=-1), np.nan)

    def followed(self, partition: np.ndarray, clusters: int) -> np.ndarray:
        """(cluster, time): whether any member was still at risk."""
        return self._counts(partition, clusters)[1] > 0

    def horizon(self, partition: np.ndarray) -> float:
        """The last time at which all but tiny clusters' curves are known."""
        ends = pd.Series(self._ends).groupby(partition).agg(["max", "size"])
        return float(ends["max"][ends["size"] >= min(_FEWEST_MEMBERS, ends["size"].max())].min())

    def area(self, curves: np.ndarray, horizon: float) -> np.ndarray:
        """The mean time with no event, up to `horizon`."""
        return curves @ np.diff(np.minimum(self.times, horizon), append=horizon)

    def figures(self, partition: np.ndarray, curves: pd.Series, clusters: int) -> dict[str, np.ndarray]:
        events, expected = (np.bincount(partition, each, clusters) for each in (self._events, self.exposures))
        medians = curves[curves <= 0.5 + 1e-9].reset_index().groupby("cluster")["time"].min().reindex(range(clusters))
        ratios = events / np.where(expected > 0, expected, np.nan)
        return {"events": events.astype(int), "median": medians.to_numpy(), "hazard_ratio": ratios}


# Clusters whose curves are reported at times when none of their members was seen.

_REACH = 0.25  # of the span of a cluster's own times, that its curve may be carried beyond them


def about_follow_up(table: Table, partition: np.ndarray) -> Iterator[str]:
    """For a long view, whose first covariate is its time."""
    if not is_long(table) or not (times := table.records.covariates.select_dtypes(float)).shape[1]:
        return
    time, seen = times.iloc[:, 0].to_numpy(), table.records.observed()
    spans = pd.Series(time[seen]).groupby(np.repeat(partition, np.diff(table.offsets))[seen]).agg(["min", "max"])
    beyond = np.maximum(spans["min"] - np.nanmin(time), np.nanmax(time) - spans["max"])
    if len(short := spans[beyond > _REACH * (spans["max"] - spans["min"])]):
        each = [f"cluster {k} only from {first:g} to {last:g}" for k, first, last in short.head().itertuples()]
        yield (
            f"View {table.view!r}: {times.columns[0]!r} runs from {np.nanmin(time):g} to {np.nanmax(time):g}, but "
            f"there are data of {', '.join(each)}{f', and so with {len(short) - 5} more' * (len(short) > 5)}. Beyond "
            "its own follow-up, a cluster's curve and its interval are a polynomial's extrapolation. Do not report "
            "them there, or fit only the times that all clusters have."
        )
