"""A run's draws as xarray datasets, which read from disk only what is asked for."""

from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from clic.limits import explaining_memory, require_memory
from clic.store.header import Source, widths_of
from clic.store.memory import MemoryStore

_REMEDY = "Select fewer chains, draws or entities first."


class _LazyDraws(BackendArray):
    def __init__(self, source: Source, name: str) -> None:
        layout = source.header.layout
        self.source, self.name = source, name
        self.shape = (len(source.counts), min(source.counts), *layout.shape(name, source.widths))
        self.dtype = np.dtype(layout.variables[name].dtype)

    def __getitem__(self, key: Any) -> Any:
        with explaining_memory(f"Loading {self.name}", _REMEDY):
            return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.BASIC, self._read)

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        slices = [each if isinstance(each, slice) else slice(each, each + 1 or None) for each in key]
        ranges = [range(size)[each] for size, each in zip(self.shape, slices, strict=True)]
        shape = [len(each) for each in ranges]
        if (size := float(np.prod(shape, dtype=float)) * self.dtype.itemsize) > 1e8:
            require_memory(size, f"Loading {self.name}", _REMEDY)
        result, rest = np.empty(shape, self.dtype), tuple(slice(r.start, r.stop, r.step) for r in ranges[2:])
        for row, chain in enumerate(ranges[0]):
            result[row] = self.source.read(self.name, chain, ranges[1], rest)
        return result[tuple(slice(None) if isinstance(each, slice) else 0 for each in key)]


def dataset(source: Source, group: str) -> xr.Dataset:
    """The draws that every chain has reached, with the components that those draws have."""
    layout, draws = source.header.layout, min(source.counts)
    variables = {}
    for name, variable in layout.variables.items():
        if variable.group == group:
            values: Any
            if isinstance(source, MemoryStore):
                values = source.array(name)[:, :draws]
            else:
                values = indexing.MemoryCachedArray(indexing.LazilyIndexedArray(_LazyDraws(source, name)))
            variables[name] = xr.Variable(("chain", "draw", *variable.dims), values, dict(variable.attrs))
    sizes = {str(dim): size for each in variables.values() for dim, size in each.sizes.items()}
    coords = {
        dim: layout.coords[dim].rename(dim) if dim in layout.coords else np.arange(size) for dim, size in sizes.items()
    }
    whole = xr.Dataset(variables, coords)
    if group != "clusters" or draws == max(source.counts):
        return whole
    widths = widths_of(source, [range(draws)] * len(source.counts))
    return whole.isel({dim: slice(width) for dim, width in zip(layout.component_dims, widths, strict=True)})
