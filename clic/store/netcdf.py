"""The stored fit: one NetCDF4 file, always written whole."""

import errno
import json
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import attrs
import netCDF4
import numpy as np
import pandas as pd

from clic.engine.layout import Layout, Variable
from clic.errors import ClicError, describe_os_error
from clic.limits import explaining_memory, format_bytes
from clic.store import coding
from clic.store.files import replacing
from clic.store.handles import HDF5, Handle, library_lock, locate, opened
from clic.store.header import Budget, Header, Settings, Source, as_slice, blocks
from clic.store.seal import append_seal
from clic.store.system import plainly_named

FORMAT_VERSION = 3
_GROUPS = ("posterior", "clusters", "sample_stats")
_AS_JSON = (
    "model",
    "chosen_model",
    "schedule",
    "descriptions",
    "approximate",
    "notes",
    "versions",
    "streams",
    "resumable",
    "input_name",
    "pending",
    "choice",
    "cluster_names",
)
_CLASSIC = b"CDF"
_LARGE_BYTES = 4_000_000  # A larger variable is checked as it is read, not when the file is opened.


def on_disk(name: str, dtype: Any, widths: np.ndarray) -> np.dtype:
    """Labels, which are most of a file, take one byte when they can."""
    return np.dtype("int8" if name == "labels" and widths.max() < 128 else dtype)


def write(path: Path, source: Source, draws: int, *, states: bool) -> None:
    """Write the first `draws` draws of every chain, and the chains' states if they stand there."""
    with replacing(path) as partial:
        partial.touch()  # netCDF4 reports every failure to create a file as a lack of permission.
        try:
            with library_lock(), plainly_named(partial, writing=True) as plain, netCDF4.Dataset(plain, "w") as file:
                file.set_fill_off()
                _write_header(file, source.header)
                for name in _GROUPS:
                    _write_group(file.createGroup(name), source, draws)
                _write_states(file.createGroup("state"), source, states)
        except RuntimeError as error:
            free = format_bytes(shutil.disk_usage(path.parent).free)
            raise OSError(f"{error}; the disk may be full ({free} free)") from error
        append_seal(partial, _large_draws(partial, source.header.layout))


def _large_draws(path: Path, layout: Layout) -> dict[str, list[int]]:
    """Where in the file they lie. It must be closed: on Windows, HDF5's lock bars a second handle."""
    names = {f"{variable.group}/{name}" for name, variable in layout.variables.items()}
    with library_lock(), open(path, "rb") as raw:
        arrays = locate(raw) if path.stat().st_size > _LARGE_BYTES else {}
    return {
        name: [start, stop]
        for name, (start, stop, *_) in arrays.items()
        if name in names and stop - start > _LARGE_BYTES
    }


def _write_header(file: Any, header: Header) -> None:
    file.setncatts({"inference_library": "clic", "format_version": FORMAT_VERSION, "run_id": header.run_id})
    file.setncatts({name: json.dumps(getattr(header, name)) for name in _AS_JSON})
    file.setncatts({"settings": json.dumps(attrs.asdict(header.settings)), "seed": str(header.settings.seed)})
    file.budget = json.dumps(header.budget and attrs.asdict(header.budget))
    file.component_dims = json.dumps(header.layout.component_dims)
    observed = file.createGroup("observed_data")
    coding.write_index(observed, "entity", header.layout.coords["entity"])
    coding.write_tables(observed, header.tables)


def _write_group(group: Any, source: Source, draws: int) -> None:
    layout, chains = source.header.layout, len(source.counts)
    sizes = {"chain": chains, "draw": draws} | dict(zip(layout.component_dims, source.widths, strict=True))
    for name, variable in layout.variables.items():
        if variable.group != group.name:
            continue
        dims = ("chain", "draw", *variable.dims)
        for dim in dims:
            if dim not in group.dimensions:
                coding.write_index(group, dim, pd.RangeIndex(sizes[dim]) if dim in sizes else layout.coords[dim])
        stored = group.createVariable(name, on_disk(name, variable.dtype, source.widths), dims)
        stored.setncatts(dict(variable.attrs))
        for chain in range(chains):
            for block in blocks(source, name, range(draws)):
                stored[chain, as_slice(block)] = source.read(name, chain, block).astype(stored.dtype, copy=False)


