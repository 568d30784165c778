import subprocess
import sys

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import clic
from clic import plot
from tests.plot.helpers import DOLLARS, SCRIPT, notes, quick, words


def every_plot(fit):
    by_view = [draw(fit, fit.views[0]) for draw in (plot.clusters, plot.similarity)]
    return by_view + [draw(fit) for draw in (plot.flows, plot.dependence, plot.n_clusters, plot.trace)]


def test_ribbons_are_the_contingency_table_and_fill_their_bars(fit):
    ax, table = plot.flows(fit, "b", "a"), fit.contingency("b", "a").to_numpy()
    drawn = np.zeros(table.shape)
    for ribbon in ax.collections:
        row, column = map(int, ribbon.get_gid().split("-")[2:])
        x, y = ribbon.get_paths()[0].vertices.T
        for end, bar in ((y[x == x.min()], ax.patches[row]), (y[x == x.max()], ax.patches[len(table) + column])):
            assert bar.get_y() - 1e-9 <= end.min() and end.max() <= bar.get_y() + bar.get_height() + 1e-9
            drawn[row, column] += np.ptp(end) / 2
    np.testing.assert_allclose(drawn, table)
    assert [bar.get_height() for bar in ax.patches] == [*table.sum(axis=1), *table.sum(axis=0)]


def test_the_heatmap_is_the_similarity_matrix_in_the_order_of_the_clusters(fit):
    ids = [f"e{i}" for i in range(20)]
    ax = plot.similarity(fit, "a", ids)
    order = [each.get_text() for each in ax.get_yticklabels()]
    assert sorted(order) == sorted(ids) and fit.partition("a")[order].is_monotonic_increasing
    np.testing.assert_allclose(ax.images[0].get_array(), fit.similarity("a").loc[order, order])


@pytest.mark.parametrize("measure", ["ari", "tari", "rand"])
def test_dependence_marks_the_summarys_mean_and_interval(fit, measure):
    line, dot = plot.dependence(fit, measure).lines[:2]
    draws = fit.posterior[measure].values
    assert [*line.get_xdata(), *dot.get_xdata()] == pytest.approx([*np.quantile(draws, [0.025, 0.975]), draws.mean()])


def test_bars_are_the_posterior_of_the_number_of_clusters(fit):
    for ax, view in zip(plot.n_clusters(fit), fit.views, strict=True):
        bars = {round(bar.get_center()[0]): bar.get_height() for bar in ax.patches}
        assert bars == fit.n_clusters(view).to_dict()


def test_traces_are_each_chains_draws_on_the_axes_given(fit):
    given = pyplot.subplots(3)[1]
    axes = plot.trace(fit, "rho", "n_clusters", ax=given)
    assert list(axes) == list(given) and len(pyplot.get_fignums()) == 1
    assert [ax.get_title() for ax in axes] == ["rho", "n_clusters[a]", "n_clusters[b]"]
    np.testing.assert_array_equal([line.get_ydata() for line in axes[0].lines], fit.posterior["rho"])


def test_names_are_plain_text_and_no_setting_changes(hostile):
    before = dict(matplotlib.rcParams)
    scatter, heatmap, flows, dependence, counts, traces = map(words, every_plot(hostile))
    assert {SCRIPT, DOLLARS, f"Clusters of {SCRIPT}"} <= set(scatter)
    assert {SCRIPT, DOLLARS, "$x_", "_leading", "Größe Ω", "a b "} <= set(heatmap)
    assert max(map(len, heatmap)) < 45
    assert set(hostile.views) <= set(flows) & set(counts)
    assert f"{DOLLARS} ~ _leading" in dependence and f"n_clusters[{DOLLARS}]" in traces
    assert f"$x_ = {SCRIPT}" in words(plot.clusters(hostile, DOLLARS))
    assert DOLLARS in words(plot.clusters(hostile, DOLLARS, [SCRIPT, "$x_"]))
    assert dict(matplotlib.rcParams) == before


@pytest.mark.filterwarnings("ignore::clic.ClicWarning")
def test_one_entity_one_view_and_one_draw_are_enough():
    fit = quick({"a": clic.View("x", "gaussian")}, pd.DataFrame({"x": [1.5]}), "independent", draws=1)
    histogram, heatmap, flows, dependence, counts, traces = map(words, every_plot(fit))
    assert "0 (1)" in histogram and "0 (1)" in flows and "Similarity in a" in heatmap and "1" in counts
    assert "This fit has one view, so no pair to compare." in dependence
    assert "lp" in traces and "rho" not in traces
    with pytest.raises(clic.ClicError, match="rho is infinite"):
        plot.trace(fit, "rho")


def test_ten_views_have_every_pair_and_a_stated_choice_of_traces():
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(8, 10)), columns=list("abcdefghij"))
    fit = quick({name: clic.View(name, "gaussian", components=2) for name in table}, table, draws=3)
    assert len(plot.dependence(fit).get_yticks()) == 45
    assert len(plot.flows(fit).get_xticks()) == 10
    assert "The first 12 of 57" in notes(plot.trace(fit)[-1])


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda fit: plot.clusters(fit, "c"), "no view 'c'"),
        (lambda fit: plot.flows(fit, "a", "c"), "no view 'c'"),
        (lambda fit: plot.clusters(fit, "a", "xx"), "Did you mean 'x'"),
        (lambda fit: plot.clusters(fit, "a", loss="vii"), "vii"),
        (lambda fit: plot.similarity(fit, "a", ["e1", "nobody"]), "no entity 'nobody'"),
        (lambda fit: plot.dependence(fit, "nmi"), "measure must be one of"),
        (lambda fit: plot.trace(fit, "rh"), "Did you mean 'rho'"),
        (lambda fit: plot.n_clusters(fit, ax=[1, 2]), "2 matplotlib Axes"),
        (lambda fit: plot.trace("fit.nc"), "not a str"),
    ],
)
def test_a_mistake_is_named_and_leaves_no_figure(fit, draw, message):
    with pytest.raises(clic.ClicError, match=message):
        draw(fit)
    assert not pyplot.get_fignums()


def test_without_matplotlib_a_plot_names_the_extra(fit, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(clic.ClicError, match="extra `plot`"):
        plot.flows(fit)


def test_importing_needs_no_matplotlib():
    program = "import sys, clic.report.page; print('matplotlib' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "False"


def test_the_heat_map_has_the_markers_effects_and_no_entity_without_data(varied):
    axes, table = clic.plot.markers(varied, "wide"), varied.markers("wide")
    names = [each.get_text() for each in axes.get_yticklabels()]
    assert {"w17", "w18", "w19"} <= set(names) and "2 entities with no data" in notes(axes)
    np.testing.assert_allclose(axes.collections[0].get_array(), table["effect"].unstack("cluster").loc[names])
    assert "kind = v" in words(clic.plot.markers(varied, "mixed")) and "no data (2)" in words(clic.plot.flows(varied))


def test_survival_curves_are_the_associations(fit):
    times, events = np.arange(1.0, 61), np.arange(60) % 4 > 0
    curves = fit.associate("a", times, events).curves["mean"]
    for cluster, line in enumerate(clic.plot.survival(fit, "a", times, events).lines):
        np.testing.assert_allclose(line.get_xydata(), curves.loc[cluster].reset_index())
    assert cluster == 1
