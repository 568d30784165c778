"""Take a run from where it stands to its end, round by round, in memory or on disk."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any, Protocol

import attrs

from clic.defaults import rounds
from clic.defaults.pilots import Pilots
from clic.defaults.settle import settle
from clic.engine.runner import Segment
from clic.limits import usable_cores
from clic.model.plan import Plan
from clic.results.convergence import assess
from clic.run.driver import Driver
from clic.run.job import Job
from clic.run.progress import ProgressBar, announcing
from clic.run.workers import OnExecutor, OnThreads, Workers, require_executor
from clic.store.header import Header, Source
from clic.validation import as_integer, as_number


@attrs.frozen
class Resources:
    """How a run is carried out. None of it changes the draws."""

    executor: Any
    cores: int
    progress: bool
    checkpoint_seconds: float | None

    @classmethod
    def checked(cls, executor: Any, cores: Any, progress: Any, seconds: Any) -> "Resources":
        require_executor(executor)
        return cls(
            executor,
            usable_cores() if cores is None else as_integer(cores, "cores", most=4096),
            bool(progress),
            None if seconds is None else as_number(seconds, "checkpoint_seconds", positive=True),
        )

    def workers(self, job: Job, plan: Plan) -> Workers:
        seconds = self.checkpoint_seconds or float("inf")
        if self.executor is None:
            return OnThreads(job, plan, self.cores, seconds)
        return OnExecutor(job, self.executor, seconds)


class Store(Protocol):
    """Where a run's draws go."""

    header: Header
    counts: list[int]

    def append(self, chain: int, segment: Segment) -> None: ...

    def flush(self) -> None:
        """Make all that was appended safe."""

    def source(self) -> Source:
        """The run as of the last flush."""

    def retime(self, header: Header) -> None:
        """Go on under a longer warm-up or a larger thin, dropping the draws that `header` would not have kept."""

    def finish(self, header: Header) -> None:
        """All draws are there, and `header` is the last word on them."""


def settled(
    job: Job, plan: Plan, header: Header, resources: Resources, interrupted: threading.Event
) -> tuple[Job, Plan, Header]:
    """Make the choices that a pending run begins with. Ctrl-C raises KeyboardInterrupt."""
    most = header.budget.max_sweeps if header.budget else float("inf")
    with ThreadPoolExecutor(resources.cores, "clic") as pool, announcing(resources.progress) as show:
        plan, header = settle(Pilots(pool, interrupted, most, show), plan, header)
    return attrs.evolve(job, model=plan.model, start=header.start), plan, header


def conduct(job: Job, plan: Plan, store: Store, resources: Resources, interrupted: threading.Event) -> None:
    """Ctrl-C, whether it sets `interrupted` or raises, leaves `store` with the draws so far."""
    with suppress(KeyboardInterrupt), ProgressBar(resources.progress) as bar:
        while True:
            header, so_far = store.header, store.source()
            settings, states = header.settings, [so_far.state(chain) for chain in range(header.settings.chains)]
            bar.begin_round(header)
            workers = resources.workers(attrs.evolve(job, settings=settings), plan)
            try:
                Driver(workers, states, settings.sweeps, store.append).run(bar.show, interrupted)
            finally:
                store.flush()
            if min(store.counts) < settings.draws:
                return
            if header.open_ended:
                bar.judged(verdict := assess(store.source()))
                header = rounds.after_round(header, verdict)
            if not header.open_ended:
                return store.finish(header)
            if interrupted.is_set():
                return
            store.retime(header)
