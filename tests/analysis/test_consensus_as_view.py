"""The name "consensus" is taken wherever a view's is."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import clic
from clic.answers import consensus
from clic.answers.markers import cluster_means
from clic.cli.labels import write_labels

THIRDS = np.arange(90) % 3


def drawn(*labels, seen=None, partition=THIRDS):
    """The consensus's labels in 200 draws, in each of which the views have these."""
    voter = consensus.as_a_view(partition, seen or [np.ones(len(partition), bool)] * len(labels))
    return voter.labels_of(np.tile(np.array(labels, np.int16), (200, 1, 1)), np.random.default_rng(0))


def test_views_that_join_split_or_ignore_clusters_leave_them_as_they_are():
    assert (drawn(THIRDS == 0, THIRDS == 2) == THIRDS).all()
    assert (drawn(np.arange(90) % 6, np.arange(90) % 5, 0 * THIRDS) == THIRDS).all()


def test_a_disputed_entity_goes_either_way_until_a_view_is_outvoted_or_has_no_data():
    other, everyone = np.r_[1, THIRDS[1:]], np.ones(90, bool)
    assert drawn(THIRDS, other)[:, 0].mean() == pytest.approx(0.5, abs=0.1)
    assert (drawn(THIRDS, other, other)[:, 0] == 1).all()
    assert (drawn(THIRDS, other, seen=[everyone, np.arange(90) > 0]) == THIRDS).all()


def test_views_with_one_doubt_about_a_new_row_do_not_make_it_surer():
    ballots = [np.repeat(consensus.ballots(THIRDS, THIRDS[None], 4), 200, axis=0)] * 3
    chances = [np.array([[0.6], [0.3], [0], [0.1]])] * 3
    found = [consensus.of_new_rows(ballots, [np.ones(1, bool)] * 3, chances, draw) for draw in range(200)]
    np.testing.assert_allclose(np.mean(found, axis=0), chances[0], atol=0.01)


@pytest.mark.parametrize("size", [5, 40])
def test_intervals_of_cluster_means_cover(size):
    rng, partition = np.random.default_rng(0), np.repeat([0, 1], [60, size])
    means = 2 * rng.normal(size=(2, 1500)) * (np.arange(1500) % 2)
    found = cluster_means(
        means[partition] + rng.normal(size=(len(partition), 1500)), partition, partition[None], pd.DataFrame(), 1.96
    )
    covered = ((found["lower"] < means) & (means < found["upper"])).mean(axis=1)
    assert (covered > 0.92).all() and (covered < 0.98).all()


@pytest.fixture(scope="module")
def mixed(with_labels):
    """View "a" has no data on the third cluster, and shares a column's name with "b"."""
    rng = np.random.default_rng(0)
    a = pd.DataFrame({"x": rng.normal(size=90) + 8 * THIRDS, "ward": np.array([*"pqr"])[THIRDS]})[THIRDS < 2]
    b = pd.DataFrame({"x": rng.normal(size=90) - 8 * THIRDS})
    c = sparse.csr_array(rng.poisson(rng.lognormal(size=(3, 25))[THIRDS]))
    data = {"a": a.reindex(b.index), "b": b, "c": c}
    return with_labels(data, {"a": THIRDS, "b": THIRDS, "c": np.minimum(THIRDS, 1)})


def test_tables_of_the_consensus_cover_every_views_columns(mixed):
    assert mixed.partition("consensus").tolist() == THIRDS.tolist()
    np.testing.assert_allclose(mixed.membership("consensus"), np.eye(3)[THIRDS])
    markers, profiles = mixed.markers("consensus"), mixed.profiles("consensus")
    assert len(markers) == 3 * 28 and markers.loc[(0, "ward"), "level"] == "p"
    assert markers.loc[(2, "b.x"), "effect"] == pytest.approx(mixed.markers("b").loc[(2, "x"), "effect"])
    assert profiles.loc[(2, "mean", "b.x"), "mean"] == pytest.approx(mixed.data("b")["x"][THIRDS == 2].mean())
    assert profiles.loc[(1, "probability", "ward=q"), "mean"] == pytest.approx(1)
    assert profiles.loc[(2, "mean", "a.x")].isna().all()
    assert mixed.associate("consensus", THIRDS + np.random.default_rng(1).normal(size=90)).probability > 0.99
    assert mixed.contingency_draws("consensus", "c").mean(["chain", "draw"]).values.tolist() == [
        [0, 30],
        [30, 0],
        [30, 0],
    ]


@pytest.mark.parametrize("plot", ["clusters", "markers", "similarity", "flows", "heatmap"])
def test_it_is_drawn(mixed, plot):
    axes = pytest.importorskip("matplotlib.figure").Figure().subplots()
    assert getattr(clic.plot, plot)(mixed, "consensus", ax=axes).has_data()


def test_what_needs_a_kernel_says_so_and_a_view_of_that_name_comes_first(mixed, with_labels):
    for ask in (mixed.data, mixed.impute, mixed.n_clusters, mixed.check, mixed.consensus):
        with pytest.raises(clic.ClicError, match="no kernel or columns of its own"):
            ask("consensus")
    labels = {"consensus": THIRDS == 0, "a": THIRDS, "b": THIRDS}
    fit = with_labels(dict.fromkeys(labels, np.arange(90.0)), labels)
    assert (fit.partition("consensus").nunique(), fit.consensus().nunique()) == (2, 3)


def test_labels_are_written_with_it(mixed, tmp_path):
    write_labels(mixed, "vi", str(path := tmp_path / "labels.csv"), False, False, ["consensus"])
    assert pd.read_csv(path).columns.tolist() == ["row", "consensus", *(f"consensus_p{k}" for k in range(3))]


def test_new_rows_get_it_and_its_names(fit):
    fit, rows = fit.select(), pd.concat([fit.data(view) for view in fit.views], axis=1)
    found = pickle.loads(pickle.dumps(fit.predict(rows, draws=30)))
    assert (found.consensus == fit.consensus()).mean() > 0.9 and list(found.membership) == list(fit.views)
    np.testing.assert_allclose(found.membership["consensus"].sum(axis=1), 1)
    assert (
        fit.regress("consensus", pd.Series(np.random.default_rng(0).normal(size=len(rows)), rows.index))
        .notna()
        .all(axis=None)
    )
    fit.name_clusters("consensus", {0: "usual"})
    assert "usual" in fit.predict(rows, draws=5).consensus.tolist()
