"""Keep the workers busy and the store fed, until the run is done or the user has had enough."""

import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import contextmanager
from typing import Any

from clic.engine.chain import State
from clic.engine.runner import Segment
from clic.run.workers import Workers

_GRACE_SECONDS = 0.7  # for stretches under way when the run ends early


@contextmanager
def _deferred_interrupt() -> Iterator[threading.Event]:
    """Ctrl-C sets the event instead of raising in the middle of a write. A second one raises."""
    interrupted = threading.Event()

    def handle(*_: Any) -> None:
        if interrupted.is_set():
            raise KeyboardInterrupt
        interrupted.set()

    main = threading.current_thread() is threading.main_thread()
    if not (main and signal.getsignal(signal.SIGINT) is signal.default_int_handler):
        yield interrupted
        return
    signal.signal(signal.SIGINT, handle)
    try:
        yield interrupted
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)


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

    def run(self, show: Callable[[list[int]], None]) -> None:
        """Returns early on Ctrl-C. Whatever happens, all that the chains have handed back is stored."""
        with _deferred_interrupt() as interrupted:
            try:
                self._submit()
                while self._running and not interrupted.is_set():
                    self._collect(wait(self._running, 0.1, FIRST_COMPLETED).done, go_on=True)
                    show(self.sweeps)
                self._workers.close()
                self._collect(wait(self._running, _GRACE_SECONDS).done, go_on=False)
            except KeyboardInterrupt:  # A second one, a worker's, or one from the user's own handler.
                pass
            finally:
                self._workers.close()
                for future in self._running:
                    future.cancel()

    def _submit(self) -> None:
        sweeps, busy = self.sweeps, set(self._running.values())
        waiting = sorted((done, index) for index, done in enumerate(sweeps) if done < self._until and index not in busy)
        for _, index in waiting[: self._workers.slots - len(busy)]:
            self._running[self._workers.submit(index, self._states[index])] = index

    def _collect(self, done: "set[Future[Any]]", go_on: bool) -> None:
        arrived = []
        try:
            for future in sorted(done, key=lambda each: each.cancelled() or each.exception() is not None):
                index = self._running.pop(future)
                if (go_on or not future.cancelled()) and (segment := future.result()):
                    self._states[index] = segment.state
                    arrived.append((index, segment))
            if go_on:
                self._submit()  # Before storing, so that the cores do not wait for the disk.
        finally:
            for index, segment in arrived:
                self._store(index, segment)
