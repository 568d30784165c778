"""What a schedule can ask of the engine. Each function works in compiled and in plain code.

A schedule reads these fields of `chain`, and may write the first two:

    labels       (view, entity) int32
    weights      (view, at least components[v]): q_v
    components   (view): how many components exist now
    rho          a positive number, or infinity
    shape        (view): gamma_v / L_v, or 0 in an untruncated view
    floor        (view): moves between components leave those with less weight than this alone
    entities     0 .. n - 1, to slice rows from
    n_cells, cell_labels (view, cell), cell_counts (cell), cell_of (entity): the occupied cells

The cells describe the labels as they were when the step began, or at the last `recount`. A step that
leaves them up to date may end with `chain.counted = True`, which spares the engine's own recount.
"""

from clic.compiled.jit import spliced
from clic.engine.cells import contexts, recount
from clic.engine.chunks import BLOCK, for_chunks
from clic.engine.kernels import likelihoods, refresh_parameters
from clic.engine.label_prior import log_label_prior, log_label_prior_if
from clic.engine.metropolis import accept
from clic.engine.sweep import run_step
from clic.engine.trial import (
    SHELF,
    component_densities,
    draw_trial,
    keep_trial,
    load_trial,
    read_trial,
    trial_densities,
    trial_evidence,
    trial_prior,
    write_trial,
)
from clic.plugin.schedule import Move

__all__ = [
    "BLOCK",
    "SHELF",
    "Move",
    "accept",
    "component_densities",
    "contexts",
    "draw_trial",
    "for_chunks",
    "keep_trial",
    "likelihoods",
    "load_trial",
    "log_label_prior",
    "log_label_prior_if",
    "read_trial",
    "recount",
    "refresh_parameters",
    "run_step",
    "spliced",
    "trial_densities",
    "trial_evidence",
    "trial_prior",
    "write_trial",
]
