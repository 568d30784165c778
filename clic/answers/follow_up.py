"""Clusters whose curves are reported at times when none of their members was seen."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from clic.plugin import Table
from clic.results.columns import is_long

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
