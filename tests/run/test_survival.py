"""Failures lose nothing that was checkpointed, and corrupt nothing."""

import errno
import multiprocessing
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from itertools import count
from pathlib import Path

import numpy as np
import pytest

import clic
from clic.engine.runner import Runner
from clic.run import conduct
from clic.store import netcdf
from tests.problems import assert_same_draws, small_model, small_table
from tests.run.interrupted import kill_under_way

LONG = {"draws": 1000, "warmup": 10, "thin": 10, "chains": 2, "seed": 4, "schedule": "joint"}
SHORT = {"draws": 12, "warmup": 4, "chains": 2, "seed": 4, "schedule": "joint"}
ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def plain():
    return clic.sample(small_model(), small_table(), **LONG)


def assert_is_a_prefix(part, whole):
    draws = part.posterior.sizes["draw"]
    assert (part.labels.values == whole.labels.values[:, :draws]).all()
    assert (part.posterior["rho"].values == whole.posterior["rho"].values[:, :draws]).all()
    return draws


def launch(path, before=""):
    program = (
        f"import clic; from tests.problems import *; {before}"
        f"fit = clic.sample(small_model(), small_table(), path={str(path)!r}, checkpoint_seconds=0.05, **{LONG});"
        "print(fit.finished, fit.posterior.sizes['draw'])"
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen([sys.executable, "-c", program], cwd=ROOT, text=True, **pipes)


def wait_for_draws(path, process):
    while process.poll() is None:
        if path.exists() and (fit := clic.open(path)).posterior.sizes["draw"]:
            return fit
        time.sleep(0.01)
    raise AssertionError(process.stderr.read())


# The chains go in short steps and then mark time halfway, so the run is unfinished however fast the machine is.
NEVER_ENDING = (
    "import time; from clic.engine.runner import Runner; advance = Runner.advance;"
    "Runner.advance = lambda self, _, *rest: time.sleep(0.01) or "
    "advance(self, min(self.chain.sweeps + 50, 5000), *rest);"
)


def test_a_killed_run_can_be_watched_is_locked_and_resumes_exactly(plain, tmp_path):
    path = tmp_path / "a.nc"
    with launch(path, NEVER_ENDING) as process:
        try:
            watched = wait_for_draws(path, process)
            with pytest.raises(clic.ClicError, match="Another run is writing"):
                clic.resume(path)
            with pytest.raises(clic.ClicError, match="Another run is writing"):
                clic.sample(small_model(), small_table(), path=path, overwrite=True)
        finally:
            process.kill()
    survivor = clic.open(path)
    assert not survivor.finished
    assert "unfinished" in str(survivor.summary())
    assert_same_draws(plain, clic.resume(path))
    # These two were opened before the checkpoints were gathered into the file.
    assert 0 < assert_is_a_prefix(watched, plain) <= assert_is_a_prefix(survivor, plain)
    assert [each.name for each in tmp_path.iterdir()] == ["a.nc"]


@pytest.mark.long
@pytest.mark.posix
def test_ctrl_c_returns_and_stores_the_draws_so_far(tmp_path):
    path = tmp_path / "a.nc"
    with launch(path, f"{NEVER_ENDING}import signal; signal.signal(2, signal.default_int_handler);") as process:
        wait_for_draws(path, process)
        process.send_signal(signal.SIGINT)
        output, errors = process.communicate()
    assert output.split() == ["False", str(clic.open(path).posterior.sizes["draw"])]
    assert "interrupted" in errors


@pytest.mark.parametrize("stretches", [1, 9])
def test_a_run_interrupted_in_memory_can_be_saved_and_finished(plain, tmp_path, monkeypatch, stretches):
    calls, real = count(), conduct.wait

    def wait(futures, timeout, *more):
        if next(calls) == stretches:
            raise KeyboardInterrupt
        return real(futures, None, *more)

    with monkeypatch.context() as patch, pytest.warns(clic.ClicWarning, match="interrupted"):
        patch.setattr(conduct, "wait", wait)
        part = clic.sample(small_model(), small_table(), **LONG, checkpoint_seconds=1e-6, cores=1)
    assert not part.finished
    assert_is_a_prefix(part, plain)
    part.save(tmp_path / "a.nc")
    assert_same_draws(plain, clic.resume(tmp_path / "a.nc"))


@pytest.mark.parametrize("on_disk", [False, True])
def test_draws_that_only_one_chain_has_reached_add_no_components(plain, tmp_path, monkeypatch, on_disk):
    advance, lengths = Runner.advance, [LONG["draws"] - 1, 1]

    def run_unevenly(driver, *_):
        for chain, draws in enumerate(lengths):
            sweeps = LONG["warmup"] + draws * LONG["thin"]
            patch.setattr(Runner, "advance", lambda runner, *_, until=sweeps: advance(runner, until, np.inf))
            driver._store(chain, driver._workers.submit(chain, None).result())
        driver._workers.close()

    with monkeypatch.context() as patch, pytest.warns(clic.ClicWarning, match="interrupted"):
        patch.setattr(conduct.Driver, "run", run_unevenly)
        part = clic.sample(small_model(), small_table(), **LONG, path=tmp_path / "a.nc" if on_disk else None)
    short = clic.sample(small_model(), small_table(), **LONG | {"draws": 1})
    assert plain.parameters["n_components"][0, :-1, 1].max() > short.parameters.sizes["b_component"]
    assert_same_draws(short, part)
    part.save(tmp_path / "b.nc")
    assert_same_draws(short, clic.open(tmp_path / "b.nc"))
    assert_same_draws(plain, clic.resume(tmp_path / "b.nc"))


@pytest.mark.posix
def test_a_full_disk_is_an_error_that_loses_nothing(plain, tmp_path):
    """A limit on file sizes fails real writes. It begins with the final file, as checkpoints vary in size."""
    path = tmp_path / "a.nc"
    limit = (
        "from resource import *; from clic.store.disk import DiskStore; finish = DiskStore.finish;"
        "DiskStore.finish = lambda *given: setrlimit(RLIMIT_FSIZE, (100_000, 100_000)) or finish(*given);"
    )
    with launch(path, limit) as process:
        errors = process.communicate()[1]
    assert process.returncode == 1
    assert "ClicError: Cannot write" in errors
    assert assert_is_a_prefix(clic.open(path), plain) == LONG["draws"]
    assert_same_draws(plain, clic.resume(path))


OTHER_WRITES = [(os, "fsync"), (np, "savez"), (netcdf, "_write_group")]


@pytest.mark.parametrize(
    "target",
    [(os, "replace"), *(pytest.param(each, marks=pytest.mark.long) for each in OTHER_WRITES)],
    ids=lambda each: each[1],
)
def test_a_failure_at_every_write_and_rename_loses_nothing(target, tmp_path, monkeypatch):
    whole, real = clic.sample(small_model(), small_table(), **SHORT), getattr(*target)
    real_replace, failures = os.replace, 0
    for doomed in count():
        path, calls, renamed = tmp_path / f"{doomed}.nc", count(), []

        def note(source, destination, renamed=renamed):
            real_replace(source, destination)
            renamed.append(Path(destination).name)

        def failing(*arguments, doomed=doomed, calls=calls, note=note, **keywords):
            if next(calls) >= doomed:  # The disk stays full.
                if target[1] == "savez":
                    arguments[0].write(b"PK half a file")
                raise OSError(errno.ENOSPC, "No space left on device")
            return (note if target[1] == "replace" else real)(*arguments, **keywords)

        with monkeypatch.context() as patch:
            patch.setattr(os, "replace", note)
            patch.setattr(*target, failing)
            try:
                clic.sample(small_model(), small_table(), **SHORT, path=path, checkpoint_seconds=1e-9, cores=1)
                break
            except clic.ClicError as error:
                assert "No space left" in str(error)
                failures += 1
        if path.exists():
            stops = [
                [int(name[:-4].rpartition("-")[2]) for name in renamed if name.startswith(f"chain{c}")] for c in "01"
            ]
            assert assert_is_a_prefix(clic.open(path), whole) == min(max(each, default=0) for each in stops)
            assert_same_draws(whole, clic.resume(path))
    assert failures >= 4
    assert not list(tmp_path.glob("*.partial"))


def test_a_failed_extension_keeps_the_finished_run_and_remembers_its_goal(tmp_path, monkeypatch):
    path = tmp_path / "a.nc"
    first = clic.sample(small_model(), small_table(), **SHORT, path=path)
    with monkeypatch.context() as patch, pytest.raises(clic.ClicError, match="resume can finish"):
        patch.setattr(np, "savez", lambda *_, **__: open(tmp_path, "w"))  # noqa: SIM115
        clic.resume(path, 30)
    assert_same_draws(first, clic.open(path))
    assert_same_draws(clic.sample(small_model(), small_table(), **SHORT | {"draws": 30}), clic.resume(path))


@pytest.mark.long
def test_a_pool_that_loses_a_worker_leaves_a_run_to_resume(plain, tmp_path, monkeypatch):
    path = tmp_path / "a.nc"
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        kill_under_way(pool.submit(os.getpid).result(), monkeypatch)
        with pytest.raises(clic.ClicError, match=r"lost its workers.*resume can finish"):
            clic.sample(small_model(), small_table(), **LONG, path=path, executor=pool, checkpoint_seconds=1e-9)
    assert_same_draws(plain, clic.resume(path))
