import subprocess
import sys
from pathlib import Path

import pytest

QUICK = [("none", 6), ("fork", 4)]
LONG = [("none", 16), ("threads", 8), ("fork", 12), ("spawn", 2), ("dask", 2)]


@pytest.mark.usefixtures("fit")  # so that compiling is not done in every child
@pytest.mark.parametrize(("executor", "moments"), QUICK + [pytest.param(*x, marks=pytest.mark.long) for x in LONG])
def test_ctrl_c_at_any_moment_returns_the_right_draws_so_far(executor, moments):
    if executor == "dask":
        pytest.importorskip("distributed")
    command = [sys.executable, "-m", "tests.run.interrupted", executor, str(moments)]
    done = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True, timeout=600)
    assert done.stdout == "all well\n", done.stderr
