"""Choosing the number of clusters, and what a fit then says of it."""

import threading
from contextlib import nullcontext
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import clic
from clic.defaults import clusters, merging, starts
from clic.defaults.checks import Checks, Trial
from clic.defaults.pilots import Pilot
from clic.partitions import adjusted_rand_index as ari
from clic.run import api
from tests.benchmarks import calibration

SHORT = {"chains": 2, "draws": 60, "warmup": 30, "seed": 1, "progress": False}
THIRDS = np.arange(150) % 3


def blobs(seed, apart, labels=THIRDS):
    return np.random.default_rng(seed).normal(size=(len(labels), 3)) + apart * np.eye(3)[labels] / 2**0.5


def model_of(data, dependence="product", **view):
    return clic.Model({name: clic.View(name, **view) for name in data}, dependence=dependence)


def fit_of(data, **view):
    return clic.sample(model_of(data, **view), data, **SHORT)


@pytest.fixture(scope="module")
def uneven():
    """A strong view, a weak one with the same groups, and noise."""
    return fit_of({"strong": blobs(0, 8), "weak": blobs(1, 2), "noise": blobs(2, 0)})


@given(st.integers(0, 999))
def test_positions_are_those_of_a_discriminant_refitted_without_each_point(seed):
    rng = np.random.default_rng(seed)
    points, second = rng.normal(size=(14, 3)), np.arange(14) < 6
    residuals = points - np.where(second[:, None], points[second].mean(axis=0), points[~second].mean(axis=0))
    ridge = np.diag(np.square(residuals).sum(axis=0) * 3 / (2 * 14 + 4 * 3))
    for row, found in enumerate(merging.positions(points, second)):
        sides = [points[(second == side) & (np.arange(14) != row)] for side in (False, True)]
        gap = sides[1].mean(axis=0) - sides[0].mean(axis=0)
        direction = np.linalg.solve(sum((len(each) - 1) * np.cov(each.T) for each in sides) + ridge, gap)
        expected = direction @ (points[row] - sides[0].mean(axis=0) - gap / 2) / np.sqrt(direction @ gap)
        assert found == pytest.approx(expected, abs=1e-6)


def test_the_hump_has_the_likelihood_that_an_optimizer_finds():
    values = np.sort(np.random.default_rng(0).gamma(3, size=41))

    def cost(log_scales, peak, shape):
        scales = np.exp(log_scales)
        densities = stats.gennorm.logpdf(np.abs(values - peak) / scales[(values >= peak) * 1], shape)
        return -(densities + np.log(2 / scales.sum())).sum()

    fits = (optimize.minimize(cost, [1, 1], (peak, shape)) for peak in values[2:22:2] for shape in (1, 1.4, 2, 3))
    assert merging.one_hump(values) == pytest.approx(-min(each.fun for each in fits), abs=1e-3)


@settings(max_examples=20)
@given(st.integers(0, 999), st.sampled_from(["normal", "uniform", "exponential", "lognormal", "laplace"]))
def test_a_hump_that_is_cut_in_two_has_no_valley_and_two_groups_have_one(seed, kind):
    rng = np.random.default_rng(seed)
    values, second = getattr(rng, kind)(size=600), np.arange(600) < 200
    assert merging.evidence(values, values > np.median(values)) < 3
    assert merging.evidence(rng.normal(size=600) + 5 * second, second) > 3


