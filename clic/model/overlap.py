"""How many entities each pair of views has in common. Only those say anything of the pair's dependence."""

from collections.abc import Iterator, Mapping
from itertools import combinations

import numpy as np
import pandas as pd

from clic.plugin.table import Table
from clic.tables.ids import barely

_ENOUGH = 100  # shared entities to measure a dependence, however many others there are
TOO_FEW = "* Too few entities have data in both views: this comes from the prior, not the data."


def overlaps(tables: Mapping[str, Table]) -> pd.DataFrame:
    """For each pair, in the posterior's order: the entities with values in both, and whether they are too few."""
    seen = [table.observed() for table in tables.values()]
    counted = [[int(np.count_nonzero(each)) for each in (a & b, a, b)] for a, b in combinations(seen, 2)]
    too_few = [each[0] < _ENOUGH and barely(*each) for each in counted]
    return pd.DataFrame({"shared": [each[0] for each in counted], "too_few": too_few})


def about_overlaps(tables: Mapping[str, Table]) -> Iterator[str]:
    """One warning for all the pairs that share too few entities."""
    found = zip(combinations(tables, 2), overlaps(tables).itertuples(), strict=True)
    if pairs := [f"{a!r} and {b!r} share {row.shared:,}" for (a, b), row in found if row.too_few]:
        listed = "; ".join(pairs[:6]) + (f"; and {len(pairs) - 6} more pairs" if len(pairs) > 6 else "")
        yield (
            f"Some views overlap in few entities or none ({listed}). Such a pair's dependence comes from the prior "
            "and from the other views, so do not report it. If the entities are the same, spell their ids alike."
        )
