"""A block of draws: the memory that `record` fills, and its form for the store."""

from itertools import combinations

import numpy as np

from clic.compiled.bundle import Bundle
from clic.compiled.links import link_copy, link_table
from clic.engine.chain import Chain
from clic.engine.layout import Layout

Draws = dict[str, np.ndarray]  # by the layout's names, each with a leading draw axis

_RECORDED = ("labels", "rho", "edge_rho", "gamma", "n_clusters", "n_components", "lp", "rand", "ari")


class Block:
    """Room for `rows` draws of at most `widths` components a view. `fields` is what `record` knows as `draws`."""

    def __init__(self, chain: Chain, layout: Layout, rows: int, widths: np.ndarray) -> None:
        self._chain, self._layout = chain, layout
        self._arrays = arrays = {
            name: np.zeros((rows, *layout.shape(name, widths)), each.dtype) for name, each in layout.variables.items()
        }
        copies, views = [], []
        for name, variable in layout.variables.items():
            if (v := variable.attrs.get("view")) is not None:
                source = chain.fields.weights[v]
                if "part" in variable.attrs:
                    source = chain.parts[v][variable.attrs["part"]].arrays[variable.attrs["parameter"]]
                copies.append(link_copy(source, arrays[name]))
                views.append(v if layout.component_dims[v] in variable.dims else -1)
        self.fields = Bundle(
            {name: arrays.get(name, np.zeros((0, 0))) for name in _RECORDED}
            | {"copies": link_table(copies), "copied_views": np.array(views), "components": widths, "count": 0}
        )

    def finish(self) -> Draws | None:
        """The draws made, if any, with parameters in the user's units and with the TARI."""
        if not (count := int(self.fields.count)):
            return None
        used = self._arrays["n_components"][:count]
        widths, finished = used.max(axis=0), {}
        for name, variable in self._layout.variables.items():
            values = self._arrays[name][(slice(count), *map(slice, self._layout.shape(name, widths)))]
            if "part" in variable.attrs:
                v = variable.attrs["view"]
                parameter = self._chain.parts[v][variable.attrs["part"]].parameters[variable.attrs["parameter"]]
                values = values * parameter.scale + parameter.shift
                if parameter.axis == "component":
                    values[np.arange(widths[v]) >= used[:, v, None]] = 0.0
            finished[name] = values
        if "tari" in finished:
            first, second = (
                finished["gamma"][:, list(v)] for v in zip(*combinations(range(len(widths)), 2), strict=True)
            )
            # 1 - tau0, in the form that keeps its precision when the gammas are tiny
            finished["tari"] = 1 - (1 - finished["rand"]) * (1 + first) * (1 + second) / (first + second)
        return finished
