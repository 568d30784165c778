"""A fit's clusters, written into an AnnData or a MuData where scanpy and muon look for them."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from clic.answers.base import Answers
from clic.errors import ClicError, warn
from clic.plugin import Loss
from clic.tables.cells import spell
from clic.tables.containers import is_container, modalities_of, obs_column
from clic.validation import as_names

_UNSTORABLE = re.compile(r"[/\\\0-\x1f]")  # in the keys of HDF5 or zarr


def annotate(fit: Answers, container: Any, key: str, loss: Loss | str, views: str | Sequence[str] | None) -> None:
    """Nothing is written until all is computed, so an error leaves `container` as it was."""
    if not is_container(container):
        raise ClicError(
            f"annotate writes into an AnnData or a MuData, not a {type(container).__name__}. For a frame, use "
            "fit.partition(view) and fit.membership(view)."
        )
    if not isinstance(key, str) or not key:
        raise ClicError(f"key must be text, such as 'clic', not {key!r}.")
    rows = _rows(fit._entities, container)
    targets = list(_targets(container, rows))
    if (absent := int((rows < 0).sum())) > 0:
        warn(f"{absent:,} of the {len(rows):,} cells were not in the fit, and get no label. predict can place them.")
    names = _names(key, fit._shown() if views is None else as_names(views, "views"))
    results = {names[view]: (fit._estimate(view, loss), fit.membership(view, loss)) for view in names}
    for target, places in targets:
        for name, (labels, membership) in results.items():
            clusters = [str(cluster) for cluster in membership.columns]
            target.obs[name] = pd.Categorical.from_codes(np.append(labels, -1)[places], clusters)
            target.obsm[f"{name}_membership"] = np.vstack([membership, np.full(membership.shape[1], np.nan)])[places]
            target.uns.pop(f"{name}_colors", None)  # scanpy's, for clusters that are gone
    about = {"views": list(fit.views), "kernels": list(fit.kernels.values()), "columns": list(results)}
    container.uns[_UNSTORABLE.sub("_", key)] = {"params": about}


def _names(key: str, views: Sequence[str]) -> dict[str, str]:
    """A column for each view. They differ in more than case, since zarr makes folders of them."""
    names, taken = {view: _UNSTORABLE.sub("_", f"{key}_{view}") for view in views}, dict[str, str]()
    for view, name in names.items():
        if (other := taken.setdefault(name.casefold(), view)) != view:
            raise ClicError(
                f"The views {other!r} and {view!r} would share the column {name!r}. Annotate them apart, each with its "
                f"own key, as in views={view!r}, key={key + '2'!r}."
            )
    return names


def _targets(container: Any, rows: np.ndarray) -> Iterator[tuple[Any, np.ndarray]]:
    """The container and its modalities, each with its cells' places in the fit."""
    kind, modalities = type(container).__name__, modalities_of(container)
    if not isinstance(container.obs, pd.DataFrame):
        raise ClicError(f"This {kind} is read lazily, so annotate cannot change it. Annotate its to_memory().")
    if container.is_view and (modalities or container.isbacked):
        copy = "to_memory()" if container.isbacked and not modalities else "copy()"
        raise ClicError(f"This {kind} is a view of another, and cannot be changed. Annotate the whole, or its {copy}.")
    yield container, rows
    for name, modality in modalities.items():
        if not container.obs_names.is_unique or not modality.obs_names.isin(container.obs_names).all():
            raise ClicError(
                f"The cells of modality {name!r} cannot be matched with its MuData's. Make their names unique, and "
                "call update() on the MuData."
            )
        yield from _targets(modality, rows[container.obs_names.get_indexer(modality.obs_names)])


def _rows(entities: pd.Index, container: Any) -> np.ndarray:
    """Each cell's place among the fit's entities, or -1. A fit made with `id` is matched by that column of obs."""
    ids = obs_column(container, entities.name)
    cells = pd.Index([spell(each) for each in (container.obs_names if ids is None else ids).tolist()])
    if not cells.is_unique:
        raise ClicError(
            f"The cell {cells[cells.duplicated()][0]!r} occurs twice. Make the names unique, as "
            "obs_names_make_unique() does."
        )
    known = pd.Index([spell(each) for each in entities.tolist()])
    if ((rows := known.get_indexer(cells)) < 0).all():
        raise ClicError(
            f"None of these cells is in the fit: theirs begin {cells[:3].tolist()}, and the fit's "
            f"{known[:3].tolist()}. Fit the container itself, or a frame that has its obs_names as the index."
        )
    return rows
