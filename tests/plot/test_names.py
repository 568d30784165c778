"""Names for clusters, and the heat map."""

import numpy as np
import pandas as pd
import pytest

import clic
from clic import plot
from clic.answers.names import of_clusters
from tests.plot.helpers import DOLLARS, SCRIPT

NAMES = [DOLLARS, "_<b>rare"]


@pytest.fixture
def named(varied):
    fit = varied.select()
    fit.name_clusters("pair", NAMES)
    return fit


def words(axes):
    from matplotlib.text import Text

    axes.figure.canvas.draw()
    return "\n".join(each.get_text() for each in axes.figure.findobj(Text))


def test_tables_have_the_names_and_the_same_figures(named, varied):
    age = pd.Series(np.random.default_rng(0).normal(size=90), name="age")
    assert named.partition("pair").cat.categories.tolist() == NAMES
    assert (named.partition("pair").cat.codes == varied.partition("pair")).all()
    for ask in (
        lambda fit: fit.membership("pair").T,
        lambda fit: fit.classification("pair"),
        lambda fit: fit.prevalence("pair", age.abs()),
        lambda fit: fit.profiles("pair"),
        lambda fit: fit.markers("pair"),
        lambda fit: fit.contingency("pair", "wide"),
        lambda fit: fit.associate("pair", age).table,
        lambda fit: fit.associate("pair", age.to_frame().assign(other=-age))["other"].table,
        lambda fit: fit.regress("pair", age),
        lambda fit: fit.predict(fit.data("pair")[5:9]).membership["pair"].T,
    ):
        np.testing.assert_array_equal(ask(named), ask(varied))
        np.testing.assert_array_equal(ask(named).loc[NAMES[1]], ask(varied).loc[1])
    assert named.regress("pair", age, reference=NAMES[1]).index[0] == (NAMES[0], "intercept")
    assert named.partition("wide").dtype.kind == varied.partition("pair").dtype.kind == "i"


def test_names_are_stored_and_shown_as_text(named, tmp_path):
    named.save(tmp_path / "fit.nc")
    again = clic.open(tmp_path / "fit.nc")
    pd.testing.assert_series_equal(again.partition("pair"), named.partition("pair"), check_index_type=False)
    times = np.arange(90.0), np.ones(90)
    for axes in (
        *(each(again, "pair") for each in (plot.clusters, plot.markers, plot.similarity, plot.heatmap)),
        plot.flows(again, "pair", "wide"),
        plot.survival(again, "pair", *times),
    ):
        assert NAMES[1] in words(axes)
    assert NAMES[1] in str(again.summary())
    again.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert NAMES[1] not in page and page.count("_&lt;b&gt;rare") > 30


def test_a_name_follows_its_members_when_the_numbers_change():
    kept = {"low": [0, 1, 2], "high": [3, 4, 5]}
    assert of_clusters(kept, np.array([1, 1, 2, 0, 0, 0])) == ["high", "low", "2"]
    assert of_clusters(kept, np.zeros(6, int)) == ["low + high"]


def test_names_can_be_changed_one_at_a_time_and_removed(named):
    named.name_clusters("pair", {NAMES[1]: SCRIPT})
    assert named.membership("pair").columns.tolist() == [NAMES[0], SCRIPT]
    for names in (["one"], "ab", {2: "x"}, ["x", "x"], ["x", 3], ["x", "a\nb"]):
        with pytest.raises(clic.ClicError, match="cluster"):
            named.name_clusters("pair", names)
    named.name_clusters("pair", {})
    assert named.membership("pair").columns.tolist() == [0, 1]


def test_the_heat_map_shows_the_markers_of_each_view_by_cluster(varied):
    known = pd.DataFrame({"stage": np.resize(["I", "II", None], 90), SCRIPT: np.arange(90.0)})
    axes = plot.heatmap(varied, "pair", views=["wide", "mixed"], markers=3, against=known)
    tracks, values = (each.get_array() for each in axes.images)
    rows = [each.get_text() for each in axes.get_yticklabels()]
    assert rows[:4] == ["pair", "wide", "mixed", "stage"] and set(rows[5:8]) == {"w17", "w18", "w19"}
    assert tracks.shape[:2] == (5, 90) and values.shape == (6, 90) and "stage: II" in words(axes)
    assert (values[:3, :60] < 0).all() and (values[:3, 60:] > 0).all() and values[:3].mask.sum() == 6
