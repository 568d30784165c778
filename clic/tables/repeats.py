"""Long tables, which have several rows to an entity."""

from typing import NamedTuple

import numpy as np
import pandas as pd


class Repeats(NamedTuple):
    """The rows of entity i are `rows.iloc[offsets[i] : offsets[i + 1]]`; `rows` is indexed by the entities' ids."""

    rows: pd.DataFrame
    offsets: np.ndarray

    def take(self, entities: np.ndarray) -> "Repeats":
        counts = np.diff(self.offsets)[entities]
        offsets = np.append(0, np.cumsum(counts))
        shifts = np.repeat(self.offsets[entities] - offsets[:-1], counts)
        return Repeats(self.rows.iloc[np.arange(offsets[-1]) + shifts], offsets)

    def by_entity(self, index: pd.Index) -> pd.DataFrame:
        """One row an entity: the mean of a column of numbers, and the first of a column of categories."""
        groups = self.rows.groupby(np.repeat(np.arange(len(index)), np.diff(self.offsets)))
        kinds = self.rows.dtypes.items()
        columns = {name: groups[name].agg("mean" if kind.kind == "f" else "first") for name, kind in kinds}
        return pd.DataFrame(columns).reindex(range(len(index))).set_axis(index)
