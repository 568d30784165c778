import io
import subprocess
import sys

import pandas as pd
import pytest

import clic
from clic.cli import main, specs
from clic_plugins.kernels import Gaussian, Regression
from clic_plugins.rho import GridRho
from tests.problems import assert_same_draws, small_model, small_table

FIT = "fit t.csv --id who --view a=x --view b=y --kernel gaussian --components a=5 --components b=none --seed 1".split()


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    small_table().to_csv("t.csv")


def test_fit_resume_and_summary_give_what_the_library_does(fit, capsys):
    assert main([*FIT, *"--draws 100 --warmup 200 --chains 2 -o a.nc --quiet".split()]) == 0
    assert capsys.readouterr().out == ""
    assert main("resume a.nc --draws 400".split()) == 0
    assert main(["summary", "a.nc"]) == 0
    assert capsys.readouterr().out == f"{fit.summary()}\n" * 2
    assert_same_draws(fit, clic.open("a.nc"))


def test_one_table_per_view_with_reading_options(fit):
    small_table()[["x"]].to_csv("left.csv", sep="|", decimal=",")
    small_table()[["y"]][::-1].to_csv("right.csv", sep="|", decimal=",")
    words = "fit left.csv right.csv --id who --sep | --decimal , --view a=left --view b=right --draws 5 -o a.nc --quiet"
    assert main(words.split()) == 0
    pd.testing.assert_frame_equal(clic.open("a.nc").data("b"), fit.data("b"))


def test_labels_have_ids_and_probabilities_and_formulas_stay_text(capsys):
    table = small_table().rename(index={"e0": "=SUM(A1)", "e1": "Zoë"})
    model = clic.Model({"@a": small_model().views["a"]})
    fit = clic.sample(model, table, draws=50, chains=1, seed=0, path="a.nc")
    assert main(["labels", "a.nc"]) == main("labels a.nc -o out.csv".split()) == 0
    found = pd.read_csv(io.StringIO(capsys.readouterr().out), index_col=0)
    pd.testing.assert_frame_equal(found, pd.read_csv("out.csv", index_col=0))
    assert list(found.columns) == ["'@a", "'@a_p0", "'@a_p1"]
    assert list(found.index[:2]) == ["'=SUM(A1)", "Zoë"]
    assert found["'@a"].tolist() == fit.partition("@a").tolist()
    assert found["'@a_p1"].tolist() == pytest.approx(fit.membership("@a")[1].tolist(), abs=1e-4)


def test_report_and_plugins(fit, tmp_path, capsys):
    fit.save("a.nc")
    assert main(["report", "a.nc"]) == main(["plugins"]) == 0
    assert "40, 20" in (tmp_path / "a.html").read_text()
    assert ["schedule", "joint", "Joint", "clic-multiview"] in [
        line.split() for line in capsys.readouterr().out.splitlines()
    ]


def test_plugins_are_built_from_words():
    kernels = ["a=gaussian:covariance=full,standardize=false", "b=regression:on=u,V"]
    model = specs.model(['a=x, "y,z"', "b=w"], "grid:values=1,2.5", kernel=kernels, gamma=["2"], components=[])
    views = {"a": clic.View(["x", "y,z"], Gaussian("full", False), 2), "b": clic.View("w", Regression(["u", "V"]), 2)}
    assert model == clic.Model(views, GridRho([1, 2.5]))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("fit t.csv --view a=z -o b.nc", "'z'"),
        ("fit none.csv --view a=x -o b.nc", "none.csv"),
        ("fit t.csv --view x -o b.nc", "NAME=VALUE"),
        ("fit t.csv --view a=x --view a=y -o b.nc", "twice"),
        ("fit t.csv --view a=x --kernel c=counts -o b.nc", "unknown view 'c'"),
        ("fit t.csv --view a=x --kernel gaussian:colour=red -o b.nc", "colour"),
        ("fit t.csv --view a=x --draws many -o b.nc", "--draws"),
        ("fit t.csv --view a=x", "--output"),
        ("fit t.csv --view a=x -o a.nc", "already exists"),
        ("fit t.csv --view a=x -o t.csv --overwrite", "the data"),
        ("summary t.csv", "not a NetCDF"),
        ("labels a.nc -o t.csv", "already exists"),
        ("labels a.nc -o a.nc --overwrite", "the fit itself"),
        ("report a.nc -o a.nc --overwrite", "the fit itself"),
        ("frobnicate", "No such command"),
    ],
)
def test_errors_are_one_line_with_a_nonzero_exit(words, message, fit, capsys):
    fit.save("a.nc")
    assert main(words.split()) in (1, 2)
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("clic: error: ") and message in line


def test_help_imports_nothing_heavy():
    program = (
        "import sys; from clic.cli import main; main(['fit', '--help']); print({'numpy', 'numba'} & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True)
    assert "--view NAME=COLUMNS" in done.stdout and done.stdout.endswith("set()\n")
