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
    """Room for `rows` draws of at most `widths` components in each of the chain's views.

    `fields` is what `record` knows as `draws`.
    """

    def __init__(self, chain: Chain, layout: Layout, rows: int, widths: np.ndarray) -> None:
        self._chain, self._layout = chain, layout
        self._arrays = arrays = {
            name: np.zeros((rows, *layout.shape(name, widths[chain.places])), each.dtype)
            for name, each in layout.variables.items()
        }
        copies, views = [], []
        for name, variable in layout.variables.items():
            if (v := variable.attrs.get("view")) is not None:
                source = chain.fields.weights[chain.places[v]]
                if "part" in variable.attrs:
                    source = chain.by_view[v][variable.attrs["part"]].arrays[variable.attrs["parameter"]]
                copies.append(link_copy(source, arrays[name]))
                views.append(chain.places[v] if layout.component_dims[v] in variable.dims else -1)
        self.fields = Bundle(
            {name: arrays.get(name, np.zeros((0, 0))) for name in _RECORDED}
            | {"copies": link_table(copies), "copied_views": np.array(views), "components": widths, "count": 0}
        )

    def finish(self) -> Draws | None:
        """The draws made, if any, with parameters in the user's units and with the TARI."""
        if not (count := int(self.fields.count)):
            return None
        if self._chain.plan is not self._chain.whole:
            self._share()
        used = self._arrays["n_components"][:count]
        widths, finished = used.max(axis=0), {}
        for name, variable in self._layout.variables.items():
            values = self._arrays[name][(slice(count), *map(slice, self._layout.shape(name, widths)))]
            if "part" in variable.attrs:
                v = variable.attrs["view"]
                parameter = self._chain.by_view[v][variable.attrs["part"]].parameters[variable.attrs["parameter"]]
                values = values * parameter.scale + parameter.shift
                if parameter.axis == "component":
                    values[np.arange(widths[v]) >= used[:, v, None]] = 0.0
            finished[name] = values
        if "tari" in finished:
            numbers = np.where(self._chain.fields.fixed[self._chain.places], widths, np.inf)
            _add_tari(finished, numbers)
        return finished

    def _share(self) -> None:
        """Give every view what was recorded of the one partition. That is the limit in which rho is 0."""
        for name in ("labels", "gamma", "n_clusters", "n_components"):
            self._arrays[name][:, 1:] = self._arrays[name][:, :1]
        for name, value in (("rho", 0.0), ("rand", 1.0), ("ari", 1.0)):
            self._arrays[name][:] = value


def _add_tari(draws: Draws, numbers: np.ndarray) -> None:
    """`numbers` has each view's set number of clusters, or infinity. No agreement with a lone cluster is defined."""
    u, v = map(list, zip(*combinations(range(len(numbers)), 2), strict=True))
    apart, together = draws["gamma"] * (1 - 1 / numbers), 1 + draws["gamma"] / numbers  # as odds, for two roots
    chance = apart[:, u] * together[:, v] + apart[:, v] * together[:, u]  # 1 - tau0, but for the factors below
    undefined = (numbers[u] == 1) | (numbers[v] == 1)
    scaled = (1 - draws["rand"]) * (1 + draws["gamma"][:, u]) * (1 + draws["gamma"][:, v])
    draws["tari"] = 1 - scaled / np.where(undefined, np.nan, chance)
    draws["ari"][:, undefined] = np.nan
