"""Bad input gets a ClicError that names the cause, before any file is made."""

import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import clic
from clic_plugins.kernels import Counts, Gaussian, Mixed, Regression
from clic_plugins.schedules import Published
from tests.problems import assert_same_draws, small_model, small_table

GOOD = {"x": [1.0, 2.0, 4.0, 8.0], "y": [1.0, 0.0, 5.0, 2.0]}


def one(*arguments, **keywords):
    return clic.Model({"v": clic.View(*arguments, **keywords)})


@pytest.mark.parametrize(
    ("model", "data", "message"),
    [
        (one("z"), GOOD, "'z'"),
        (one("q*"), GOOD, r"'q\*'"),
        (one("x"), {"x": [1, 2, "3,o", 4, 5, 6]}, "'3,o'"),
        (one("x", "gaussian"), {"x": ["a", "b", "a"]}, "column 'x', row 0 holds the text 'a'"),
        (one("x"), {"x": [1, np.inf, 3]}, "inf"),
        (small_model(), {"x": [1, 2, 3], "y": [1, 2]}, r"3.*2|2.*3"),
        (one("x"), pd.DataFrame({"x": []}), "no rows|empty"),
        (one("x", Gaussian(standardize=False)), {"x": [1, 1e200, 3]}, "too large"),
        (one("x", Counts()), {"x": [1, 2.5, 3]}, "row 1 is 2.5"),
        (one("x", Counts("y")), GOOD, "exposure in column 'y', row 1 is 0"),
        (one("x", Gaussian("low_rank", log1p=True)), {"x": [1, -2, 3]}, "row 1 is -2"),
        (one("x", Regression("y")), {"x": [1, 2, 3], "y": [1, None, 2]}, "predictor in column 'y', row 1 is missing"),
        (one(["x", "y"], Mixed({"x": "gaussian"})), GOOD, "'y' 0 kernels"),
        (one("w", Gaussian("full")), {"w": np.random.default_rng(0).normal(size=(20, 501))}, "low_rank"),
        (GOOD, one("x"), "first argument is a dict"),
    ],
)
def test_bad_data_is_refused(model, data, message, tmp_path):
    with pytest.raises(clic.ClicError, match=message):
        clic.sample(model, data, path=tmp_path / "a.nc")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"draws": 0}, "draws must be"),
        ({"warmup": -1}, "warmup must be"),
        ({"thin": 1.5}, "thin must be"),
        ({"thin": "automatic"}, 'or "auto"'),
        ({"max_sweeps": 0}, "max_sweeps must be"),
        ({"max_sweeps": 50, "draws": 100}, "Raise max_sweeps"),
        ({"max_sweeps": 5000, "warmup": 10, "thin": 1}, "both fixed"),
        ({"chains": 5000}, "limit of 1,000"),
        ({"seed": "one"}, "seed must be"),
        ({"cores": 0}, "cores must be"),
        ({"schedule": "jiont"}, "Did you mean 'joint'"),
        ({"schedule": Published(["a", "a"])}, "each of the views"),
        ({"executor": "threads"}, "executor must be"),
        ({"draws": 10**12}, "of memory.*Give a path"),
        ({"draws": 10**13, "path": "a.nc"}, "of disk"),
        ({"path": "no/such/folder/a.nc"}, "does not exist"),
        ({"path": "."}, "is a folder"),
        ({"path": "a" * 300}, "Cannot write"),
        ({"path": 3}, "path must be"),
        ({"init": {"c": [0, 0, 0, 0]}}, "unknown view 'c'"),
        ({"init": {"a": [0, 1]}}, "each of 4 entities"),
        ({"init": {"a": [0, 1, None, 1]}}, "no label for entity 2"),
        ({"init": {"a": [0, 1, 2, 3]}}, "4 clusters, but the view has 3"),
    ],
)
def test_bad_arguments_are_refused(arguments, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(clic.ClicError, match=message):
        clic.sample(small_model((3, 3)), GOOD, **arguments)
    assert not list(tmp_path.iterdir())


def test_a_file_is_only_overwritten_when_asked(tmp_path, fit):
    (path := tmp_path / "a.nc").write_text("precious")
    for write in (lambda: clic.sample(small_model(), GOOD, path=path), lambda: fit.save(path)):
        with pytest.raises(clic.ClicError, match="already exists"):
            write()
    with pytest.raises(clic.ClicError, match="views"):
        clic.sample(small_model(), GOOD, path=path, overwrite=True, schedule=Published(["a"], alternate=True))
    assert path.read_text() == "precious"
    assert_same_draws(clic.sample(small_model(), GOOD, draws=5, path=path, overwrite=True), clic.open(path))


def test_resume_refuses_what_it_cannot_do(tmp_path, fit):
    fit.save(tmp_path / "a.nc")
    fit.select(chains=0).save(tmp_path / "b.nc")
    for name, draws, message in [("a.nc", 10, "already has 400"), ("b.nc", 500, "selected"), ("c.nc", None, "no such")]:
        with pytest.raises(clic.ClicError, match=message):
            clic.resume(tmp_path / name, draws)
    assert_same_draws(fit, clic.resume(tmp_path / "a.nc"))


def test_given_labels_are_where_chains_start_and_match_by_id():
    table = small_table()
    given = pd.Series(np.where(np.arange(60) < 25, "left", "right"), table.index)
    # A move that is all but never attempted leaves the labels as they began.
    idle = clic.plugin.registry.lookup("schedule", "split_merge")(1e-12)
    fit = clic.sample(small_model(), table, init={"a": given[::-1]}, schedule=idle, draws=1, warmup=0, chains=4, seed=0)
    assert (fit.labels.sel(view="a").values == (np.arange(60) >= 25)).all()
    assert len({each.tobytes() for each in fit.labels.sel(view="b").values}) == 4


@pytest.mark.parametrize("terminal", [True, pytest.param(False, marks=pytest.mark.long)])
def test_progress_shows_in_a_terminal_and_not_in_a_pipe(terminal, fit):
    program = "import clic; from tests.problems import *; clic.sample(small_model(), small_table(), draws=5, warmup=5)"
    reader, writer = os.openpty() if terminal else os.pipe()
    shown, command = b"", [sys.executable, "-c", program]
    with subprocess.Popen(command, stdout=writer, stderr=writer, cwd=Path(__file__).parents[2]) as process:
        os.close(writer)
        # Read as it runs, since a terminal holds little. One whose program has ended raises instead of giving b"".
        with suppress(OSError):
            while piece := os.read(reader, 4096):
                shown += piece
    os.close(reader)
    assert process.returncode == 0
    assert b"40 of 40 sweeps" in shown if terminal else shown == b""
