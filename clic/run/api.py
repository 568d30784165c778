"""`sample` and `resume`."""

import os
from collections.abc import Mapping
from itertools import chain
from pathlib import Path
from typing import Any, Literal

from clic.compiled.support import require_numba
from clic.defaults import rounds
from clic.engine.layout import make_layout
from clic.errors import ClicError, warn
from clic.fit import Fit
from clic.limits import MAX_CHAINS, explaining_memory
from clic.model.config import Model
from clic.model.inputs import select_tables
from clic.model.part import require_whole_pair
from clic.model.plan import Plan, make_plan
from clic.model.serialize import decode
from clic.plugin import Schedule, resolve
from clic.results import convergence, settings
from clic.run import request
from clic.run.compiling import compile_ahead
from clic.run.conduct import Resources, conduct, settled
from clic.run.interrupts import deferred_interrupt
from clic.run.workers import Job
from clic.store import disk
from clic.store.coding import refusing_broken_text
from clic.store.combined import Retimed
from clic.store.files import as_path, require_other, require_writable, sole_writer
from clic.store.header import Header, Source, is_finished
from clic.store.memory import MemoryStore
from clic.store.reader import StoredRun
from clic.validation import as_integer

_LOAD_BELOW_BYTES = 250_000_000  # A smaller result no longer depends on its file.


@explaining_memory("The run", "Give a path, so that the draws stream to disk, or use fewer chains, columns or rows.")
@refusing_broken_text()
def sample(
    model: Model,
    data: Any,
    *,
    draws: int | None = None,
    warmup: int | Literal["auto"] | None = None,
    thin: int | Literal["auto"] | None = None,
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
    max_sweeps: int | None = None,
) -> Fit:
    """Draw from the posterior, by default until the chains agree. Ctrl-C returns the draws so far.

    Args:
        data: a DataFrame, an AnnData or MuData, a file's path, or a mapping of names to these or to arrays.
        draws, warmup, thin: each chain runs `warmup + draws * thin` sweeps. With none of them given, or with
            "auto", warm-up and thinning grow in rounds until the chains agree. With numbers alone the lengths
            are fixed, and those left out are 1000, 1000 and 1.
        seed: the same seed gives the same draws, wherever and in however many pieces they are made. Without
            one, a seed is drawn and recorded.
        schedule: how labels move, as a plugin or its name.
        init: first labels for some or all views, by view name. Every chain starts from them; but where the number
            of clusters is chosen, they are one start among those that are tried.
        id: the column that holds the entities' ids. The default is the table's index.
        path: the NetCDF file to write. Draws stream to disk, and `resume` can finish an interrupted run.
        overwrite: replace a file that is already at `path`.
        checkpoint_seconds: the time between checkpoints. The default is 2 seconds, and grows to 1% of the
            time run so far.
        executor: a `concurrent.futures.Executor` or a Dask client to run the chains on.
        cores: how many cores to use without an executor. The default is all.
        progress: show a bar, if in a terminal or a notebook.
        max_sweeps: the most sweeps of a chain that runs until the chains agree. The default depends on the size
            of the table and the model. If it runs out there is a warning, and `Fit.converged` is False.
    """
    if not isinstance(model, Model):
        raise ClicError(
            f"sample takes a clic.Model and then the data, but its first argument is a {type(model).__name__}."
        )
    require_numba()
    lengths = rounds.Lengths.checked(draws, warmup, thin, max_sweeps)
    chains, seed = as_integer(chains, "chains", most=MAX_CHAINS), request.as_seed(seed)
    resources = Resources.checked(executor, cores, progress, checkpoint_seconds)
    moves = resolve("default" if schedule is None else schedule, Schedule)
    target = None if path is None else as_path(path)
    if target:
        for origin in data.values() if isinstance(data, Mapping) else [data]:
            require_other(target, origin, "the data")
        require_writable(target, overwrite)
    plan = make_plan(model, select_tables(model, data, id=id))
    for part in chain(*plan.parts.values()):
        require_whole_pair(part)
    # A kernel that takes no power is refused before any work.
    plan.with_power([name for name, view in model.views.items() if view.power == "auto"], 0.5)
    start = request.start_labels(plan, {} if init is None else init)
    header = request.make_header(model, plan, moves, lengths, chains, seed, start, request.name_of(data))
    request.require_room(header, plan, in_memory=target is None)
    if target:
        disk.require_space(target, header, request.expected_widths(header), chains * header.settings.draws)
    job = _prepare_job(header, plan, moves, resources)
    if target is None:
        return _run(job, plan, None, MemoryStore(header, capacity=0), resources)
    with sole_writer(target):
        require_writable(target, overwrite)
        disk.save(target, empty := MemoryStore(header, capacity=0))
        return _run(job, plan, target, empty, resources)


