"""The default call goes on until the chains agree, or its budget is spent."""

import os
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import count

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import clic
from clic.defaults import rounds
from clic.defaults.rounds import Affordable
from clic.run import conduct
from clic.store.header import Budget, Settings
from tests.problems import assert_same_draws, small_model, small_table

# Two chains of 30 draws seldom pass the test for stopping, so these runs take several rounds.
BRIEF = {"draws": 30, "max_sweeps": 1500, "chains": 2, "seed": 5, "schedule": "joint"}


def brief(**changes):
    with warnings.catch_warnings(action="ignore", category=clic.ClicWarning):
        return clic.sample(small_model(), small_table(), **BRIEF | changes)


@pytest.fixture
def _never_enough(monkeypatch):
    monkeypatch.setattr(rounds, "AIM", rounds.AIM._replace(r_hat=0))


@pytest.fixture(scope="module")
def whole():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(rounds, "AIM", rounds.AIM._replace(r_hat=0))
        return brief()


def sweeps(fit):
    return fit.settings["warmup"] + fit.settings["draws"] * fit.settings["thin"]


def test_an_easy_problem_ends_early_without_a_warning():
    with warnings.catch_warnings(action="error", category=clic.ClicWarning):
        fit = clic.sample(small_model(), small_table(), seed=1)
    assert fit.finished
    assert fit.converged
    assert fit.settings["draws"] == 1000
    assert sweeps(fit) <= 6000


@pytest.mark.parametrize(
    ("given", "expected"),
    [({"draws": 5}, (5, 1000, 1)), ({"warmup": 3}, (1000, 3, 1)), ({"thin": 2}, (1000, 1000, 2))],
)
def test_a_number_fixes_the_lengths(given, expected):
    fit = clic.sample(small_model(), small_table(), chains=1, schedule="joint", **given)
    assert tuple(fit.settings[key] for key in ("draws", "warmup", "thin")) == expected


def test_the_last_rounds_settings_repeat_the_run(whole):
    assert whole.settings["thin"] > 2
    assert 0.9 * BRIEF["max_sweeps"] < sweeps(whole) <= BRIEF["max_sweeps"]
    assert_same_draws(whole, clic.sample(small_model(), small_table(), schedule="joint", **whole.settings))


@pytest.mark.usefixtures("_never_enough")
@pytest.mark.filterwarnings("ignore::clic.ClicWarning")
def test_rounds_are_the_same_on_disk_and_on_an_executor(whole, tmp_path):
    with ThreadPoolExecutor(2) as pool:
        assert_same_draws(whole, brief(executor=pool, path=tmp_path / "a.nc"))
    assert_same_draws(whole, again := clic.resume(tmp_path / "a.nc", progress=False))
    assert again.finished
    assert again.settings == whole.settings
    assert [each.name for each in tmp_path.iterdir()] == ["a.nc"]


