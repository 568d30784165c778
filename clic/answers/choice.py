"""What the clusters rest on: the evidence for their number, and how much of each view's is borrowed from the others."""

import threading
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor

import attrs
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from clic.defaults import starts
from clic.defaults.merging import numbered
from clic.defaults.pilots import Pilots, rows_in_order, streams
from clic.limits import usable_cores
from clic.model.plan import Plan
from clic.partitions import adjusted_rand_index
from clic.results.progress import steps
from clic.store.header import Header

_ROWS, _INDEPENDENT_STARTS = 2_000, 3


def candidates(header: Header) -> pd.DataFrame:
    """See `Fit.choice`."""
    pairs, rows = header.layout.coords.get("pair", ()), []
    for each in header.choice.get("candidates", []):
        row = {("clusters", view): number for view, number in each["clusters"].items()}
        row["log_evidence", ""] = each["log_evidence"]
        row |= {("valley", view): np.nan if value is None else value for view, value in each["valley"].items()}
        rows.append(
            row | {("ari", pair): np.nan if x is None else x for pair, x in zip(pairs, each["ari"], strict=False)}
        )
    table = pd.DataFrame(rows, ["chosen", *(f"runner-up {i}" for i in range(1, len(rows)))][: len(rows)])
    return table.set_axis(pd.MultiIndex.from_tuples(table.columns), axis=1) if rows else table


def _alone(pilots: Pilots, plan: Plan, view: str, partition: np.ndarray) -> tuple[int, float, float]:
    own = plan.as_one_view(view, attrs.evolve(plan.model.views[view], clusters=None, known=None), [view])
    seen = np.flatnonzero(plan.tables[view].observed())
    if len(seen) < 2 or not own.parts[view] or len(np.unique(partition[seen])) == 1:
        return 1, np.nan, np.nan
    rows = seen[rows_in_order(own.subset(seen), _ROWS)]
    own, labels = own.subset(rows), numbered(partition[rows])
    tried, count = [{view: labels}, *[{}] * _INDEPENDENT_STARTS], int(labels.max()) + 1
    best = starts.best_first(pilots, "", own.with_clusters({view: count}), tried, streams(0, len(tried)))[0]
    one = starts.reach(pilots, own.with_clusters({view: 1}), {}, streams(1, 1)[0], length=(5, 5))
    return count, adjusted_rand_index(best.likeliest[0], labels), best.score - one.score


def borrowing(plan: Plan, partitions: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """See `Fit.borrowing`."""
    with ThreadPoolExecutor(usable_cores()) as pool, threadpool_limits(1):
        pilots = Pilots(pool, threading.Event())
        rows = [_alone(pilots, plan, *each) for each in steps(partitions.items(), "Fitting each view alone")]
    return pd.DataFrame(rows, pd.Index(list(partitions), name="view"), ["clusters", "ari_alone", "log_evidence"])