@explaining_memory("The run", "It is safe up to its last checkpoint. Resume it with more memory.")
def resume(
    path: str | os.PathLike[str],
    draws: int | None = None,
    *,
    checkpoint_seconds: float | None = None,
    executor: Any = None,
    cores: int | None = None,
    progress: bool = True,
    warmup: int | Literal["auto"] | None = None,
    thin: int | Literal["auto"] | None = None,
    max_sweeps: int | None = None,
) -> Fit:
    """Finish an interrupted run, or lengthen a run. The draws equal those of one uninterrupted run.

    Args:
        draws: the number of draws a chain, in all.
        warmup, thin: a larger number turns earlier draws into warm-up, or thins them out: they leave the file.
            With "auto", the run goes on until the chains agree.
        max_sweeps: go on until the chains agree, up to this many sweeps a chain in all.

    The other arguments are those of `sample`.
    """
    target, resources = as_path(path), Resources.checked(executor, cores, progress, checkpoint_seconds)
    require_numba()
    lengths = rounds.Lengths.checked(draws, warmup, thin, max_sweeps)
    if not target.is_file():
        raise ClicError(f"Cannot resume {target}: there is no such file.")
    with sole_writer(target):
        stored = StoredRun(target)
        header = stored.header
        unchanged = not lengths.grows and all(getattr(header.settings, key) == n for key, n in lengths.given.items())
        if unchanged and is_finished(stored) and stored.in_file == header.settings.draws:
            stored.folder.remove()
            return _result(stored, target)
        plan = _stored_plan(header, target)
        header = rounds.resumed(header, lengths, rounds.affordable_sweeps(plan))
        # A new number of draws is only noted beside the file. Any other change rewrites it.
        before = stored.header.with_draws(header.settings.draws)
        only_draws = header.settings == before.settings and header.budget == before.budget
        so_far: Source = stored if only_draws else Retimed(stored, header)
        if header.settings.draws < (most := max(so_far.counts)):
            raise ClicError(
                f"draws={header.settings.draws} is the total for each chain, and {target} already has {most:,}."
            )
        request.require_room(header, plan, in_memory=False)
        to_come = header.settings.chains * header.settings.draws - sum(so_far.counts)
        disk.require_space(target, header, request.expected_widths(header), to_come)
        job = _prepare_job(header, plan, decode(header.schedule), resources)
        for each in stored.warnings():
            warn(each)
        stored.remove_unused_checkpoints()
        if only_draws:
            stored.header = header
        else:
            disk.save(target, so_far)
        return _run(job, plan, target, so_far, resources)


def _stored_plan(header: Header, path: Path) -> Plan:
    if not header.resumable:
        raise ClicError(f"{path} holds selected or joined draws, which cannot go on. Resume the original run.")
    plan = make_plan(decode(header.chosen_model), header.tables)
    if make_layout(plan).variables != header.layout.variables:
        raise ClicError(
            f"The kernels have changed since {path} was begun, with {header.versions}. "
            "Install the versions that began it."
        )
    if others := request.other_versions(header):
        warn(
            f"{path} was begun with other versions: {others}. The new draws are as valid, but may not be those of "
            "an uninterrupted run with its seed."
        )
    return plan


def _prepare_job(header: Header, plan: Plan, schedule: Schedule, resources: Resources) -> Job:
    job = Job(plan.model, plan.tables, schedule, header.settings, header.start)
    compile_ahead(plan, schedule, resources.cores, resources.progress)
    job.rehearse(plan)
    for note in header.notes:
        warn(note)
    if header.approximate:
        warn(
            f"The schedule {header.descriptions['schedule']} is approximate: its draws are not from the posterior. "
            "Use the default schedule for results that you will report."
        )
    return job


def _run(job: Job, plan: Plan, path: Path | None, so_far: Source, resources: Resources) -> Fit:
    """`so_far` is what is stored at `path`."""
    with deferred_interrupt() as interrupted:
        if so_far.header.pending:
            try:
                job, plan, header = settled(job, plan, so_far.header, resources, interrupted)
            except KeyboardInterrupt:
                return _result(so_far, path)
            so_far = MemoryStore(header, capacity=0)
            if path:
                disk.save(path, so_far)
        if path is None:
            request.require_room(so_far.header, plan, in_memory=True)
            conduct(job, plan, kept := MemoryStore(so_far.header), resources, interrupted)
            return _result(kept, None)
        store = disk.DiskStore(path, so_far, resources.checkpoint_seconds)
        try:
            conduct(job, plan, store, resources, interrupted)
        except ClicError as error:
            raise ClicError(f"{error} The run is safe up to its last checkpoint, and resume can finish it.") from error
        return _result(store.source(), path)


def _result(source: Source, path: Path | None) -> Fit:
    header = source.header
    if not is_finished(source):
        remedy = (
            f"resuming {path} finishes it (clic.resume, or clic resume)"
            if path
            else "to finish it, save the fit and resume the file"
        )
        warn(f"The run was interrupted with {convergence.progress_made(source)}; {remedy}.")
        return Fit(source, path)
    for sentence in settings.about_powers(header):
        warn(sentence)
    if path and sum(source.counts) * header.layout.draw_bytes(source.widths) < _LOAD_BELOW_BYTES:
        source = MemoryStore.copy_of(source)
    if header.budget and not (verdict := convergence.assess(source)).converged:
        warn(f"{convergence.complaint(source, verdict)} {convergence.remedy(source, verdict)} See the summary.")
    return Fit(source, path)
