import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex

import clic
from clic import plot
from clic.plot import canvas, grid, text
from tests.plot.helpers import notes, quick


def names(labels):
    return [each.get_text() for each in labels]


def test_a_histogram_stacks_each_clusters_own_values(fit):
    ax, values, partition = plot.clusters(fit, "a"), fit.data("a")["x"], fit.partition("a")
    assert names(ax.get_legend().texts) == ["0 (40)", "1 (20)"]
    for cluster, patch in enumerate(ax.patches):
        above, edges, below = patch.get_data()
        np.testing.assert_array_equal(above - below, np.histogram(values[partition == cluster], edges)[0])
    assert above.sum() == 60


def test_a_scatter_shows_complete_rows_and_counts_the_rest(varied):
    ax, complete = plot.clusters(varied, "pair"), varied.data("pair").dropna()
    assert len(ax.collections) == 2
    for cluster, points in enumerate(ax.collections):
        np.testing.assert_array_equal(points.get_offsets(), complete[varied.partition("pair")[3:] == cluster])
    assert "Not shown: 3 entities" in notes(ax)


def test_many_columns_are_projected_and_the_axes_say_so(varied):
    ax = plot.clusters(varied, "wide")
    first, second = (points.get_offsets()[:, 0] for points in ax.collections[:2])
    assert first.max() < second.min()
    assert ax.get_xlabel().startswith("principal component 1")
    assert "Not shown: 2 entities" in notes(ax) and "missing values of 1 entity" in notes(ax)


@pytest.mark.parametrize("shape", [(30, 5), (210, 220), (30, 420)])
def test_principal_components_match_the_correlation_matrix_whatever_the_units(shape):
    values = np.random.default_rng(0).normal(size=shape)
    expected = np.linalg.eigvalsh(np.corrcoef(values.T))[:-3:-1]
    scores, shares = grid.principal_components(values * np.logspace(-200, 200, shape[1]))
    np.testing.assert_allclose(scores.var(axis=0), expected)
    np.testing.assert_allclose(shares, expected / shape[1])


def test_only_skewed_counts_go_on_the_log_scale():
    rng = np.random.default_rng(0)
    counts = np.floor(rng.lognormal(3, 1, (200, 3)))
    cases = counts, counts + 0.5, rng.poisson(50, (200, 3)).astype(float)
    assert [grid.are_skewed_counts(each) for each in cases] == [True, False, False]


def test_an_outcome_is_drawn_against_its_predictor(varied):
    ax = plot.clusters(varied, "line")
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("x", "y")


def test_mixed_columns_from_any_view_give_each_clusters_shares_and_means(varied):
    ax = plot.clusters(varied, "mixed", ["kind", "m", "p?"])
    assert names(ax.get_yticklabels()) == ["kind = v", "m (mean)", "p1 (mean)", "p2 (mean)"]
    assert names(ax.texts[:2]) == ["0%", "100%"]
    means = varied.data("mixed")["m"].groupby(varied.partition("mixed")).mean()
    assert [float(cell) for cell in names(ax.texts[2:4])] == pytest.approx(list(means), rel=0.01)
    assert "4 missing values, of 4 entities" in notes(ax)


def test_a_number_beside_a_level_is_a_strip_for_each_level(varied):
    ax = plot.clusters(varied, "mixed")
    assert names(ax.get_yticklabels()) == ["u", "v"]
    assert [set(points.get_offsets()[:, 1].round()) for points in ax.collections] == [{0}, {1}]


def test_rare_levels_are_pooled():
    codes, found = grid.levels(pd.Series([*"bbbddac", None], dtype="category"), 3)
    assert (codes.tolist(), found) == ([0, 0, 0, 1, 1, 2, 2, -1], ["b", "d", "(2 others)"])


def test_numbers_keep_the_digits_in_which_they_differ():
    assert text.figures([2019.31, 2019.12, np.nan]) == ["2019.31", "2019.12", ""]
    assert text.figures([0.123456, 12345.6]) == ["0.123", "12346"]


def test_a_subsample_keeps_every_cluster():
    rows = canvas.subsample(labels := np.repeat([0, 1, 2], [9_998, 1, 1]), 50)
    assert len(set(rows)) == 50 and set(labels[rows]) == {0, 1, 2}


def test_large_tables_are_subsampled_openly():
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(6_000, 2)), columns=["x", "y"])
    fit = quick({"a": clic.View(["x", "y"], "gaussian", components=2)}, table, draws=2, warmup=2)
    scatter, heatmap = plot.clusters(fit, "a"), plot.similarity(fit, "a")
    assert sum(len(points.get_offsets()) for points in scatter.collections) == 5_000
    assert heatmap.images[0].get_array().shape == (500, 500)
    assert "5,000 of 6,000" in notes(scatter) and "500 of 6,000" in notes(heatmap)


def test_many_clusters_stay_distinct_and_the_smallest_are_pooled(varied, monkeypatch):
    labels = pd.Series(np.arange(90) % 30)
    monkeypatch.setattr(varied, "partition", lambda view, loss: labels)
    ax = plot.clusters(varied, "pair")
    looks = {(to_hex(each.get_edgecolor()[0]), each.get_paths()[0].vertices.tobytes()) for each in ax.collections}
    assert len(looks) == len({tuple(canvas.area(k).values()) for k in range(17)}) == 17
    assert names(ax.get_legend().texts)[-2:] == ["15 (3)", "other (42)"]
    assert "pooled" in notes(ax) and "other (42)" in notes(plot.flows(varied, "pair", "wide"))


def test_a_cluster_has_one_colour_in_every_plot(fit):
    def colours(patches):
        return [to_hex(each.get_facecolor()) for each in patches]

    expected = [to_hex(each.get_facecolor()[0]) for each in plot.clusters(fit, "a", ["x", "y"]).collections]
    assert len(set(expected)) == 2
    assert colours(plot.clusters(fit, "b").patches) == colours(plot.flows(fit).patches[:2]) == expected
    assert colours(plot.similarity(fit, "a").patches[::2]) == expected
