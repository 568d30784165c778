"""Ctrl-C as a request to stop, which is honoured where nothing is half done."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any


class _Request(threading.Event):
    def __call__(self, *_: Any) -> None:
        if self.is_set():
            raise KeyboardInterrupt
        self.set()


@contextmanager
def deferred_interrupt() -> Iterator[threading.Event]:
    """Ctrl-C sets the event, and only a second one raises. A handler of the user's own is left in place."""
    request, earlier = _Request(), signal.getsignal(signal.SIGINT)
    ours = earlier is signal.default_int_handler or isinstance(earlier, _Request)  # A forked worker inherits one.
    if not (ours and threading.current_thread() is threading.main_thread()):
        yield request
        return
    signal.signal(signal.SIGINT, request)
    try:
        yield request
    finally:
        signal.signal(signal.SIGINT, earlier)


def _arrived(result: Any) -> Any:
    return result


class _Parcel:
    """It is unpickled as the bare result, and ends the deferral when its sender lets go of it."""

    def __init__(self, result: Any, deferral: ExitStack) -> None:
        self._result, self._deferral = result, deferral

    def __reduce__(self) -> tuple[Any, ...]:
        return _arrived, (self._result,)

    def __del__(self) -> None:
        self._deferral.close()


def deferring_until_sent(task: Callable[..., Any], *arguments: Any) -> _Parcel:
    """Run a process pool's task, with Ctrl-C deferred until the pool has sent the result back.

    A Ctrl-C during the sending would leave half a message in the pipe, and the pool would wait for ever for the rest.
    """
    with ExitStack() as deferral:
        deferral.enter_context(deferred_interrupt())
        return _Parcel(task(*arguments), deferral.pop_all())
