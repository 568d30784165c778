"""Ctrl-C as a request to stop, which is honoured where nothing is half done."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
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
