"""A line of progress for long analyses, in terminals and notebooks, and silence anywhere else."""

import sys
import threading
from collections.abc import Collection, Iterator
from typing import TypeVar

Item = TypeVar("Item")

PATIENCE = 2.0  # seconds before anything shows
_showing = threading.Lock()  # An analysis within another leaves the line to the outer one.


def is_watched() -> bool:
    """Whether stderr is a terminal or a notebook."""
    ipython = sys.modules.get("IPython")
    return bool(ipython and hasattr(ipython.get_ipython(), "kernel")) or bool(sys.stderr and sys.stderr.isatty())


def steps(items: Collection[Item], doing: str) -> Iterator[Item]:
    """`items`, with a count of those done once they have taken a while. The line is wiped at the end."""
    if not is_watched() or not _showing.acquire(blocking=False):
        yield from items
        return
    done, over = 0, threading.Event()

    def show() -> None:
        line = ""
        while not over.wait(PATIENCE / 4 if line else PATIENCE):
            line = f"{doing}: {done:,} of {len(items):,}"
            print(f"\r{line}", end="", file=sys.stderr, flush=True)
        if line:
            print(f"\r{' ' * len(line)}\r", end="", file=sys.stderr, flush=True)

    (thread := threading.Thread(target=show, daemon=True)).start()
    try:
        for item in items:
            yield item
            done += 1
    finally:
        over.set()
        thread.join()
        _showing.release()
