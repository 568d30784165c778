"""`sample` and `resume`."""

import os
from collections.abc import Mapping
from concurrent.futures import BrokenExecutor, CancelledError
from contextlib import suppress
from pathlib import Path
from typing import Any

import attrs

from clic.analysis.fit import Fit
from clic.engine.chain import State
from clic.engine.layout import make_layout
from clic.errors import ClicError, warn
from clic.limits import usable_cores
from clic.model.config import Model
from clic.model.plan import Plan, make_plan, select_tables
from clic.model.serialize import decode
from clic.plugin import Schedule, resolve
from clic.run import request
from clic.run.driver import Driver
from clic.run.job import Job
from clic.run.progress import progress_bar
from clic.run.workers import Elsewhere, Threads, Workers, require_executor
from clic.store import disk
from clic.store.files import as_path, require_other, require_writable, sole_writer
from clic.store.header import Header, Source
from clic.store.memory import MemoryStore
from clic.store.reader import StoredRun
from clic.validation import as_integer, as_number

_LOAD_BELOW_BYTES = 250_000_000  # A smaller result no longer depends on its file.


@attrs.frozen
class _Means:
    """How a run is carried out. None of it changes the draws."""

    executor: Any
    cores: int
    progress: bool
    checkpoint_seconds: float | None

    @classmethod
    def checked(cls, executor: Any, cores: Any, progress: Any, seconds: Any) -> "_Means":
        require_executor(executor)
        return cls(
            executor,
            usable_cores() if cores is None else as_integer(cores, "cores", most=4096),
            bool(progress),
            None if seconds is None else as_number(seconds, "checkpoint_seconds", positive=True),
        )


def sample(
    model: Model,
    data: Any,
    *,
    draws: int = 1000,
    warmup: int = 1000,
    thin: int = 1,
    chains: int = 4,
    seed: int | None = None,
    schedule: Schedule | str | None = "default",
    init: Mapping[str, Any] | None = None,
    id: str | None = None,
    path: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    checkpoint_seconds: float | None = None,
    executor: Any = None,
    cores: int | None = None,
    progress: bool = True,
) -> Fit:
    """Draw from the posterior. Each chain runs `warmup + draws * thin` sweeps; Ctrl-C returns the draws so far.

    Args:
        data: a DataFrame, a table's path, a mapping of names to arrays, or one table per view.
        seed: the same seed gives the same draws, wherever and in however many pieces they are made. Without
            one, a seed is drawn and recorded.
        schedule: how labels move, as a plugin or its name.
        init: first labels for some or all views, by view name. Every chain starts from them.
        id: the column that holds the entities' ids. The default is the table's index.
        path: the NetCDF file to write. Draws stream to disk, and `resume` can finish an interrupted run.
        overwrite: replace a file that is already at `path`.
        checkpoint_seconds: the time between checkpoints. The default is 2 seconds, and grows to 1% of the
            time run so far.
        executor: a `concurrent.futures.Executor` or a Dask client to run the chains on.
        cores: how many cores to use without an executor. The default is all.
        progress: show a bar, if in a terminal or a notebook.
    """
    if not isinstance(model, Model):
        raise ClicError(
            f"sample takes a clic.Model and then the data, but its first argument is a {type(model).__name__}."
        )
    settings = request.make_settings(draws, warmup, thin, chains, seed)
    means = _Means.checked(executor, cores, progress, checkpoint_seconds)
    moves = resolve("default" if schedule is None else schedule, Schedule)
    target = None if path is None else as_path(path)
    if target:
        for origin in data.values() if isinstance(data, Mapping) else [data]:
            require_other(target, origin, "the data")
        require_writable(target, overwrite)
    plan = make_plan(model, select_tables(model, data, id=id))
    header = request.make_header(model, plan, moves, settings, request.start_labels(plan, {} if init is None else init))
    request.require_room(header, plan, in_memory=target is None)
    if target:
        disk.require_space(target, header, request.expected_widths(header), settings.chains * settings.draws)
    job = _prepare_job(header, plan, moves)
    if target is None:
        store = MemoryStore(header)
        _drive(job, plan, [None] * settings.chains, store, means)
        return _result(store, None)
    with sole_writer(target):
        require_writable(target, overwrite)
        disk.begin_file(target, header)
        return _run_to_disk(job, plan, target, MemoryStore(header, capacity=0), header, means)


