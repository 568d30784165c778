"""The sweep, and the loop that runs many without returning to Python."""

import numpy as np
from numpy.random import Generator

from clic.compiled.jit import compiled
from clic.compiled.links import method_of
from clic.compiled.raw import call
from clic.engine.cells import recount
from clic.engine.kernels import refresh_parameters
from clic.engine.record import has_room, record
from clic.engine.restrictions import draw_order, require_restrictions
from clic.engine.state import ChainState
from clic.engine.weights import draw_weights
from clic.plugin.kernel import Fields


@compiled
def run_step(chain: ChainState, schedule: np.ndarray, rng: Generator) -> None:
    """Run one schedule of a list that `Schedule.prepare` returned, and recount the cells."""
    chain.counted = False
    step = method_of(schedule)
    call(step.function, chain, step.data, rng)
    if not chain.counted:
        recount(chain)
    chain.counted = False
    for view in range(len(chain.fresh)):
        chain.fresh[view] = False


@compiled
def run_sweeps(chain: ChainState, draws: Fields, until: int, rng: Generator) -> None:
    """Sweep until `chain.sweeps` is `until`, or a draw is due that has more components than `draws` holds."""
    while True:
        if chain.draw_due:
            if not has_room(chain, draws):
                return
            record(chain, draws)
            chain.draw_due = False
        if chain.settling == 0:
            if chain.sweeps >= until:
                return
            draw_order(chain, rng)
            run_step(chain, chain.schedule, rng)
            require_restrictions(chain)
        draw_weights(chain, rng)
        for view in range(len(chain.fresh)):
            chain.fresh[view] = False
            refresh_parameters(chain, view, rng)
        if chain.settling > 0:
            chain.settling -= 1
            continue
        chain.sweeps += 1
        chain.draw_due = chain.sweeps > chain.warmup and (chain.sweeps - chain.warmup) % chain.thin == 0
