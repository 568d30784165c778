"""Where chains run: on this process's threads, or on the user's executor."""

import pickle
import threading
import time
from collections.abc import Mapping
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor, wait
from contextlib import suppress
from typing import Any, Protocol

import attrs
import numpy as np

from clic.engine.chain import Chain, State
from clic.engine.layout import make_layout
from clic.engine.runner import Runner, Segment
from clic.engine.start import rehearse, start
from clic.errors import ClicError
from clic.model.config import Model
from clic.model.plan import Plan, make_plan
from clic.plugin import Schedule, Table
from clic.run.interrupts import deferred_interrupt, deferring_until_sent
from clic.store.header import Settings

# What a worker needs in order to advance any chain of a run.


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


# The workers.

_DYING_SECONDS = 5.0  # the longest wait for a pool to notice that Ctrl-C has ended one of its processes


class Workers(Protocol):
    slots: int  # how many chains may be under way at once

    def submit(self, index: int, state: State | None) -> "Future[Any]":
        """Advance a chain, which is at `state`, for a moment. The result is a `Segment`, or None if stopped."""

    def close(self) -> None:
        """Ask what is under way to end soon, and do not wait for it."""

    def recover(self) -> None:
        """After Ctrl-C, leave the workers fit to be shut down."""


class OnThreads:
    """Chains take turns on the cores, so that all have got about as far whenever the run is cut short."""

    def __init__(self, job: Job, plan: Plan, cores: int, seconds: float) -> None:
        self.slots = min(cores, job.settings.chains)
        self._job, self._plan = job, plan
        self._threads_each, self._seconds = cores // self.slots, min(seconds, 0.3)
        self._pool, self._stop = ThreadPoolExecutor(self.slots, "clic"), threading.Event()
        self._runners: dict[int, Runner | None] = {}

    def submit(self, index: int, state: State | None) -> "Future[Any]":
        return self._pool.submit(self._advance, index, state)

    def _advance(self, index: int, state: State | None) -> Segment | None:
        if index not in self._runners:
            self._runners[index] = self._job.runner(self._plan, index, state, self._stop)
        if (runner := self._runners[index]) is None:
            return None
        with runner.chain.using_threads(self._threads_each):
            return runner.advance(self._job.settings.sweeps, self._seconds, self._stop)

    def close(self) -> None:
        self._stop.set()
        self._pool.shutdown(wait=False, cancel_futures=True)

    def recover(self) -> None:
        """Signals do not reach threads."""


def _advance_afresh(job: Job, index: int, state: State | None, seconds: float) -> Segment | None:
    """The task that an executor runs. It keeps nothing, so any worker can run it, or run it again."""
    with deferred_interrupt() as interrupted:  # A terminal's Ctrl-C reaches a pool's processes too.
        began = time.monotonic()
        if (runner := job.runner(make_plan(job.model, job.tables), index, state, interrupted)) is None:
            return None
        setting_up = time.monotonic() - began if state is not None else 0.0
        return runner.advance(job.settings.sweeps, max(seconds, min(10 * setting_up, 30.0)), interrupted)


_UNSENDABLE = (
    "The executor's processes cannot load the model ({}). Define a plugin at the top level of a module that they can "
    "import, or leave out executor=."
)


def _advance_pickled(job: bytes, *rest: Any) -> Segment | None:
    """A task that a process pool itself fails to unpickle breaks the pool, and does not say why."""
    try:
        loaded = pickle.loads(job)
    except (AttributeError, ImportError) as error:
        raise ClicError(_UNSENDABLE.format(error)) from None
    return _advance_afresh(loaded, *rest)


def _identity(job: Job) -> Job:
    return job


def _is_dask_client(executor: Any) -> bool:
    return hasattr(executor, "get_executor") and hasattr(executor, "scheduler_info")


def require_executor(executor: Any) -> None:
    if executor is not None and not (isinstance(executor, Executor) or _is_dask_client(executor)):
        raise ClicError(f"executor must be a concurrent.futures.Executor or a Dask client, not {executor!r}.")


class OnExecutor:
    """States and draws travel through the executor, so its workers need no shared disk."""

    def __init__(self, job: Job, executor: Any, seconds: float) -> None:
        self.slots, self._seconds = job.settings.chains, min(seconds, 1.0)
        self._job: Any = job
        if _is_dask_client(executor):
            # Sent once, and as a task: unlike scattered data, a task's result survives its worker's death.
            self._job = executor.submit(_identity, job, pure=False)
            executor = executor.get_executor(pure=False)
        elif isinstance(executor, ProcessPoolExecutor):
            try:
                self._job = pickle.dumps(job)
            except (AttributeError, TypeError, pickle.PicklingError) as error:
                raise ClicError(_UNSENDABLE.format(error)) from None
        self._executor = executor

    def submit(self, index: int, state: State | None) -> "Future[Any]":
        arguments = (self._job, index, state, self._seconds)
        if isinstance(self._executor, ProcessPoolExecutor):
            return self._executor.submit(deferring_until_sent, _advance_pickled, *arguments)
        return self._executor.submit(_advance_afresh, *arguments)

    def close(self) -> None:
        """The executor is the user's."""

    def recover(self) -> None:
        """An idle process that Ctrl-C ends can take the lock of its pool's queue with it.

        If the pool is shut down before it has noticed the death, it waits for ever for the other processes. A task
        that does nothing ends once the pool either works or knows that it is broken.
        """
        if isinstance(self._executor, ProcessPoolExecutor):
            with suppress(BrokenExecutor):
                wait([self._executor.submit(int)], _DYING_SECONDS)