def resume(
    path: str | os.PathLike[str],
    draws: int | None = None,
    *,
    checkpoint_seconds: float | None = None,
    executor: Any = None,
    cores: int | None = None,
    progress: bool = True,
) -> Fit:
    """Finish an interrupted run, or extend a run to `draws` draws a chain in all.

    The draws equal those of one uninterrupted run. The other arguments are those of `sample`.
    """
    target, means = as_path(path), _Means.checked(executor, cores, progress, checkpoint_seconds)
    if not target.is_file():
        raise ClicError(f"Cannot resume {target}: there is no such file.")
    with sole_writer(target):
        stored = StoredRun(target)
        header = stored.header if draws is None else stored.header.with_draws(as_integer(draws, "draws"))
        if header.settings.draws < max(stored.counts):
            raise ClicError(
                f"draws={draws} is the total for each chain, and {target} already has {max(stored.counts):,}."
            )
        if stored.in_file == header.settings.draws == stored.header.settings.draws:
            stored.folder.remove()
            return _result(stored, target)
        if not header.resumable:
            raise ClicError(f"{target} holds selected or joined draws, which cannot go on. Resume the original run.")
        plan = make_plan(decode(header.chosen_model), header.tables)
        if make_layout(plan).variables != header.layout.variables:
            raise ClicError(
                f"The kernels have changed since {target} was begun, with {header.versions}. "
                "Install the versions that began it."
            )
        request.require_room(header, plan, in_memory=False)
        to_come = header.settings.chains * header.settings.draws - sum(stored.counts)
        disk.require_space(target, header, request.expected_widths(header), to_come)
        return _run_to_disk(_prepare_job(header, plan, decode(header.schedule)), plan, target, stored, header, means)


def _prepare_job(header: Header, plan: Plan, schedule: Schedule) -> Job:
    job = Job(plan.model, plan.tables, schedule, header.settings, header.start)
    job.rehearse(plan)
    for note in header.notes:
        warn(note)
    if header.approximate:
        warn(
            f"The schedule {header.descriptions['schedule']} is approximate: its draws are not from the posterior. "
            "Use the default schedule for results that you will report."
        )
    return job


def _drive(
    job: Job, plan: Plan, states: list[State | None], store: MemoryStore | disk.DiskStore, means: _Means
) -> None:
    seconds = means.checkpoint_seconds or float("inf")
    workers: Workers
    if means.executor is None:
        workers = Threads(job, plan, means.cores, seconds)
    else:
        workers = Elsewhere(job, means.executor, seconds)
    with progress_bar(job.settings, means.progress) as show:
        try:
            Driver(workers, states, job.settings.sweeps, store.append).run(show)
        except Exception as error:
            if isinstance(error, BrokenExecutor | CancelledError) or type(error).__name__ == "KilledWorker":
                raise ClicError(f"The executor lost its workers ({type(error).__name__}: {error}).") from error
            raise


def _run_to_disk(job: Job, plan: Plan, path: Path, so_far: Source, header: Header, means: _Means) -> Fit:
    store = disk.DiskStore(path, header, so_far.counts, means.checkpoint_seconds)
    try:
        try:
            _drive(job, plan, [so_far.state(chain) for chain in range(len(so_far.counts))], store, means)
        finally:
            store.flush()
        if min(store.counts) == header.settings.draws:
            with suppress(KeyboardInterrupt):
                store.finish()
    except ClicError as error:
        raise ClicError(f"{error} The run is safe up to its last checkpoint, and resume can finish it.") from error
    return _result(StoredRun(path), path)


def _result(source: Source, path: Path | None) -> Fit:
    header, done = source.header, min(source.counts)
    if done < header.settings.draws:
        remedy = (
            f"resuming {path} finishes it (clic.resume, or clic resume)"
            if path
            else "to finish it, save the fit and resume the file"
        )
        warn(f"The run was interrupted with {done:,} of {header.settings.draws:,} draws a chain; {remedy}.")
    elif path and sum(source.counts) * header.layout.draw_bytes(source.widths) < _LOAD_BELOW_BYTES:
        source = MemoryStore.copy_of(source)
    return Fit(source, path)
