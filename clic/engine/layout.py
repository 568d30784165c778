"""What a draw holds: the name, group and dimensions of every stored array."""

import re
import unicodedata
from collections.abc import Container, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd


class Variable(NamedTuple):
    """`dims` follow (chain, draw). Views' weights and kernels' parameters say whose they are in `attrs`."""

    group: str
    dims: tuple[str, ...]
    dtype: str = "float64"
    attrs: Mapping[str, Any] = {}


class Layout(NamedTuple):
    """`coords` has every dimension but chain, draw and `component_dims`, whose sizes the draws decide."""

    variables: dict[str, Variable]
    coords: dict[str, pd.Index]
    component_dims: tuple[str, ...]

    def shape(self, name: str, widths: np.ndarray) -> tuple[int, ...]:
        """One draw's shape, given how many components are stored for each view."""
        sizes = dict(zip(self.component_dims, widths.tolist(), strict=True))
        return tuple(sizes[dim] if dim in sizes else len(self.coords[dim]) for dim in self.variables[name].dims)

    def draw_bytes(self, widths: np.ndarray) -> int:
        return sum(
            int(np.prod(self.shape(name, widths))) * np.dtype(variable.dtype).itemsize
            for name, variable in self.variables.items()
        )


def safe_name(text: str, taken: Container[str]) -> str:
    """`text`, changed only as far as NetCDF requires and to differ from the `taken` names."""
    name = re.sub(r"[/\x00-\x1f\x7f]|\s+$", "_", unicodedata.normalize("NFC", text))
    name = name.encode()[-200:].decode(errors="ignore")
    name = name if name[0].isalnum() else f"v_{name}"
    while name in taken:
        name += "_"
    return name
