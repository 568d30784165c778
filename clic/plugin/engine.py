"""What a schedule can ask of the engine. Each function works in compiled and in plain code.

`ChainState` lists the fields of `chain`.
"""

from clic.compiled.jit import spliced
from clic.engine.cells import group_cells, recount
from clic.engine.chunks import BLOCK, for_chunks
from clic.engine.kernels import likelihoods, refresh_parameters
from clic.engine.label_prior import concentration, contexts, log_label_prior, log_label_prior_if, predictive
from clic.engine.metropolis import accept
from clic.engine.restrictions import is_held, may_join
from clic.engine.state import ChainState
from clic.engine.summaries import Summaries, collapsed_likelihoods, move_entity, summarize
from clic.engine.sweep import run_step
from clic.engine.trial import (
    BACKUP,
    BACKUPS,
    SHELF,
    component_densities,
    draw_trial,
    held_out_densities,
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
    "BACKUP",
    "BACKUPS",
    "BLOCK",
    "SHELF",
    "ChainState",
    "Move",
    "Summaries",
    "accept",
    "collapsed_likelihoods",
    "component_densities",
    "concentration",
    "contexts",
    "draw_trial",
    "for_chunks",
    "group_cells",
    "held_out_densities",
    "is_held",
    "keep_trial",
    "likelihoods",
    "load_trial",
    "log_label_prior",
    "log_label_prior_if",
    "may_join",
    "move_entity",
    "predictive",
    "read_trial",
    "recount",
    "refresh_parameters",
    "run_step",
    "spliced",
    "summarize",
    "trial_densities",
    "trial_evidence",
    "trial_prior",
    "write_trial",
]
