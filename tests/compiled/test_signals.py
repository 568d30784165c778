"""A signal is raised in the caller, wherever it lands. Each is sent in a process of its own."""

import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="It has no interval timers.")

# Ctrl-C on entry to the function through which LLVM hands back machine code.
WHILE_COMPILING = """
import signal, sys
from clic.compiled.jit import compiled

def interrupt(frame, event, _):
    if frame.f_code.co_name == "_raw_object_cache_notify":
        sys.setprofile(None)
        signal.raise_signal(signal.SIGINT)

signal.signal(signal.SIGINT, signal.default_int_handler)
compiled(lambda: 0)()
double = compiled(lambda x: 2 * x)
sys.setprofile(interrupt)
try:
    double(1)
except KeyboardInterrupt:
    print(double(21), signal.getsignal(signal.SIGINT) is signal.default_int_handler)
"""


def run(*arguments):
    done = subprocess.run([sys.executable, *arguments], cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert done.returncode == 0 and "Exception ignored" not in done.stderr, done.stderr
    return done.stdout.strip()


def test_a_signal_in_compiled_code_in_a_callback_or_between_them_is_never_lost():
    assert run("-m", "tests.compiled.interrupted", "300") == "{'KeyboardInterrupt': 900}"


def test_ctrl_c_while_compiling_is_raised_and_leaves_the_function_sound():
    assert run("-c", WHILE_COMPILING) == "42 True"
