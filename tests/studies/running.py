"""Single chains, and many of them side by side."""

import math
import multiprocessing
import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any, NamedTuple, TypeVar

from rich.console import Console
from rich.progress import track
from threadpoolctl import threadpool_limits

import clic
from clic.plugin import Schedule

Result = TypeVar("Result")


class Length(NamedTuple):
    warmup: int
    draws: int
    thin: int

    def __str__(self) -> str:
        return f"{self.warmup:,} warm-up sweeps, then {self.draws:,} draws {self.thin} sweeps apart"


QUICK = Length(100, 100, 2)


def chain(model: clic.Model, data: Any, length: Length, seed: int, schedule: Schedule | str = "default") -> clic.Fit:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The schedule .* is approximate", clic.ClicWarning)
        fit = clic.sample(
            model, data, **length._asdict(), chains=1, seed=seed, schedule=schedule, cores=1, progress=False
        )
    if not fit.finished:  # `sample` answers Ctrl-C with the draws so far, which must not reach a table.
        raise KeyboardInterrupt
    return fit


def mean_and_error(fit: clic.Fit, quantity: str) -> tuple[float, float]:
    """The posterior mean of a row of `Fit.diagnostics`, and its Monte Carlo standard error."""
    row = fit.diagnostics().loc[quantity]
    return float(row["mean"]), float(row["sd"] / math.sqrt(row["ess"]))


def _call(function: Callable[..., Result], arguments: tuple[Any, ...]) -> Result:
    return function(*arguments)


def each(function: Callable[..., Result], tasks: Iterable[tuple[Any, ...]], cores: int, title: str) -> list[Result]:
    """`function(*task)` for every task, in order. Tasks carry their seeds, so `cores` changes no result."""
    todo, call, console = list(tasks), partial(_call, function), Console(stderr=True)
    watch = partial(
        track, description=title, total=len(todo), console=console, transient=True, disable=not console.is_terminal
    )
    if cores == 1:
        with threadpool_limits(1):
            return list(watch(map(call, todo)))
    pool = ProcessPoolExecutor(cores, multiprocessing.get_context("spawn"), _use_one_thread)
    try:
        return list(watch(pool.map(call, todo)))
    finally:
        pool.shutdown(cancel_futures=True)


def _use_one_thread() -> None:
    import sklearn.mixture  # noqa: F401  The limit reaches only the libraries that are loaded.

    threadpool_limits(1)
