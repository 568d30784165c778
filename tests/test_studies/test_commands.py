import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

from tests.studies.__main__ import main
from tests.studies.reference import VARIABLE


@pytest.fixture(autouse=True)
def _no_reference_data(monkeypatch):
    monkeypatch.delenv(VARIABLE, raising=False)


def run(line):
    result = CliRunner().invoke(main, f"{line} --quick --cores 1", catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def rows(text, label):
    lines = [line for line in text.splitlines() if line.startswith(f"| {label} |")]
    return [[cell.strip() for cell in line.split("|")[2:-1]] for line in lines]


def test_one_scenario_is_fitted_by_every_method():
    (once,) = rows(run("paper --only two_view_case1_eta020 --replicates 0 --no-cpp"), "two_view_case1_eta020")
    assert len(once) == 9
    assert all(float(ari) > 0.8 for cell in once for ari in cell.split(","))


@pytest.mark.long
def test_paper_runs_without_the_reference_data():
    text = run("paper --only two_view_case1_eta020 --only three --only dimension_n100_d10")
    once, many = rows(text, "two_view_case1_eta020")
    assert (len(once), len(many)) == (9, 5)
    assert all(float(ari) > 0.8 for cell in once for ari in cell.split(","))
    assert [cell.count("±") for cell in rows(text, "three_view")[1]] == [3] * 5
    assert rows(text, "Mean of 7 partitions")
    assert "on simulated data" in text
    assert "Skipped" in text


@pytest.mark.long
def test_results_do_not_depend_on_the_cores():
    line = "paper --only regression_case3 --replicates 0"
    command = [sys.executable, "-m", "tests.studies", *line.split(), "--quick", "--cores", "2"]
    done = subprocess.run(command, capture_output=True, text=True, check=True, cwd=Path(__file__).parents[2])
    assert done.stdout == run(line)


@pytest.mark.long
def test_timing_fits_each_scenario_with_both_samplers():
    text = run("timing --only regression")
    assert [rows(text, sampler)[0][0] for sampler in ("Exact", "`published`")] == ["3", "3"]


@pytest.mark.long
def test_calibration_tests_both_samplers_with_and_without_truncation():
    text = run("calibration --entities 10 --thin 2")
    for schedule in ("`default`", "`published`"):
        tests = rows(text, schedule)[:2]
        assert [row[0] for row in tests] == ["5", "None"]
        assert all(0 <= float(p) <= 1 for row in tests for p in row[1:-1])


@pytest.mark.long
def test_departures_show_that_only_the_published_step_misses_the_enumeration():
    text = run("departures")
    exact, default, published = (
        float(rows(text, label)[0][0].split()[0]) for label in ("Enumeration", "`default`", "`published`")
    )
    assert abs(default - exact) < 0.025 < published - exact
    assert text.count("## ") == 7


@pytest.mark.parametrize(
    ("line", "message"),
    [("paper --only nothing", "No scenario starts with 'nothing'"), ("paper --replicates 1", "at least 2")],
)
def test_a_bad_option_is_named(line, message):
    result = CliRunner().invoke(main, line)
    assert result.exit_code == 2
    assert message in result.output


def test_a_wrong_reference_folder_is_named(tmp_path):
    result = CliRunner().invoke(main, "paper", env={VARIABLE: str(tmp_path)})
    assert result.exit_code == 1
    assert str(tmp_path) in result.output
    assert VARIABLE in result.output
