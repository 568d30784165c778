"""AnnData and MuData, as objects or as files. A modality is a table, with its layers, obsm and obs beside it."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from clic import limits
from clic.errors import ClicError, describe_os_error, import_extra, warn
from clic.tables.doubts import attach
from clic.tables.frames import Source, from_matrix, from_table, in_pandas
from clic.tables.ids import check_size, suggest_column
from clic.tables.sparse import Matrix, is_sparse, sound, sparse_columns, unique_names

OBS = "obs"
_READERS = {".h5ad": ("anndata", "read_h5ad"), ".h5mu": ("mudata", "read_h5mu")}


def is_container(value: Any) -> bool:
    """Whether it is an AnnData or a MuData, told without importing either library."""
    return all(hasattr(type(value), name) for name in ("obs_names", "var_names", "obsm"))


def is_container_file(path: Any) -> bool:
    return isinstance(path, str | os.PathLike) and Path(path).suffix.lower() in _READERS


def modalities_of(container: Any) -> dict[str, Any]:
    """Empty for an AnnData."""
    return dict(getattr(container, "mod", {}))


@contextmanager
def _reading(file: Path) -> Iterator[Any]:
    """The library's function for this file; what goes wrong with it becomes a `ClicError`."""
    library, function = _READERS[file.suffix.lower()]
    read = getattr(import_extra(library, "omics", f"Reading {file}"), function)
    try:
        file.open("rb").close()
    except OSError as error:
        raise describe_os_error("read", file, error) from None
    try:
        with warnings.catch_warnings(action="ignore"):  # Of the library's plans, and of names that we check too.
            yield read
    except (ClicError, MemoryError):
        raise
    except Exception as error:  # The libraries raise whatever a foreign or damaged file leads them to.
        raise ClicError(f"{file} is damaged, or is not a file that {library} wrote ({error}).") from error


def read_container(path: str | os.PathLike[str]) -> Any:
    file = Path(os.path.expanduser(path))
    with _reading(file) as read:
        limits.require_memory(_unpacked_bytes(file), f"Reading {file}", "Open it backed, and pass a subset of it.")
        return read(file)


def _unpacked_bytes(file: Path) -> int:
    import h5py

    sizes: list[int] = []
    with h5py.File(file, "r") as stored:
        stored.visititems(lambda _, item: sizes.append(getattr(item, "nbytes", 0)))
    return sum(sizes)


def modalities(path: str | os.PathLike[str]) -> list[str]:
    """The names of a file's modalities, without reading them. An .h5ad file has none."""
    with _reading(file := Path(os.path.expanduser(path))):
        import h5py

        with h5py.File(file, "r") as stored:
            found = stored.get("mod")
            return [] if found is None else [str(name) for name in found.attrs.get("mod-order", list(found))]


def container_frame(path: str | os.PathLike[str]) -> pd.DataFrame:
    """X of an .h5ad file, for `read_table`. Sparse values give sparse columns."""
    container = read_container(path)
    if names := list(modalities_of(container)):
        raise ClicError(f"{path} holds the modalities {names}, not one table. Pass its path to clic.sample.")
    if container.X is None:
        raise ClicError(f"{path} has no X. Pass its path to clic.sample, and name a layer or an entry of obsm.")
    columns, notes = unique_names(container.var_names, str(path))
    for note in notes:
        warn(note)
    make, values = (
        (sparse_columns, sound(container.X, str(path))) if is_sparse(container.X) else (pd.DataFrame, container.X)
    )
    attach(frame := make(values, container.obs_names, columns), notes=notes)
    return frame


def from_container(container: Any, name: str, id: str | None) -> dict[str, Source]:
    """An AnnData is the table `name`. A MuData is a table of its own obs and obsm, and one for each modality."""
    given, own = obs_column(container, id), modalities_of(container)
    index = container.obs_names if given is None else given
    if not own:
        return {name: _from_anndata(container, index, f"table {name!r}" if name else "the AnnData")}
    layers = _annotations(container, index, skip=own)  # obsm has a mask for each modality.
    sources = {name if name not in own else f"{name}.obs": Source(pd.DataFrame(index=index), {}, layers, (*layers,))}
    for key, modality in own.items():
        ids = modality.obs_names
        if index is not container.obs_names and container.obs_names.is_unique:
            places = container.obs_names.get_indexer(ids)
            if (places < 0).any():
                raise ClicError(f"Modality {key!r} has cells that its MuData lacks. Call update() on the MuData.")
            ids = index[places]
        sources[key] = _from_anndata(modality, ids, f"modality {key!r}")
    return sources


def obs_column(container: Any, name: Any) -> pd.Index | None:
    """A column of obs, or as in "rna:batch" of a modality's, which mudata copies into its own only before 0.4."""
    if name in container.obs.columns:
        return pd.Index(in_pandas(container.obs)[name], name=name)
    key, _, column = str(name).partition(":")
    modality = modalities_of(container).get(key)
    if modality is None or column not in modality.obs.columns or not modality.obs_names.is_unique:
        return None
    return pd.Index(in_pandas(modality.obs)[column].reindex(container.obs_names), name=name)


def require_id(container: Any, id: str | None) -> None:
    if id not in (None, container.obs_names.name) and obs_column(container, id) is None:
        known = [str(name) for name in container.obs.columns]
        raise ClicError(f"There is no id column {id!r} in obs. {suggest_column(str(id), known)}")


def _from_anndata(data: Any, index: pd.Index, title: str) -> Source:
    check_size(data.shape, title)
    genes, notes = unique_names(data.var_names, title)
    annotations, main = _annotations(data, index), Matrix(lambda: data.X, index, genes)
    layers = {str(key): Matrix(partial(data.layers.__getitem__, key), index, genes) for key in data.layers if key}
    if data.raw is not None:
        layers.setdefault("raw", Matrix(lambda: data.raw.X, index, unique_names(data.raw.var_names, title)[0]))
    # A layer and an entry of obsm may have one name.
    annotations = {f"obsm.{key}" if key in layers else key: sheet for key, sheet in annotations.items()}
    return Source(main, {}, {"X": main} | layers | annotations, (*annotations,), notes)


def _annotations(data: Any, index: pd.Index, skip: Any = ()) -> dict[str, pd.DataFrame | Matrix]:
    """obs, and the entries of obsm that are tables or matrices."""
    found: dict[str, pd.DataFrame | Matrix] = {}
    for key, value in [(OBS, data.obs), *data.obsm.items()]:
        if isinstance(value := in_pandas(value), pd.DataFrame):
            found.setdefault(key, from_table(pd.DataFrame(value), None, None).frame.set_axis(index))
        elif key not in skip and len(getattr(value, "shape", ())) in (1, 2):
            matrix = from_matrix(key, value if value.ndim == 2 else np.asarray(value)[:, None])
            found.setdefault(key, matrix.set_axis(index))
    return found
