"""A process that finds the cache warm compiles nothing, so nothing may depend on numba having compiled."""

import subprocess
import sys
from pathlib import Path

import pytest

from tests.compiled.plain_plugins import use

KINDS = ("kernel", "rho", "schedule", "loss")


@pytest.mark.filterwarnings("ignore::clic.ClicWarning")
@pytest.mark.parametrize(
    "kinds",
    [pytest.param(KINDS, id="all"), *(pytest.param([kind], id=kind, marks=pytest.mark.long) for kind in KINDS[1:])],
)
def test_plain_plugins_give_the_same_draws_on_a_warm_cache(kinds):
    expected = [use(kind) for kind in kinds]
    command = [sys.executable, "-m", "tests.compiled.plain_plugins", *kinds]
    done = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert done.stdout.split() == expected, done.stderr
    assert "compiling" not in done.stderr
