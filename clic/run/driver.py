"""Keep the workers busy and the store fed, until the round is done or the user has had enough."""

import threading
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future, wait
from contextlib import suppress
from typing import Any

from clic.engine.chain import State
from clic.engine.runner import Segment
from clic.errors import ClicError
from clic.run.workers import Workers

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
