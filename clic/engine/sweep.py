"""The sweep, and the loop that runs many without returning to Python."""

import numpy as np
from numpy.random import Generator

from clic.compiled.jit import compiled
from clic.compiled.raw import call
from clic.engine.cells import recount
from clic.engine.kernels import refresh_parameters
from clic.engine.record import has_room, record
from clic.engine.weights import draw_weights
from clic.plugin.kernel import Fields


@compiled
def run_step(chain: Fields, schedule: np.ndarray, rng: Generator) -> None:
    """Run one schedule of a list that `Schedule.prepare` returned, and recount the cells."""
    chain.counted = False
    call(schedule[0], chain, schedule[1], rng)
    if not chain.counted:
        recount(chain)
    chain.counted = False
    for view in range(len(chain.fresh)):
        chain.fresh[view] = False


@compiled
def run_sweeps(chain: Fields, draws: Fields, until: int, rng: Generator) -> None:
    """Sweep until `chain.sweeps` is `until`, or a draw is due that has more components than `draws` holds."""
    while True:
        if chain.draw_due:
            if not has_room(chain, draws):
                return
            record(chain, draws)
            chain.draw_due = False
        if chain.sweeps >= until:
            return
        if chain.sweeps >= 0:  # A chain starts below 0, to fit weights and parameters to its first labels.
            run_step(chain, chain.schedule, rng)
        draw_weights(chain, rng)
        for view in range(len(chain.fresh)):
            chain.fresh[view] = False
            refresh_parameters(chain, view, rng)
        chain.sweeps += 1
        chain.draw_due = chain.sweeps > chain.warmup and (chain.sweeps - chain.warmup) % chain.thin == 0
