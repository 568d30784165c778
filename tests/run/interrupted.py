"""A program for test_ctrl_c: start runs that never end, press Ctrl-C on each, and check what comes back.

It leads a process group of its own, and signals that group, as a terminal does.
"""

import multiprocessing
import os
import signal
import sys
import tempfile
import threading
import time
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from pathlib import Path

import attrs
import numpy as np

import clic
from clic.defaults import rounds
from clic.plugin import Kernel, Parameter, Prepared
from clic.run.conduct import Driver
from clic.run.workers import OnExecutor
from tests.problems import assert_same_draws, small_model, small_table

RUN = {"chains": 2, "seed": 4, "schedule": "joint"}
FIXED, IN_ROUNDS = {"draws": 200_000, "warmup": 5}, {"draws": 16, "max_sweeps": 10**9}


@attrs.frozen
class PlainNormal(Kernel):
    """Compiled code calls back into Python for it, so a signal can land on either side."""

    def prepare(self, table):
        return Prepared({"y": table.numbers()[:, 0]}, {"mean": Parameter("component")})

    def log_density(self, data, params, rows, out):
        out[:] = -0.5 * (data.y[rows] - params.mean[:, None]) ** 2

    def update(self, data, params, labels, rng):
        precision = 1 + np.bincount(labels, minlength=len(params.mean))
        params.mean[:] = rng.normal(np.bincount(labels, data.y, len(precision)) / precision, precision**-0.5)


@contextmanager
def dask():
    import distributed

    cluster = distributed.LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with cluster, distributed.Client(cluster) as client:
        yield client


EXECUTORS = {
    "none": nullcontext,
    "threads": lambda: ThreadPoolExecutor(2),
    "fork": lambda: ProcessPoolExecutor(3, multiprocessing.get_context("fork")),  # One worker stays idle.
    "spawn": lambda: ProcessPoolExecutor(3, multiprocessing.get_context("spawn")),
    "dask": dask,
}


def kill_under_way(pid, monkeypatch):
    """Kill a worker just before the first task that carries a chain on. The list returned then holds `pid`."""
    killed, real = [], OnExecutor.submit

    def submit(workers, index, state):
        if state is not None and not killed:
            os.kill(pid, signal.SIGKILL)
            killed.append(pid)
        return real(workers, index, state)

    monkeypatch.setattr(OnExecutor, "submit", submit)
    return killed


def interrupt(model, executor, lengths, path, delay):
    """Ctrl-C comes `delay` seconds after every chain has handed back a draw. Returns the fit and that many sweeps."""
    reached, real = [], Driver.sweeps

    def press():
        time.sleep(delay)
        os.killpg(os.getpid(), signal.SIGINT)

    presser = threading.Thread(target=press)

    def watched(driver):
        sweeps = real.fget(driver)
        if not reached and min(sweeps) > lengths.get("warmup", 216):
            reached.append(min(sweeps))
            presser.start()
        if reached and max(sweeps) > FIXED["draws"] // 10:  # However fast the machine, the run must not end first.
            presser.join()
        return sweeps

    Driver.sweeps = property(watched)
    try:
        given = {"executor": executor, "path": path, "checkpoint_seconds": 0.02}
        return clic.sample(model, small_table(), **RUN | lengths | given), reached[0]
    finally:
        Driver.sweeps = real


def main(kind, moments):
    os.setpgid(0, 0)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    warnings.simplefilter("ignore", clic.ClicWarning)
    rounds.AIM = rounds.AIM._replace(r_hat=0)
    plain = clic.Model({"a": clic.View("y", PlainNormal(), components=3)})
    for number, delay in enumerate(np.random.default_rng(0).uniform(0, 0.15, moments)):
        model, lengths = plain if number % 3 == 1 else small_model(), IN_ROUNDS if number % 4 >= 2 else FIXED
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "a.nc") if number % 2 else None
            with EXECUTORS[kind]() as executor:
                if kind == "fork":  # Start the workers now, so that they have Python's own handler.
                    executor.submit(int).result()
                part, reached = interrupt(model, executor, lengths, path, delay)
            kept, settings = part.posterior.sizes["draw"], part.settings
            assert not part.finished
            assert kept and settings["warmup"] + (kept + 1) * settings["thin"] > reached
            assert_same_draws(clic.sample(model, small_table(), **RUN | settings | {"draws": kept}), part)
            assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    print("all well")


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
