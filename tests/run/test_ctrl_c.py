import multiprocessing
import signal
import subprocess
import sys
import threading
from concurrent.futures import Future, ProcessPoolExecutor
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import Mock

import pytest

from clic.run import workers
from clic.run.conduct import Driver

pytestmark = pytest.mark.posix

QUICK = [("none", 6)]
LONG = [("none", 16), ("threads", 8), ("fork", 12), ("spawn", 2), ("dask", 2)]


@pytest.mark.usefixtures("fit")  # so that compiling is not done in every child
@pytest.mark.parametrize(("executor", "moments"), QUICK + [pytest.param(*x, marks=pytest.mark.long) for x in LONG])
def test_ctrl_c_at_any_moment_returns_the_right_draws_so_far(executor, moments):
    if executor == "dask":
        pytest.importorskip("distributed")
    command = [sys.executable, "-m", "tests.run.interrupted", executor, str(moments)]
    done = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True, timeout=600)
    assert done.stdout == "all well\n", done.stderr


class PressedWhileSent:
    def __init__(self, *_):
        pass

    def __reduce__(self):
        signal.raise_signal(signal.SIGINT)
        return str, ("the draws",)


def has_pythons_handler():
    return signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_ctrl_c_does_not_cut_into_a_pools_sending_of_a_result(monkeypatch):
    monkeypatch.setattr(workers, "_advance_afresh", PressedWhileSent)
    job, handler = SimpleNamespace(settings=SimpleNamespace(chains=1)), (signal.SIGINT, signal.default_int_handler)
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork"), signal.signal, handler) as pool:
        sent = workers.OnExecutor(job, pool, 1.0).submit(0, None)
        assert sent.exception() is None
        assert sent.result() == "the draws"
        assert pool.submit(has_pythons_handler).result()


def test_a_task_that_ctrl_c_cut_short_still_leaves_the_pool_fit_to_shut_down(monkeypatch):
    interrupted, task = threading.Event(), Future()
    task.set_exception(KeyboardInterrupt())
    pool = Mock(slots=1, submit=lambda *_: task)
    monkeypatch.setattr("clic.run.conduct.wait", lambda tasks, *_: interrupted.set() or Mock(done=set(tasks)))
    with suppress(KeyboardInterrupt):
        Driver(pool, [None], 10, Mock()).run(Mock(), interrupted)
    pool.recover.assert_called_once()
