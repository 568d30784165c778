"""Give some entities other labels on trial, with fresh parameters for every component that they leave or enter."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from clic.plugin import compiled
from clic.plugin.engine import (
    BACKUP,
    BACKUPS,
    ChainState,
    draw_trial,
    keep_trial,
    load_trial,
    log_label_prior,
    log_label_prior_if,
    trial_evidence,
)
from clic_plugins.schedules.choices import collect, labels_of, set_labels


class Undo(NamedTuple):
    rows: np.ndarray
    labels: np.ndarray  # (view, row), as they were
    touched: np.ndarray  # (view, j), the component that backup j holds, or -1


@compiled
def _touch(touched: np.ndarray, label: int) -> bool:
    """Add a label to a list that ends with -1; False if it is full."""
    for j in range(len(touched)):
        if touched[j] == label or touched[j] < 0:
            touched[j] = label
            return True
    return False


@compiled
def try_labels(chain: ChainState, rows: np.ndarray, labels: np.ndarray, rng: Generator) -> tuple[float, Undo]:
    """Set (view, row) `labels`, but not the cells. Returns the log ratio of posterior over the parameters' proposal.

    The ratio is -inf if a view has more components to redraw than backups, as it then is for the reverse move too.
    """
    present, touched = labels_of(chain, rows), np.full((len(labels), BACKUPS), -1)
    for v in range(len(labels)):
        for i in range(len(rows)):
            if present[v, i] != labels[v, i] and not (
                _touch(touched[v], present[v, i]) and _touch(touched[v], labels[v, i])
            ):
                return -np.inf, Undo(rows, present, touched[:0])
    ratio, scratch = (
        log_label_prior_if(chain, rows, labels) - log_label_prior(chain),
        np.empty(len(chain.entities) + 1, np.int32),
    )
    for proposed in range(2):
        for v in range(len(labels)):
            for j in range(BACKUPS):
                k = touched[v, j]
                if k < 0:
                    break
                members = collect(chain.labels[v], k, k, scratch)
                if proposed:
                    draw_trial(chain, v, members, 0, rng)
                else:
                    load_trial(chain, v, k, 0)
                keep_trial(chain, v, k if proposed else BACKUP - j, 0)
                if len(members):
                    ratio += (2 * proposed - 1) * trial_evidence(chain, v, members, 0)
        set_labels(chain, rows, labels)
    return ratio, Undo(rows, present, touched)


@compiled
def take_back(chain: ChainState, undo: Undo) -> None:
    set_labels(chain, undo.rows, undo.labels)
    for v in range(len(undo.touched)):
        for j in range(BACKUPS):
            if undo.touched[v, j] >= 0:
                load_trial(chain, v, BACKUP - j, 0)
                keep_trial(chain, v, undo.touched[v, j], 0)