@pytest.mark.long
def test_the_reported_agreement_is_the_true_one():
    rows = calibration.card(calibration.simulated(0), **SHORT)
    assert rows["error"].abs().mean() <= 0.04 and rows["error"].max() <= 0.12
    assert (~rows["covers"]).sum() <= max(1, len(rows) // 12) and (~rows["found"]).sum() <= 1


@pytest.mark.long
def test_close_unequal_and_rare_groups_are_left_alone():
    rows = calibration.card(calibration.overlapping(0), **SHORT)
    assert rows["found"].sum() >= 11 and rows["covers"].sum() >= 10


def test_a_weak_view_borrows_and_says_so_while_noise_stays_whole(uneven):
    assert [uneven.partition(view).nunique() for view in uneven.views] == [3, 3, 1]
    assert ari(uneven.partition("weak"), THIRDS) > 0.9 and ari(uneven.consensus(), THIRDS) == 1
    alone = uneven.borrowing()["ari_alone"]
    assert alone["strong"] > 0.95 and alone["weak"] < 0.6 and np.isnan(alone["noise"])


def test_the_summary_says_that_the_number_was_chosen_and_leaves_undefined_what_is(uneven):
    summary = uneven.summary()
    text = " ".join(str(summary).split())
    assert "3, chosen from the data" in text and "conditional on that choice" in text and "100%" not in text
    assert "100%" not in uneven._repr_html_() and not any("components" in each for each in summary.warnings)
    assert summary.dependence.loc["strong ~ noise", ["ari", "tari", "estimates_ari"]].isna().all()
    assert summary.dependence.loc["strong ~ weak", "ari"] > 0.8


def test_the_evidence_is_stored_and_reported(uneven, tmp_path):
    uneven.save(tmp_path / "fit.nc")
    table = (reopened := clic.open(tmp_path / "fit.nc")).choice()
    pd.testing.assert_frame_equal(table, uneven.choice())
    assert table.loc["chosen", "clusters"].tolist() == [3, 3, 1] and table.loc["chosen", ("valley", "strong")] > 10
    assert len(table) > 2 and table["ari", "strong ~ weak"].notna().all()
    reopened.report(tmp_path / "report.html", loss="binder")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert all(each in page for each in ("runner-up 1", "What each view shows alone", "under the loss Binder()"))


def test_the_choice_depends_on_neither_the_order_of_the_rows_nor_the_seed_nor_the_cores():
    data, order = {"x": np.exp(blobs(3, 3) / 2) - 1}, np.random.default_rng(0).permutation(150)
    first = fit_of(data)
    other = clic.sample(model_of(data), {"x": data["x"][order]}, **SHORT | {"seed": 2})
    pd.testing.assert_frame_equal(first.choice(), other.choice(), atol=1e-4)
    assert clic.sample(model_of(data), data, cores=1, **SHORT).labels.equals(first.labels)


@pytest.mark.parametrize(
    ("values", "truth"),
    [
        (np.array([[-50, 0], [-44, 0], [50, 0]])[THIRDS] + blobs(4, 0)[:, :2], THIRDS),
        (np.vstack([blobs(5, 7, THIRDS % 2), blobs(6, 0)[:4] + 9]), np.r_[THIRDS % 2, [2] * 4]),
        (stats.zscore(np.exp(0.6 * blobs(7, 0))), 0 * THIRDS),
    ],
    ids=["a far group hides no near ones", "a rare group", "one skewed group"],
)
def test_known_groups_are_found(values, truth):
    assert ari(fit_of({"x": values}).partition("x"), truth) > 0.95


def test_a_view_with_another_division_does_not_erase_the_consensus():
    data = {"a": blobs(0, 7), "b": blobs(1, 7), "other": blobs(2, 7, np.arange(150) // 50), "noise": blobs(3, 0)}
    assert ari(fit_of(data).consensus(), THIRDS) > 0.95


def test_one_partition_joins_weak_views_of_which_some_are_missing():
    data = {name: blobs(seed, 3.5) for seed, name in enumerate("abcd")}
    data["a"][:30] = np.nan
    fit = fit_of(data, dependence="shared")
    assert ari(fit.consensus(), THIRDS) > 0.9 and (fit.labels == fit.labels.isel(view=0)).all()
    assert ari(fit.predict(data).labels["a"], THIRDS) > 0.9 and "by assumption" in " ".join(fit.summary().remarks)
    assert np.isfinite(fit.log_likelihood["data"]).all()


def test_a_run_that_is_stopped_while_it_chooses_resumes_to_the_same_draws(tmp_path, monkeypatch):
    data, path, stop = {"x": blobs(0, 7)}, tmp_path / "fit.nc", threading.Event()
    with monkeypatch.context() as patch:
        patch.setattr(api, "deferred_interrupt", lambda: nullcontext(stop))
        patch.setattr(clusters, "k_means", lambda values, *_: stop.set() or np.zeros(len(values), int))
        with pytest.warns(clic.ClicWarning, match="interrupted"):
            assert not clic.sample(model_of(data), data, path=path, **SHORT).finished
    assert not clic.open(path).finished and clic.open(path).choice().empty
    assert clic.resume(path, progress=False).labels.equals(fit_of(data).labels)


@pytest.mark.filterwarnings("ignore::clic.ClicWarning")
def test_no_chain_of_the_choice_passes_max_sweeps(monkeypatch):
    made, sweep, data = [], Pilot.sweep, {"x": blobs(0, 7)}
    monkeypatch.setattr(Pilot, "sweep", lambda self, count: (sweep(self, count), made.append(self.chain.sweeps))[0])
    clic.sample(model_of(data), data, seed=1, max_sweeps=12, progress=False)
    assert max(made) == 12


def test_two_divisions_that_fit_equally_well_are_reported_and_not_called_converged():
    half = np.random.default_rng(0).normal(size=(40, 2)) + np.array([8, 0])
    turn = np.array([[-1, 3**0.5], [-(3**0.5), -1]]) / 2
    data = {"x": np.vstack([half, half @ turn, half @ turn @ turn])}
    model = clic.Model({"x": clic.View("x", "gaussian", clusters=2)})
    fit = clic.sample(model, data, schedule="joint", **SHORT | {"chains": 4})
    assert not fit.converged and "fits as well" in " ".join(fit.summary().remarks)


@pytest.fixture(scope="module")
def survey():
    rng = np.random.default_rng(0)
    is_rare = rng.random(1500) < 0.3
    items = np.where(rng.random((1500, 5)) < np.where(is_rare, 0.75, 0.25)[:, None], "yes", "no")
    return pd.DataFrame(items).add_prefix("i"), is_rare


def most_likely(items):
    """Two classes' item probabilities, by EM."""
    chances, shares = np.full((2, items.shape[1]), [[0.3], [0.7]]), np.full(2, 0.5)
    for _ in range(500):
        members = shares * np.where(items[:, None], chances, 1 - chances).prod(axis=2)
        members /= members.sum(axis=1, keepdims=True)
        chances, shares = members.T @ items / members.sum(axis=0)[:, None], members.mean(axis=0)
    return chances


@pytest.mark.parametrize("number", [2, "auto"])
def test_overlapping_classes_are_relabelled_and_not_pulled_together(survey, number):
    """With a flat prior, under which the posterior mean is near the maximum of the likelihood."""
    model = clic.Model({"v": clic.View("i*", "categorical", clusters=number)})
    fit = clic.sample(model, survey[0], seed=1, progress=False)
    yes = fit.profiles("v")["mean"].filter(like="=yes").groupby("cluster").mean()
    assert yes.tolist() == pytest.approx(most_likely(survey[0].eq("yes").to_numpy()).mean(axis=1), abs=0.012)
    shares = fit.relabelled["v_share"].mean(("chain", "draw")).values
    assert shares == pytest.approx(fit.membership("v").mean()) and abs(shares[1] - survey[1].mean()) < 0.05
    assert fit.diagnostics().filter(regex="v_weights|v_share", axis=0)["r_hat"].notna().sum() == 4
    assert "v_weights" in fit.to_arviz().posterior


def test_the_estimate_has_the_number_that_was_set_even_where_the_data_have_fewer():
    fit = fit_of({"x": blobs(0, 0)}, clusters=5)
    assert fit.partition("x").nunique() == 5 and (fit.posterior["n_clusters"] == 5).all()


def test_known_classes_name_their_clusters_and_leave_room_for_new_ones():
    table = pd.DataFrame(blobs(0, 7)).add_prefix("x")
    table["class"] = pd.Series(np.array(["liver", "lung", None])[THIRDS[:30]])
    table.iloc[0, :3] = table.iloc[1, :3]  # a liver that looks like a lung
    fit = clic.sample(clic.Model({"v": clic.View("x*", known="class")}), table, **SHORT)
    assert fit.partition("v")[:2].tolist() == ["liver", "lung"] and ari(fit.partition("v"), THIRDS) > 0.95
    assert fit.predict(table.iloc[3:5, :3]).labels["v"].tolist() == ["liver", "lung"]


@pytest.mark.parametrize(
    ("scores", "finals"), [([0, 1, 2, 99], 2), ([0, 10, 11, 20, 19, 21, 99], 5), (range(0, 900, 10), 12)]
)
def test_finals_go_on_until_two_in_a_row_find_nothing_better(scores, finals, monkeypatch):
    remaining, labels = iter(scores), [np.arange(4)]

    def best_first(*_):
        score, apart, together = next(remaining), np.eye(4)[None], np.ones((1, 4, 4))
        return [starts.Mode({}, score - behind, 0, labels, each, []) for behind, each in ((0, apart), (50, together))]

    monkeypatch.setattr(starts, "best_first", best_first)
    leaders, _ = starts.contest(None, Mock(n=100), [], 0)
    assert [mode.score for mode in leaders] == [scores[finals]]


@pytest.mark.parametrize("seed", [3, *(pytest.param(each, marks=pytest.mark.long) for each in (20, 21, 22))])
def test_one_heavy_tailed_group_is_not_cut_for_the_sake_of_its_tails(seed):
    """The searches keep small clusters of far rows here, which the posterior then spends on a core and a rim."""
    values = np.random.default_rng(seed).standard_t(4, (1000, 3))
    fit = clic.sample(clic.Model({"x": clic.View("x")}), {"x": values}, draws=20, warmup=5, chains=1, seed=1)
    assert fit.partition("x").nunique() == 1


@pytest.mark.parametrize(
    ("votes", "valley", "loss", "kept"),
    [
        ([3, 3, 3], 5, 2.5, 3),
        ([3, 2, 3], 5, 2.5, 2),
        ([3, 3, 3], 1, 2.5, 2),
        ([3, 3, 3], 5, 1, 2),
        ([2, 3, 3], 1, 9, 3),
    ],
)
def test_a_tie_in_likelihood_removes_no_cluster_that_all_searches_and_a_valley_vouch_for(
    votes, valley, loss, kept, monkeypatch
):
    for name, value in (("_votes", {"x": votes}), ("_shaped", ["x"]), ("_weakest", lambda *_: valley)):
        monkeypatch.setattr(Checks, name, value)
    trials = [Trial({"x": k}, Mock(score=score, error=1.0)) for k, score in ((3, 0.0), (2, -loss))]
    assert Checks(None, None, [])._preferred(*trials).numbers == {"x": kept}
