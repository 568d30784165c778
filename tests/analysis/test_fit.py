import numpy as np
import pandas as pd
import pytest

import clic
from clic.store.memory import MemoryStore
from clic_plugins.kernels import Gaussian
from clic_plugins.losses import Binder
from tests.problems import small_model, small_table

TABLE = small_table()


def test_partitions_keep_the_index_and_put_the_largest_cluster_first(fit):
    assert fit.labels.dims == ("chain", "draw", "view", "entity")
    assert list(fit.labels["entity"].values) == list(TABLE.index)
    for loss in ("vi", Binder(a=1.2), "fold"):
        pd.testing.assert_series_equal(fit.partition("a", loss), TABLE["first"].rename("a"), check_dtype=False)


def test_contingency_tables(fit):
    expected = pd.crosstab(TABLE["first"], TABLE["second"]).to_numpy()
    assert (fit.contingency("a", "b").to_numpy() == expected).all()
    draws = fit.contingency_draws("a", "b")
    assert (draws.sum(["row", "column"]) == 60).all()
    assert (draws.median(["chain", "draw"]) == expected).all()


def test_similarity_of_all_and_of_some(fit):
    labels = fit.labels.sel(view="b").values.reshape(-1, 60)
    np.testing.assert_allclose(fit.similarity("b"), (labels[:, :, None] == labels[:, None]).mean(axis=0))
    pd.testing.assert_frame_equal(
        fit.similarity("b", ["e7", "e2"]), fit.similarity("b").loc[["e7", "e2"], ["e7", "e2"]]
    )
    with pytest.raises(clic.ClicError, match="no entity 'e99'"):
        fit.similarity("b", ["e1", "e99"])


def test_a_similarity_matrix_too_large_is_refused_with_the_way_round(fit, monkeypatch):
    monkeypatch.setattr("clic.limits.available_memory", lambda: 20_000)
    with pytest.raises(clic.ClicError, match="entities="):
        fit.similarity("a")


def test_the_number_of_clusters_alone_and_jointly(fit):
    counts, joint = fit.posterior["n_clusters"].values.reshape(-1, 2), fit.n_clusters()
    assert joint.loc[(2, 3)] == pytest.approx((counts == (2, 3)).all(axis=1).mean())
    np.testing.assert_allclose(joint.groupby("b").sum(), fit.n_clusters("b"))


def test_the_expected_rand_index_is_the_priors_at_each_draw(fit):
    rho = fit.posterior["rho"].values[1, :5]
    np.testing.assert_allclose(fit.expected_rand()[1, :5, 0], [clic.prior.expected_rand(x, 1, (5, None)) for x in rho])


def test_membership_and_the_ball_surround_the_estimate(fit):
    assert (fit.membership("a").idxmax(axis=1) == fit.partition("a")).all()
    assert fit.credible_ball("a", level=0.5).radius <= fit.credible_ball("a", "fold").radius


def test_profiles_are_in_the_users_units_and_blind_to_label_switching(fit):
    profile = fit.profiles("a")
    for cluster, mean in TABLE.groupby("first")["x"].mean().items():
        low, high = profile.loc[(cluster, "mean", "x"), ["lower", "upper"]]
        assert mean - 4 < low < mean < high < mean + 4
    switched = MemoryStore.copy_of(fit._source)
    switched.array("labels")[1, :, 0] = (switched.array("labels")[1, :, 0] + 2) % 5
    switched.array("a_mean")[1] = np.roll(switched.array("a_mean")[1], 2, axis=1)
    pd.testing.assert_frame_equal(clic.Fit(switched).profiles("a"), profile)


def test_fold_fuses_the_components_that_a_wrong_kernel_needs():
    rng = np.random.default_rng(0)
    skewed = np.r_[rng.gamma(2, 1, 700), 30 + rng.gamma(2, 1, 300)]
    model = clic.Model({"v": clic.View("x", Gaussian("diagonal", precision_rate=0.001, mean_sd=30))})
    fit = clic.sample(model, {"x": skewed}, draws=200, warmup=500, chains=1, seed=0)
    assert fit.partition("v").value_counts().iloc[2] > 100
    bulk = skewed % 30 < 6  # The far tail's wide component is unlike the others, and may stay apart.
    assert (fit.partition("v", "fold")[bulk] == (skewed[bulk] > 30)).all()


def test_an_unknown_view_is_named(fit):
    for method in (fit.partition, fit.similarity, fit.profiles, fit.n_clusters, fit.data, fit.membership):
        with pytest.raises(clic.ClicError, match="no view 'c'"):
            method("c")


def test_the_summary_of_a_sound_fit_has_the_figures_and_no_warning():
    fit = clic.sample(small_model(), TABLE, seed=0)
    summary = fit.summary()
    assert summary.warnings == []
    assert summary.views.loc["a", "sizes"] == [40, 20]
    assert summary.dependence.loc["a ~ b", "tari"] == pytest.approx(2 * fit.posterior["rand"].mean().item() - 1)
    assert all(
        word in str(summary) for word in ("40, 20", "Rand", "ARI", "TARI", "rho", "R-hat", "ESS", "Gaussian('shared')")
    )


def test_the_summary_warns_when_chains_disagree(fit):
    changed = MemoryStore.copy_of(fit._source)
    changed.array("rho")[1] += 5
    changed.array("labels")[1, :, 0] = np.arange(60) // 30
    said = " ".join(clic.Fit(changed).summary().warnings)
    assert "The chains disagree (R-hat above 1.05: rho" in said
    assert "In view 'a', all chains share no cluster; they dispute clusters 0, 1." in said
    assert "Run longer" in said


def test_chains_stuck_at_different_counts_have_a_high_r_hat(fit):
    changed = MemoryStore.copy_of(fit._source)
    changed.array("n_clusters")[:] = np.array([[[2, 3]], [[3, 3]]])
    table = clic.Fit(changed).diagnostics()
    assert table.loc["n_clusters[a]", "r_hat"] > 2
    assert table.loc["n_clusters[b]", "r_hat"] == 1


def test_the_summary_warns_of_full_components_few_draws_and_an_approximate_schedule(tmp_path):
    with pytest.warns(clic.ClicWarning, match="approximate"):
        clic.sample(small_model((2, 5)), TABLE, draws=3, chains=1, seed=0, schedule="published", path=tmp_path / "a.nc")
    fit = clic.open(tmp_path / "a.nc")
    said = " ".join(fit.summary().warnings)
    assert fit.approximate and "is approximate" in said
    assert "View 'a' has all 2 components in use" in said
    assert "convergence cannot be checked" in said


def test_the_summary_warns_when_the_estimate_hides_overlapping_groups(fit):
    changed = MemoryStore.copy_of(fit._source)
    changed.array("labels")[:, :, 0] = np.random.default_rng(0).integers(2, size=(2, 400, 60))
    changed.array("n_clusters")[..., 0] = 2
    assert "view 'a' is one cluster, but only 0% of the draws are" in " ".join(clic.Fit(changed).summary().warnings)