def _write_states(group: Any, source: Source, states: bool) -> None:
    def put(name: str, array: np.ndarray) -> None:
        group.createDimension(f"{name}_item", array.size)
        variable = group.createVariable(name, array.dtype, (f"{name}_item",))
        variable.setncattr("array_shape", json.dumps(array.shape))
        variable[: array.size] = array.ravel()

    for v, labels in source.header.start.items():
        put(f"start_{v}", labels)
    for chain in range(len(source.counts) if states else 0):
        for key, array in (source.state(chain) or {}).items():
            put(f"chain{chain}_{key}", array)


@contextmanager
def reading(path: Path) -> Iterator[Handle]:
    """The open file, once it is known to be ours and of a version that we can read."""
    with library_lock(), explaining_memory(f"Reading {path}", "Allow this process more memory."):
        try:
            with open(path, "rb") as raw:
                start = raw.read(len(HDF5))
        except OSError as error:
            raise describe_os_error("open", path, error) from None
        if not (HDF5.startswith(start) or start.startswith(_CLASSIC)):
            raise ClicError(f"{path} is not a NetCDF file, and so not a CLIC fit.")
        try:
            with opened(path) as handle:
                handle.file.set_auto_maskandscale(False)
                _require_ours(path, handle.file)
                yield handle
        except (OSError, RuntimeError, AttributeError, IndexError, KeyError, ValueError) as error:
            if getattr(error, "errno", None) == errno.ENOMEM or "Memory allocation" in str(error):
                raise MemoryError from error
            raise ClicError(f"{path} is truncated or damaged ({error}). If it is a copy, copy it again.") from error


def _require_ours(path: Path, file: Any) -> None:
    about = {name: file.getncattr(name) for name in {"inference_library", "format_version"} & set(file.ncattrs())}
    if about.get("inference_library") != "clic" or "format_version" not in about:
        raise ClicError(f"{path} is a foreign NetCDF file, not a CLIC fit. xarray.open_datatree may read it.")
    if int(about["format_version"]) > FORMAT_VERSION:
        raise ClicError(
            f"{path} has the newer format version {about['format_version']}, and this CLIC reads up to "
            f"{FORMAT_VERSION}. Upgrade clic-multiview."
        )


def read_header(file: Any) -> Header:
    component_dims, variables = tuple(json.loads(file.component_dims)), {}
    coords: dict[str, pd.Index] = {}
    for group in (file[name] for name in _GROUPS):
        for name, stored in group.variables.items():
            if name not in group.dimensions:
                own = {key: np.asarray(value).item() for key, value in stored.__dict__.items()}
                dtype = "int16" if name == "labels" else stored.dtype.name
                variables[name] = Variable(group.name, stored.dimensions[2:], dtype, own)
            elif name not in ("chain", "draw", *component_dims, *coords):
                coords[name] = coding.read_index(stored)
    about = {name: json.loads(text) for name, text in file.__dict__.items() if name in (*_AS_JSON, "budget")}
    budget = about.pop("budget", None)
    return Header(
        run_id=file.run_id,
        settings=Settings(**json.loads(file.settings)),
        layout=Layout(variables, coords, component_dims),
        tables=coding.read_tables(file["observed_data"], list(coords["view"]), coords["entity"]),
        start={int(v): labels for v, labels in read_arrays(file, "start_").items()},
        budget=budget and Budget(**budget | {"grows": tuple(budget["grows"])}),
        **about,
    )


def read_arrays(file: Any, prefix: str) -> dict[str, np.ndarray]:
    return {
        name.removeprefix(prefix): variable[:].reshape(json.loads(variable.array_shape))
        for name, variable in file["state"].variables.items()
        if name.startswith(prefix)
    }
