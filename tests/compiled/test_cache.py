import os
import subprocess
import sys
from types import ModuleType

import pytest

from clic.compiled.cache import fingerprint
from tests.benchmarks.common import in_new_process

IMPORT = "from clic.compiled.jit import compiled\n"
CALLER = IMPORT + "from callee import inner\n@compiled\ndef outer(x):\n    return inner(x) + 1\n"
CALLEE = IMPORT + "@compiled\ndef inner(x):\n    return x * {}\n"


def run(folder, **variables):
    environment = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"} | variables
    command = [sys.executable, "-B", "-c", "from caller import outer; print(outer(10))"]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, check=True)
    return int(done.stdout), done.stderr


@pytest.mark.long
def test_the_cache_is_used_sees_edits_to_callees_and_survives_damage(tmp_path):
    (tmp_path / "caller.py").write_text(CALLER)
    (tmp_path / "callee.py").write_text(CALLEE.format(2))
    value, said = run(tmp_path)
    assert value == 21 and "CLIC is compiling" in said
    assert run(tmp_path) == (21, "")
    (tmp_path / "callee.py").write_text(CALLEE.format(3))
    assert run(tmp_path)[0] == 31
    for path in tmp_path.glob("__pycache__/*.nb[ic]"):
        path.write_bytes(path.read_bytes()[:40])
    assert run(tmp_path)[0] == 31
    assert run(tmp_path) == (31, "")


@pytest.mark.long
def test_it_runs_with_no_writable_cache_folder(tmp_path):
    (tmp_path / "caller.py").write_text(CALLER)
    (tmp_path / "callee.py").write_text(CALLEE.format(2))
    (blocked := tmp_path / "__pycache__").write_text("A file here stops even root from making the folder.")
    value, said = run(tmp_path, HOME=str(blocked), XDG_CACHE_HOME=str(blocked))
    assert value == 21 and "set NUMBA_CACHE_DIR" in said


@pytest.mark.long
def test_code_that_a_race_filed_under_another_key_is_not_used(tmp_path):
    (tmp_path / "caller.py").write_text(CALLER)
    for factor in (2, 3):
        (tmp_path / "callee.py").write_text(CALLEE.format(factor))
        run(tmp_path)
    stale, current = sorted(tmp_path.glob("__pycache__/caller.*.nbc"))
    current.write_bytes(stale.read_bytes())
    assert run(tmp_path)[0] == 31


@pytest.mark.long
def test_a_function_may_call_itself(tmp_path):
    (tmp_path / "caller.py").write_text(CALLER)
    (tmp_path / "callee.py").write_text(CALLEE.format("inner(x - 1) if x else 1"))
    assert run(tmp_path)[0] == 3_628_801
    assert run(tmp_path) == (3_628_801, "")


@pytest.mark.long
def test_a_circle_of_calls_is_refused_since_it_would_crash_from_the_cache(tmp_path):
    (tmp_path / "caller.py").write_text(CALLER)
    other = "@compiled\ndef other(x):\n    return inner(x - 1)\n"
    (tmp_path / "callee.py").write_text(CALLEE.format("other(x) if x else 1") + other)
    with pytest.raises(subprocess.CalledProcessError) as caught:
        run(tmp_path)
    assert "other: a compiled function may call itself" in caught.value.stderr


CLOSURES = """
def make(factor):
    @compiled
    def scale(x):
        return x * factor
    return scale

two, three = make(2), make(3)
"""


def test_closures_that_separate_processes_cached_keep_their_own_code(tmp_path):
    (tmp_path / "callee.py").write_text(IMPORT + CLOSURES)
    for formula, expected in (("two(x)", 20), ("three(x)", 30), ("two(x) + three(x)", 50)):
        (tmp_path / "caller.py").write_text(f"from callee import *\n@compiled\ndef outer(x):\n    return {formula}\n")
        assert run(tmp_path)[0] == expected


