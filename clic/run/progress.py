"""A progress bar in terminals and notebooks, and silence anywhere else."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from clic.store.header import Settings


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return bool(ipython and hasattr(ipython.get_ipython(), "kernel"))


@contextmanager
def progress_bar(settings: Settings, wanted: bool) -> Iterator[Callable[[list[int]], None]]:
    """Yields a function to call with each chain's number of sweeps."""
    if not wanted or not (_in_notebook() or (sys.stderr is not None and sys.stderr.isatty())):
        yield lambda sweeps: None
        return
    from rich import progress
    from rich.console import Console

    console, total = (
        Console(stderr=True, force_jupyter=False, force_terminal=True),
        settings.chains * settings.sweeps,
    )
    columns = [
        *progress.Progress.get_default_columns(),
        progress.TextColumn("{task.completed:,} of {task.total:,} sweeps"),
    ]
    bar = progress.Progress(*columns, console=console, auto_refresh=False)
    task = bar.add_task("", total=total)

    def show(sweeps: list[int]) -> None:
        phase = "Warming up" if min(sweeps) < settings.warmup else "Sampling  "
        bar.update(task, completed=sum(max(each, 0) for each in sweeps), description=phase)
        # One line and a carriage return is all that notebooks without widgets understand.
        with console.capture() as line:
            console.print(bar.get_renderable(), end="")
        print("\r" + line.get().rstrip("\n"), end="", file=sys.stderr, flush=True)

    try:
        yield show
    finally:
        print(file=sys.stderr)
