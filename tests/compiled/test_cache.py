import os
import subprocess
import sys

import pytest

CALLER = (
    "from clic.plugin import compiled\nfrom callee import inner\n@compiled\ndef outer(x):\n    return inner(x) + 1\n"
)
CALLEE = "from clic.plugin import compiled\n@compiled\ndef inner(x):\n    return x * {}\n"


def run(folder, **variables):
    environment = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"} | variables
    command = [sys.executable, "-B", "-c", "from caller import outer; print(outer(10))"]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, check=True)
    return int(done.stdout), done.stderr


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


def test_it_runs_with_no_writable_cache_folder(tmp_path):
    (tmp_path / "caller.py").write_text(CALLER)
    (tmp_path / "callee.py").write_text(CALLEE.format(2))
    (blocked := tmp_path / "__pycache__").write_text("A file here stops even root from making the folder.")
    value, said = run(tmp_path, HOME=str(blocked), XDG_CACHE_HOME=str(blocked))
    assert value == 21 and "set NUMBA_CACHE_DIR" in said


def test_code_that_a_race_filed_under_another_key_is_not_used(tmp_path):
    (tmp_path / "caller.py").write_text(CALLER)
    for factor in (2, 3):
        (tmp_path / "callee.py").write_text(CALLEE.format(factor))
        run(tmp_path)
    stale, current = sorted(tmp_path.glob("__pycache__/caller.*.nbc"))
    current.write_bytes(stale.read_bytes())
    assert run(tmp_path)[0] == 31


def test_a_function_may_call_itself(tmp_path):
    (tmp_path / "caller.py").write_text(CALLER)
    (tmp_path / "callee.py").write_text(CALLEE.format("inner(x - 1) if x else 1"))
    assert run(tmp_path)[0] == 3_628_801
    assert run(tmp_path) == (3_628_801, "")


def test_a_circle_of_calls_is_refused_since_it_would_crash_from_the_cache(tmp_path):
    (tmp_path / "caller.py").write_text(CALLER)
    other = "@compiled\ndef other(x):\n    return inner(x - 1)\n"
    (tmp_path / "callee.py").write_text(CALLEE.format("other(x) if x else 1") + other)
    with pytest.raises(subprocess.CalledProcessError) as caught:
        run(tmp_path)
    assert "other: a compiled function may call itself" in caught.value.stderr
