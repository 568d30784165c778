"""A fit's clusters, written into an AnnData or a MuData where scanpy and muon look for them."""

from typing import Any

import numpy as np
import pandas as pd

from clic.answers.base import Answers
from clic.errors import ClicError, warn
from clic.plugin import Loss
from clic.tables.cells import spell
from clic.tables.containers import is_container, modalities_of


def annotate(fit: Answers, container: Any, key: str, loss: Loss | str) -> None:
    """Nothing is written until all is computed, so an error leaves `container` as it was."""
    if not is_container(container):
        raise ClicError(
            f"annotate writes into an AnnData or a MuData, not a {type(container).__name__}. For a frame, use "
            "fit.partition(view) and fit.membership(view)."
        )
    if not isinstance(key, str) or not key:
        raise ClicError(f"key must be text, such as 'clic', not {key!r}.")
    rows = _rows(fit._entities, container)
    if (absent := int((rows < 0).sum())) > 0:
        warn(f"{absent:,} of the {len(rows):,} cells were not in the fit, and get no label. predict can place them.")
    results = {
        f"{key}_{view}".replace("/", "_"): (fit._estimate(view, loss), fit.membership(view, loss)) for view in fit.views
    }
    targets = [(container, rows)]
    for modality in modalities_of(container).values():
        targets.append((modality, np.append(rows, -1)[container.obs_names.get_indexer(modality.obs_names)]))
    for target, places in targets:
        for name, (labels, membership) in results.items():
            clusters = [str(cluster) for cluster in membership.columns]
            target.obs[name] = pd.Categorical.from_codes(np.append(labels, -1)[places], clusters)
            target.obsm[f"{name}_membership"] = np.vstack([membership, np.full(membership.shape[1], np.nan)])[places]
            target.uns.pop(f"{name}_colors", None)  # scanpy's, for clusters that are gone
    container.uns[key] = {"params": {"views": list(fit.views), "kernels": list(fit.kernels.values())}}


def _rows(entities: pd.Index, container: Any) -> np.ndarray:
    """Each cell's place among the fit's entities, or -1. A fit made with `id` is matched by that column of obs."""
    ids = container.obs[entities.name] if entities.name in container.obs.columns else container.obs_names
    cells = pd.Index([spell(each) for each in ids.tolist()])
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
