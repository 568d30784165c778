import sys
import time

import numpy as np
import pytest
import xarray as xr

import clic
from clic.answers import estimate
from clic.results import progress
from clic.results.convergence import telling
from clic_plugins.kernels import Gaussian
from tests.problems import small_model, small_table

N = 400
THIRDS = np.arange(N) % 3


def gradients(fit):
    return " ".join(each for each in fit.summary().warnings if "gradient" in each)


def test_slices_of_one_gradient_are_called_that(with_labels):
    rng = np.random.default_rng(0)
    size = rng.normal(size=N)
    slices = np.digitize(size, [-1.2, -0.4, 0.4, 1.2])
    data = {view: size + 0.2 * rng.normal(size=N) for view in "ab"}
    assert "views 'a', 'b', the data are as dense between" in gradients(with_labels(data, {"a": slices, "b": slices}))
    said = gradients(with_labels(data, {"a": 0 * slices, "b": 0 * slices}))
    assert "still correlated within their clusters (0.9" in said and "adjust='a'" in said


@pytest.mark.parametrize("distance", [3, 6])
def test_real_groups_get_no_warning_of_a_gradient_unless_one_runs_through_them(with_labels, distance):
    rng = np.random.default_rng(distance)
    data = {view: rng.normal(size=(N, 3)) + distance * np.outer(THIRDS, [1, 0, 0]) for view in "ab"}
    assert not gradients(with_labels(data, {"a": THIRDS, "b": THIRDS}))
    size = rng.normal(size=(N, 1))
    assert "still correlated" in gradients(
        with_labels({v: x + size for v, x in data.items()}, {"a": THIRDS, "b": THIRDS})
    )


def test_a_gradient_that_is_adjusted_for_gets_no_warning():
    rng = np.random.default_rng(0)
    size = rng.normal(size=N)
    data = {"size": size} | {view: 9 * THIRDS + 1.5 * size + rng.normal(size=N) for view in "ab"}
    for adjust, warns in (((), True), ("size", False)):
        model = clic.Model({view: clic.View(view, Gaussian(), adjust=adjust) for view in "ab"})
        assert bool(gradients(clic.sample(model, data, draws=40, warmup=100, chains=1, seed=0))) == warns


def test_the_summary_states_each_power_and_what_it_means():
    views = {"a": clic.View("x", "gaussian", power=0.25), "b": clic.View("y", "gaussian")}
    with pytest.warns(clic.ClicWarning, match="overstates the agreement"):
        summary = clic.sample(clic.Model(views), small_table(), draws=20, warmup=20, chains=1, seed=0).summary()
    assert summary.views["power"].tolist() == [0.25, 1]
    assert all(each in str(summary) for each in ("0.25", "1 (the ordinary", "widens every cluster"))
    assert any("in view 'a' overstates the agreement" in each for each in summary.warnings)


def test_entities_without_data_are_marked_and_make_no_cluster():
    table = small_table()
    table.iloc[:2, :2] = table.iloc[2:5, 1] = np.nan
    fit = clic.sample(small_model(), table, draws=200, warmup=100, chains=1, seed=0)
    summary = fit.summary()
    assert fit.observed().sum().tolist() == [58, 55] and summary.views["no_data"].tolist() == [2, 5]
    assert summary.views.loc["a", "sizes"] == [39, 19] and set(fit.partition("a")) == set(fit.partition("b")) == {0, 1}
    assert (fit.partition("b").iloc[2:5] == table["first"].iloc[2:5]).all()
    assert summary.dependence["shared"].item() == 55 and "no data in any view: 2" in str(summary)


def test_a_pair_that_shares_too_few_entities_is_marked(with_labels):
    x = np.r_[np.arange(30.0), np.full(30, np.nan)]
    fit = with_labels({"a": x, "b": x[::-1]}, dict.fromkeys("ab", np.arange(60) % 2))
    assert "from the prior, not the data" in " ".join(str(fit.summary()).split()) and ")*" in str(fit.summary())
    with pytest.warns(clic.ClicWarning, match="share 0"):
        assert fit.independence("a", "b").probability == 0.5


def test_the_summary_fits_80_columns_and_keeps_long_names_whole(with_labels):
    names = ["transcriptome_of_the_primary_tumour", "proteome_of_the_primary_tumour", "x" * 100]
    fit = with_labels(
        {name: np.arange(30.0) ** k for k, name in enumerate(names, 1)}, dict.fromkeys(names, THIRDS[:30])
    )
    text = str(fit.summary())
    assert max(map(len, text.splitlines())) <= 80 and f"{names[0]} ~ {names[1]}" in text


def test_a_large_tables_estimate_comes_from_a_panel_and_keeps_a_rare_cluster(monkeypatch):
    monkeypatch.setattr(estimate, "MOST_ENTITIES", 100)
    rng, truth = np.random.default_rng(0), np.repeat([0, 1, 2], [3000, 1995, 5])
    draws = np.array([rng.permutation(3)[np.where(rng.random(5000) < 0.02, truth == 0, truth)] for _ in range(30)])
    assert (estimate.estimate(draws, np.ones(5000, bool), "vi") == truth).all()


def test_long_analyses_show_progress_only_where_someone_watches(capsys, monkeypatch):
    def run():
        said = ""
        for step in progress.steps([1, 2], "Thinking"):
            while step == 2 and progress.is_watched() and "1 of 2" not in said:
                time.sleep(0.01)
                said += capsys.readouterr().err
        return said + capsys.readouterr().err

    monkeypatch.setattr(progress, "PATIENCE", 0.001)
    assert run() == ""
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert "\rThinking: 1 of 2" in (said := run()) and said.endswith(" \r")


def test_among_many_views_the_one_pair_with_a_gradient_is_found(with_labels):
    rng = np.random.default_rng(0)
    data = {view: rng.normal(size=(len(THIRDS), 3)) + 8 * THIRDS[:, None] * [1, 0, 0] for view in "abcdefg"}
    data["f"][:, 1] += 3 * data["c"][:, 2]
    assert "Views 'c' and 'f' are still correlated" in gradients(with_labels(data, dict.fromkeys(data, THIRDS)))


def test_among_many_pairs_those_that_mix_worst_are_diagnosed():
    draws = np.random.default_rng(0).normal(size=(2, 200, 66))
    draws[0, :, 50] += 0.7
    draws[..., 60] = np.repeat(draws[:, :10, 60], 20, axis=1)
    posterior = xr.Dataset({"rand": (("chain", "draw", "pair"), draws)}, {"pair": range(66), "view": range(12)})
    kept = telling(posterior)["pair"].values.tolist()
    assert len(kept) == 12 and {50, 60} <= set(kept)
