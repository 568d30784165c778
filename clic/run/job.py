"""What a worker needs in order to advance any chain of a run."""

import threading
from collections.abc import Mapping

import attrs
import numpy as np

from clic.engine.chain import Chain, State
from clic.engine.runner import Runner
from clic.engine.start import rehearse, start
from clic.engine.variables import make_layout
from clic.model.config import Model
from clic.model.plan import Plan
from clic.plugin import Schedule, Table
from clic.store.header import Settings


@attrs.frozen(eq=False)
class Job:
    """It can be pickled, and names no file."""

    model: Model
    tables: Mapping[str, Table]
    schedule: Schedule
    settings: Settings
    start: Mapping[int, np.ndarray]

    def runner(self, plan: Plan, index: int, state: State | None, stop: threading.Event | None = None) -> Runner | None:
        """Chain `index` at `state`, or at its start; None if `stop` came first."""
        chain = Chain(plan, self.schedule, self.settings.warmup, self.settings.thin)
        if state is not None:
            chain.restore(state)
        else:
            stream = np.random.SeedSequence(self.settings.seed, spawn_key=(index,))
            given = {v: labels if labels.ndim == 1 else labels[index] for v, labels in self.start.items()}
            if not start(chain, self.schedule, np.random.Generator(np.random.SFC64(stream)), given, stop):
                return None
        return Runner(chain, make_layout(plan))

    def rehearse(self, plan: Plan) -> None:
        rehearse(plan, self.schedule)