@pytest.mark.usefixtures("_never_enough")
@pytest.mark.filterwarnings("ignore::clic.ClicWarning")
@pytest.mark.parametrize("on_disk", [False, True])
@pytest.mark.parametrize(("where", "call"), [("assess", 1), ("Driver", 3)])
def test_a_stop_between_rounds_leaves_draws_and_a_run_to_finish(whole, tmp_path, monkeypatch, on_disk, where, call):
    path, calls, real = tmp_path / "a.nc", count(), getattr(conduct, where)

    def interrupting(*arguments):
        if next(calls) == call:
            raise KeyboardInterrupt
        return real(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(conduct, where, interrupting)
        part = brief(path=path if on_disk else None)
    assert not part.finished
    kept = part.posterior.sizes["draw"]
    assert kept >= BRIEF["draws"] // 4
    fixed = clic.sample(small_model(), small_table(), schedule="joint", **part.settings | {"draws": kept})
    assert_same_draws(fixed, part)
    if not on_disk:
        part.save(path)
    assert not clic.open(path).finished
    assert_same_draws(whole, clic.resume(path))


def test_a_spent_budget_gives_one_warning_and_the_summary_names_the_disputed_clusters():
    """Labels that all but never move stay at each chain's own start. View a's is given, so it is shared."""
    idle, table = clic.plugin.registry.lookup("schedule", "split_merge")(1e-12), small_table()
    with pytest.warns(clic.ClicWarning) as said:
        fit = clic.sample(small_model(), table, init={"a": table["first"]}, schedule=idle, max_sweeps=300, seed=1)
    (ours,) = [each for each in said if each.category is clic.ClicWarning]  # A first import may warn too.
    assert "budget of 300 sweeps" in str(ours.message)
    assert fit.finished
    assert not fit.converged
    (warning,) = [each for each in fit.summary().warnings if "disagree" in each]
    assert "In view 'b', all chains share" in warning
    assert "All chains share the clusters of 'a'" in warning


@pytest.mark.filterwarnings("ignore::clic.ClicWarning")
@pytest.mark.parametrize(
    "longer", [{"warmup": 30}, {"warmup": 500}, {"thin": 6}, {"warmup": 16, "thin": 4, "draws": 9}]
)
def test_resume_turns_draws_into_warm_up(tmp_path, longer):
    run = {"draws": 20, "warmup": 10, "thin": 2, "chains": 2, "seed": 3, "schedule": "joint"}
    clic.sample(small_model(), small_table(), **run, path=tmp_path / "a.nc")
    expected = clic.sample(small_model(), small_table(), **run | longer)
    assert_same_draws(expected, clic.resume(tmp_path / "a.nc", **longer))
    assert clic.open(tmp_path / "a.nc").settings == expected.settings


def test_resume_refuses_lengths_that_need_dropped_draws_and_can_go_on_until_agreement(tmp_path):
    path = tmp_path / "a.nc"
    first = clic.sample(small_model(), small_table(), draws=100, warmup=10, thin=2, seed=3, schedule="joint", path=path)
    for wrong in ({"warmup": 8}, {"warmup": 13}, {"thin": 3}):
        with pytest.raises(clic.ClicError, match="did not keep"):
            clic.resume(path, **wrong)
    with pytest.raises(clic.ClicError, match="Raise max_sweeps"):
        clic.resume(path, max_sweeps=100)
    assert_same_draws(first, clic.open(path))
    assert clic.resume(path, warmup="auto").converged


@pytest.mark.usefixtures("_never_enough")
def test_the_progress_bar_shows_how_far_the_chains_are_from_agreeing(whole, monkeypatch, capsys):
    monkeypatch.setattr("clic.run.progress.is_watched", lambda: True)
    brief()
    last_line = capsys.readouterr().err.rpartition("\r")[2]
    assert "of budget" in last_line
    assert f"R-hat {whole.diagnostics()['r_hat'].max():.2f}/" in last_line


@pytest.mark.usefixtures("_never_enough")
@pytest.mark.filterwarnings("ignore::clic.ClicWarning")
@pytest.mark.parametrize("step", [4, pytest.param(1, marks=pytest.mark.long)])
def test_a_failure_while_a_round_replaces_the_last_loses_nothing(tmp_path, monkeypatch, step):
    """From some rename on, all fail, as when the process is killed."""
    expected, real = brief(max_sweeps=400), os.replace
    for doomed in count(2, step):
        path, calls = tmp_path / f"{doomed}.nc", count()

        def replace(*paths, calls=calls, doomed=doomed):
            if next(calls) >= doomed:
                raise OSError("killed")
            real(*paths)

        with monkeypatch.context() as patch, suppress(clic.ClicError):
            patch.setattr(os, "replace", replace)
            brief(max_sweeps=400, path=path)
            break
        assert not clic.open(path).finished
        assert_same_draws(expected, clic.resume(path))
        assert not path.with_suffix(".nc.parts").exists()
    assert doomed > 8


@given(
    st.integers(1, 2000),
    st.integers(0, 5000),
    st.integers(1, 64),
    st.floats(1, 5),
    st.sampled_from([("warmup",), ("thin",), ("warmup", "thin")]),
)
def test_a_round_stays_in_the_budget_and_needs_only_draws_that_were_kept(draws, warmup, thin, room, grows):
    old = Settings(draws, warmup, thin, 4, 0)
    new = rounds.lengthened(old, budget := Budget(int(room * old.sweeps), grows))
    assert old.sweeps <= new.sweeps <= budget.max_sweeps
    assert all(getattr(new, name) == getattr(old, name) for name in {"draws", "warmup", "thin"} - set(grows))
    had, wanted = (each.warmup + each.thin * np.arange(1, draws + 1) for each in (old, new))
    assert np.isin(past := wanted[wanted <= old.sweeps], had).all()
    assert "thin" not in grows or len(past) >= draws // 4


@given(st.integers(1, 10**6))
def test_any_budget_has_a_first_round(most):
    settings, budget = rounds.first_round(
        rounds.Lengths.checked(None, None, None, most), 4, 0, Affordable(50_000, 1000, 200)
    )
    assert 1 <= settings.draws <= settings.sweeps <= budget.max_sweeps == most
