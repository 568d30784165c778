"""The default kernel, chosen from the columns' types and the view's shape."""

from collections.abc import Mapping, Sequence

import attrs
import numpy as np
import pandas as pd

from clic.plugin import Kernel, Table, hookimpl
from clic_plugins.kernels.categorical import Categorical
from clic_plugins.kernels.counts import Counts, is_count
from clic_plugins.kernels.gaussian import Gaussian
from clic_plugins.kernels.mixed import Mixed

_FEW_VALUES, _NARROW = 6, 10


def _kinds(table: Table) -> dict[str, list[str]]:
    text = [name for name, kind in table.values.dtypes.items() if isinstance(kind, pd.CategoricalDtype)]
    numeric = table.values.drop(columns=text)
    ordered = np.sort(numeric.to_numpy(float), axis=0)
    seen, whole = (~np.isnan(ordered)).sum(axis=0), is_count(np.abs(ordered)).all(axis=0)
    distinct = (ordered[1:] > ordered[:-1]).sum(axis=0) + 1
    few = whole & (distinct <= _FEW_VALUES) & (seen >= 4 * distinct)
    median = ordered[np.maximum(seen - 1, 0) // 2, np.arange(ordered.shape[1])]
    counts = whole & (ordered[0] >= 0) & (ordered[0] <= median / 4) & (distinct > _FEW_VALUES)
    if 2 * counts.sum() > len(counts):
        counts = is_count(ordered).all(axis=0)
    return {
        "gaussian": list(numeric.columns[~counts & ~few]),
        "counts": list(numeric.columns[counts]),
        "categorical": text + list(numeric.columns[few & ~counts]),
    }


@attrs.frozen
class Auto(Kernel):
    """Chooses by the rule in docs/kernels.md. The fit records the choice."""

    def choose(self, table: Table) -> Kernel:
        kinds = _kinds(table)
        width = int((table.values[kinds["gaussian"]].pipe(lambda own: own.max() > own.min())).sum())
        narrow = width <= 3 or (width <= _NARROW and len(table.values) >= 5 * width)
        kernels = {
            "gaussian": Gaussian("diagonal" if width == 1 else "full" if narrow else "low_rank"),
            "counts": Gaussian("low_rank", log1p=True) if len(kinds["counts"]) > _NARROW else Counts(),
            "categorical": Categorical(),
        }
        groups = tuple((tuple(columns), kernels[kind]) for kind, columns in kinds.items() if columns)
        return (groups[0][1] if len(groups) == 1 else Mixed(groups)).choose(table)

    def parts(self, table: Table) -> Sequence[tuple[Kernel, Table]]:
        return self.choose(table).parts(table)


@hookimpl
def clic_plugins() -> Mapping[str, type[Kernel]]:
    return {"auto": Auto}