HELPED = """
from clic.compiled import lanes, maths
from clic.compiled.calls import VECTOR, Compilation
from clic.run import compiling

def outer(_):
    wanted = [Compilation.of(each, [1.0], False) for each in (maths.fast_exp, maths.fast_log, maths.log_logistic)]
    wanted.append(Compilation.of(lanes.total, [VECTOR], False))
    compiling._claim = lambda *_: False  # This process leaves all to its helper.
    compiling.compile_all(wanted, {cores}, False)
    return sum(each.load() for each in wanted)
"""


@pytest.mark.long
@pytest.mark.parametrize(("cores", "delivered"), [(1, 0), (2, 4)])
def test_a_helper_process_delivers_code_through_the_cache(tmp_path, cores, delivered):
    (tmp_path / "caller.py").write_text(HELPED.format(cores=cores))
    assert run(tmp_path, NUMBA_CACHE_DIR=str(tmp_path / "cache"))[0] == delivered


# Each kind of thing that is baked into machine code, with the value {0}, and an expression that reads it.
BAKED = {
    "NumPy scalar": ("SINGLE = np.float32({0})", "other.SINGLE"),
    "NumPy integer": ("SMALL = np.int8({0})", "SMALL"),
    "global in a comprehension": ("STEP = {0}", "sum([STEP for _ in range(1)])"),
    "global in an inner function": ("INNER = {0}", "(lambda: INNER)()"),
    "register_jitable helper": ("@register_jitable\ndef helper():\n    return {0}", "helper()"),
    "helper's own global": ("FAR = {0}\n@register_jitable\ndef far():\n    return FAR", "other.far()"),
    "njit helper's default": ("@numba.njit\ndef default(x={0}):\n    return x", "default()"),
    "closure": ("closed = (lambda x: numba.njit(lambda: x))({0})", "closed()"),
    "text": ("TEXT = 'a' * {0}", "len(TEXT)"),
    "mixed tuple": ("PAIR = ('a', {0})", "PAIR[1]"),
    "array's shape": ("GRID = np.zeros(6).reshape({0}, -1)", "len(GRID)"),
    "enum": ("Level = enum.IntEnum('Level', dict(HIGH={0}))", "Level.HIGH.value"),
}
PREAMBLE = "import enum, numba, numpy as np\nfrom numba.extending import register_jitable\n"


@pytest.mark.parametrize(("definition", "reading"), BAKED.values(), ids=BAKED)
def test_the_key_changes_with_whatever_is_baked_in_and_only_then(definition, reading):
    def key(value):
        other = ModuleType("other")
        exec(PREAMBLE + definition.format(value), vars(other))
        scope = vars(other) | {"other": other}
        exec(f"def outer():\n    return {reading}", scope)
        return fingerprint(scope["outer"])

    assert key(2) == key(2) != key(3)


def test_an_edit_to_a_scalar_a_comprehensions_global_or_a_helper_is_seen_by_the_next_process(tmp_path):
    kinds = [BAKED[name] for name in ("NumPy integer", "global in a comprehension", "register_jitable helper")]
    functions = "".join(f"@compiled\ndef f{i}():\n    return {reading}\n" for i, (_, reading) in enumerate(kinds))
    total = "def outer(_):\n    return 100 * int(f0()) + 10 * f1() + f2()\n"
    (tmp_path / "caller.py").write_text(IMPORT + "from callee import *\n" + functions + total)
    for value in (2, 3):
        (tmp_path / "callee.py").write_text(PREAMBLE + "\n".join(each.format(value) for each, _ in kinds))
        assert run(tmp_path)[0] == 111 * value


def test_sweeps_free_all_that_they_allocate():
    """Functions that are called by address count references to memory with code of our own."""
    program = (
        "import gc, clic; from numba.core.runtime import rtsys; from tests.problems import small_model, small_table;"
        "clic.sample(small_model(), small_table(), draws=30, warmup=0, chains=2, seed=1); gc.collect();"
        "counts = rtsys.get_allocation_stats(); print(counts.mi_alloc, counts.mi_free)"
    )
    allocated, freed = map(int, in_new_process(program, NUMBA_NRT_STATS="1")[0].split())
    assert allocated == freed > 1000
