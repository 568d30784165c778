"""Compile what a run will need and the cache lacks, on several cores.

numba compiles one function at a time in a process. So helper processes take some, and hand them over through the
cache. Nothing depends on a helper: what it fails to deliver is compiled when it is first called.
"""

import os
import pickle
import pkgutil
import subprocess
import sys
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np

from clic.compiled.calls import INTEGER, RNG, Compilation, listing
from clic.engine.chain import Chain
from clic.engine.layout import make_layout
from clic.engine.runner import Block
from clic.engine.sweep import run_sweeps
from clic.limits import available_memory
from clic.model.plan import Plan
from clic.plugin import Schedule
from clic.results.progress import steps

_MOST_HELPERS = 3  # More would wait for the largest function.
_FUNCTIONS_A_HELPER, _BYTES_A_HELPER = 4, 1e9
_OURS = ("clic.", "clic_plugins.")  # A helper must not import a user's module, which may be the running script.


def compile_ahead(plan: Plan, schedule: Schedule, cores: int, progress: bool) -> None:
    with listing() as wanted:
        chain = Chain(plan, schedule)
    draws = Block(chain, make_layout(plan), 1, np.ones_like(chain.fields.components)).fields
    wanted.append(Compilation.of(run_sweeps, (chain.fields, draws, INTEGER, RNG), by_address=False))
    compile_all(wanted, cores, progress)


def compile_all(wanted: list[Compilation], cores: int, progress: bool) -> None:
    ours = [each for each in dict.fromkeys(wanted) if each.name.startswith(_OURS) and "<" not in each.name]
    if not (lacking := sorted((each for each in ours if not each.load()), key=Compilation.size, reverse=True)):
        return
    count = min(cores - 1, _MOST_HELPERS, len(lacking) // _FUNCTIONS_A_HELPER, available_memory() // _BYTES_A_HELPER)
    with ExitStack() as stack, suppress(OSError):
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="clic-", ignore_cleanup_errors=True)))
        (folder / "list").write_bytes(pickle.dumps([(each.name, each.kinds, each.by_address) for each in lacking]))
        helpers = [_start_helper(folder, stack) for _ in range(int(count) * _can_start_python())]
        for place in steps(range(len(lacking)), "Compiling") if progress else range(len(lacking)):
            if _claim(folder, place):
                lacking[place].run()
        for helper in helpers:
            helper.wait()


def _can_start_python() -> bool:
    """In a frozen or embedding program, `sys.executable` is that program."""
    return Path(sys.executable or "").name.lower().startswith("python")


def _start_helper(folder: Path, stack: ExitStack) -> "subprocess.Popen[bytes]":
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    command, silent = [sys.executable, "-P", "-m", __name__, str(folder)], subprocess.DEVNULL
    helper = stack.enter_context(subprocess.Popen(command, env=environment, stdin=silent, stdout=silent, stderr=silent))
    stack.callback(helper.kill)  # It matters after Ctrl-C.
    return helper


def _claim(folder: Path, place: int) -> bool:
    """Only one process can make a folder. Once `folder` is gone, none can."""
    try:
        (folder / str(place)).mkdir()
    except OSError:
        return False
    return True


def _help(folder: Path) -> None:
    for place, (name, kinds, by_address) in enumerate(pickle.loads((folder / "list").read_bytes())):
        function = pkgutil.resolve_name(name)
        if _claim(folder, place):
            Compilation(function, kinds, by_address).run()


if __name__ == "__main__":
    _help(Path(sys.argv[1]))
