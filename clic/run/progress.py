"""A progress bar in terminals and notebooks, and silence anywhere else."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from clic.defaults.rounds import AIM
from clic.results.convergence import Verdict
from clic.results.progress import is_watched
from clic.store.header import Header


@contextmanager
def announcing(wanted: bool) -> Iterator[Callable[[str, float], None]]:
    """A function that names a step, and how much of it is done, where the bar will be."""
    visible = wanted and is_watched()

    def write(text: str) -> None:
        if visible:
            print(f"\r{text:50}\r", end="", file=sys.stderr, flush=True)

    try:
        yield lambda step, share: write(f"{step}: {share:.0%}")
    finally:
        write("")


class ProgressBar:
    """One line: the sweeps of this round and, once a round has been judged, how far the chains are from agreeing."""

    def __init__(self, wanted: bool) -> None:
        self._visible = wanted and is_watched()
        self._verdict: Verdict | None = None
        self._sweeps = [0]

    def __enter__(self) -> "ProgressBar":
        if self._visible:
            from rich import progress
            from rich.console import Console

            self._console = Console(stderr=True, force_jupyter=False, force_terminal=True)
            self._bar = progress.Progress(
                progress.TextColumn("{task.description}"),
                progress.BarColumn(),
                progress.TimeRemainingColumn(),
                progress.TextColumn("{task.fields[note]}"),
                console=self._console,
                auto_refresh=False,
            )
            self._task = self._bar.add_task("", note="")
        return self

    def __exit__(self, *_: Any) -> None:
        if self._visible:
            print(file=sys.stderr)

    def begin_round(self, header: Header) -> None:
        self._header = header

    def judged(self, verdict: Verdict) -> None:
        self._verdict = None if verdict.r_hat.empty else verdict
        self.show(self._sweeps)

    def show(self, sweeps: list[int]) -> None:
        """`sweeps` has each chain's number."""
        if not self._visible:
            return
        self._sweeps, settings, budget = sweeps, self._header.settings, self._header.budget
        done, total = sum(max(each, 0) for each in sweeps), settings.chains * settings.sweeps
        phase, note = "Warming up" if min(sweeps) < settings.warmup else "Sampling  ", f"{done:,} of {total:,} sweeps"
        if budget and self._verdict:
            phase, note = f"{done / settings.chains / budget.max_sweeps:.0%} of budget", _distance(self._verdict)
        self._bar.update(self._task, completed=done, total=total, description=phase, note=note)
        # One line and a carriage return is all that notebooks without widgets understand.
        with self._console.capture() as line:
            self._console.print(self._bar.get_renderable(), end="")
        print("\r" + line.get().rstrip("\n"), end="", file=sys.stderr, flush=True)


def _distance(verdict: Verdict) -> str:
    """The worst figures, each beside its aim. The width is fixed, so that a line covers the one before."""
    r_hat, gap, ess = min(verdict.r_hat.max(), 9.99), verdict.gap.max(), min(verdict.ess.min(), 9999)
    return f"R-hat {r_hat:.2f}/{AIM.r_hat} gap {gap:.2f}/{AIM.gap} ESS {ess:4.0f}/{AIM.ess}"
