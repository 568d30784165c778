"""Take a run from where it stands to its end, round by round, in memory or on disk."""

import threading
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import suppress
from typing import Any, Protocol

import attrs

from clic.defaults import rounds
from clic.defaults.pilots import Pilots
from clic.defaults.settle import settle
from clic.engine.chain import State
from clic.engine.runner import Segment
from clic.errors import ClicError
from clic.limits import usable_cores
from clic.model.plan import Plan
from clic.model.serialize import decode
from clic.results.convergence import assess
from clic.run import request
from clic.run.interrupts import deferred_interrupt
from clic.run.progress import ProgressBar, announcing
from clic.run.workers import Job, OnExecutor, OnThreads, Workers, require_executor
from clic.store.header import Header, Source, is_finished
from clic.store.memory import MemoryStore
from clic.validation import as_integer, as_number

# Keep the workers busy and the store fed, until the round is done or the user has had enough.

_GRACE_SECONDS = 0.7  # for stretches under way when the run ends early


class Driver:
    """Runs the chains from `states` (None: from the start) until each has made `until` sweeps."""

    def __init__(
        self, workers: Workers, states: list[State | None], until: int, store: Callable[[int, Segment], None]
    ) -> None:
        self._workers, self._states, self._until, self._store = workers, states, until, store
        self._running: dict[Future[Any], int] = {}

    @property
    def sweeps(self) -> list[int]:
        return [-1 if state is None else int(state["sweeps"]) for state in self._states]

    def run(self, show: Callable[[list[int]], None], interrupted: threading.Event) -> None:
        """Returns early once `interrupted` is set. Whatever happens, all that the chains have handed back is stored."""
        try:
            self._work(show, interrupted)
            self._workers.close()
            self._salvage(wait(self._running, _GRACE_SECONDS).done)
            if interrupted.is_set():
                self._workers.recover()
        finally:
            self._workers.close()
            for future in self._running:
                with suppress(Exception):  # The same Ctrl-C may have ended the cluster.
                    future.cancel()

    def _work(self, show: Callable[[list[int]], None], interrupted: threading.Event) -> None:
        try:
            self._submit()
            while self._running and not interrupted.is_set():
                self._collect(wait(self._running, 0.1, FIRST_COMPLETED).done, interrupted)
                show(self.sweeps)
        except Exception as error:
            lost = isinstance(error, BrokenExecutor | CancelledError) or type(error).__name__ == "KilledWorker"
            # A terminal's Ctrl-C reaches the workers too, and the death of one may be noticed first.
            if lost and not interrupted.wait(0.2):
                raise ClicError(f"The executor lost its workers ({type(error).__name__}: {error}).") from error
            if isinstance(error, ClicError) or not interrupted.is_set():
                raise

    def _submit(self) -> None:
        sweeps, busy = self.sweeps, set(self._running.values())
        waiting = sorted((done, index) for index, done in enumerate(sweeps) if done < self._until and index not in busy)
        for _, index in waiting[: self._workers.slots - len(busy)]:
            self._running[self._workers.submit(index, self._states[index])] = index

    def _collect(self, done: "set[Future[Any]]", interrupted: threading.Event) -> None:
        arrived = []
        try:
            for future in sorted(done, key=_failed):
                index = self._running.pop(future)
                if interrupted.is_set() and _failed(future):  # A worker's own KeyboardInterrupt is no second Ctrl-C.
                    continue
                if segment := future.result():
                    self._states[index] = segment.state
                    arrived.append((index, segment))
            if not interrupted.is_set():
                self._submit()  # Before storing, so that the cores do not wait for the disk.
        finally:
            for index, segment in arrived:
                self._store(index, segment)

    def _salvage(self, done: "set[Future[Any]]") -> None:
        for future in done:
            index = self._running.pop(future)
            if not _failed(future) and (segment := future.result()):
                self._store(index, segment)


def _failed(future: "Future[Any]") -> bool:
    return future.cancelled() or future.exception() is not None


# The rounds.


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


# Run a fit's model again on some of its entities, for cross-validation.


def refit(header: Header, plan: Plan, cores: int | None = None) -> MemoryStore:
    """With the schedule, lengths and seed of `header`. Ctrl-C stops it: part of a fold is of no use."""
    old, schedule = header.settings, decode(header.schedule)
    lengths = rounds.Lengths.checked(old.draws, old.warmup, old.thin, None)
    new = request.make_header(plan.model, plan, schedule, lengths, old.chains, old.seed, {}, header.input_name or "")
    request.require_room(new, plan, in_memory=True)
    job, resources = (
        Job(plan.model, plan.tables, schedule, new.settings, {}),
        Resources.checked(None, cores, False, None),
    )
    with deferred_interrupt() as interrupted:
        if new.pending:
            job, plan, new = settled(job, plan, new, resources, interrupted)
        conduct(job, plan, store := MemoryStore(new), resources, interrupted)
    if not is_finished(store):
        raise KeyboardInterrupt
    return store
