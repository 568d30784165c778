"""Run independent pieces of compiled work side by side."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from clic.limits import explaining_memory, usable_cores

Item = TypeVar("Item")
Result = TypeVar("Result")

MAX_THREADS = 8


@explaining_memory("The analysis", "Use fewer draws or entities.")
def in_parallel(function: Callable[[Item], Result], items: Iterable[Item], work: float) -> list[Result]:
    """`function` of every item, in order. `work` is the rough number of operations in one item."""
    pieces = list(items)
    threads = min(usable_cores(), len(pieces), MAX_THREADS)
    if threads < 2 or work < 1e5:  # Short pieces would only queue for the GIL.
        return [function(piece) for piece in pieces]
    pool = ThreadPoolExecutor(threads)
    try:
        return list(pool.map(function, pieces))
    finally:
        pool.shutdown(cancel_futures=True)
