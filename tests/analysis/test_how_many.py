"""`how_many`, `stability`, `sensitivity` and the methods paragraph: what takes several fits."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.mixture import GaussianMixture

import clic
from clic.answers.resolutions import count_parameters
from clic.answers.robustness import jaccards
from clic_plugins.kernels import Categorical, Gaussian, Ordinal

pytestmark = pytest.mark.filterwarnings("ignore:The chains")

RUN = {"draws": 100, "warmup": 60, "chains": 2, "seed": 0, "cores": 1}
GROUP = np.arange(150) % 3
RNG = np.random.default_rng(0)
DATA = {"groups": RNG.normal(size=(150, 2)) + 7 * np.eye(3, 2)[GROUP], "slices": RNG.normal(size=(150, 2))}


@pytest.fixture(scope="module")
def found():
    vague = Gaussian("diagonal", mean_sd=3, precision_rate=0.1)  # so that the posterior is near the likelihood's peak
    return clic.how_many(clic.Model({"groups": clic.View("groups", vague)}), DATA, 4, **RUN)


@pytest.fixture(scope="module")
def two_views():
    views = {name: clic.View(name, Gaussian("diagonal"), clusters=3) for name in DATA}
    return clic.sample(clic.Model(views), DATA, **RUN)


def test_the_table_has_the_figures_of_maximum_likelihood(found):
    table = found.table
    assert table["bic"].idxmin() == 3 and table["parameters"].tolist() == [4, 9, 14, 19]
    for k in (1, 3):
        plain = GaussianMixture(k, covariance_type="diag", n_init=3, random_state=0).fit(DATA["groups"])
        assert table.loc[k, "bic"] == pytest.approx(plain.bic(DATA["groups"]), abs=5)
    assert table.loc[3, "entropy"] > 0.99 and table.loc[3, "smallest"] == pytest.approx(1 / 3, abs=0.01)
    assert table.loc[1, "converged"] and np.isnan(table.loc[1, "entropy"])
    assert table.loc[3, "elpd"] == pytest.approx(clic.compare({"three": found[3]})["elpd"].item())
    np.testing.assert_allclose(found[3].classification("groups"), np.eye(3), atol=0.01)


def test_the_plot_draws_the_table(found):
    from clic.plot.canvas import DETACHED

    criteria, shares = clic.plot.how_many(found, ax=DETACHED)
    np.testing.assert_array_equal(criteria.lines[0].get_ydata(), found.table["bic"])
    np.testing.assert_array_equal(shares.lines[0].get_ydata(), found.table["entropy"])


@pytest.mark.parametrize(
    ("kernel", "adjust", "count"),
    [
        (Categorical(centred=True), None, 2 * 9 + 1),
        pytest.param(Categorical(), "x", 2 * 9 + 9 + 1, marks=pytest.mark.long),
        (Ordinal(), None, 3 + 9 + 1),
        (Gaussian("full"), None, 2 * (3 + 6) + 1),
        pytest.param(Gaussian("tied"), "x", 2 * 3 + 6 + 3 + 1, marks=pytest.mark.long),
    ],
    ids=["categories", "adjusted", "ratings", "full", "tied"],
)
def test_parameters_are_counted_as_in_a_textbook(kernel, adjust, count):
    rng = np.random.default_rng(0)
    data = {"y": rng.integers(4, size=(60, 3)), "x": rng.normal(size=60)}
    model = clic.Model({"v": clic.View("y", kernel, clusters=2, adjust=adjust)})
    assert count_parameters(clic.sample(model, data, draws=20, warmup=5, chains=1, seed=0)) == count


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"clusters": []}, "is empty"),
        ({"clusters": [0, 1]}, "Each number of clusters"),
        ({"clusters": "auto"}, "clusters must"),
        ({"clusters": [2, 151]}, "only 150 entities"),
        ({"clusters": 2, "views": "group"}, "no view 'group'"),
        ({"clusters": 2, "path": "a.nc"}, "takes no path"),
        ({"clusters": 2, "draws": 5}, "needs 30 draws"),
    ],
)
def test_what_cannot_be_compared_is_refused(arguments, message):
    with pytest.raises(clic.ClicError, match=message):
        clic.how_many(clic.Model({"groups": clic.View("groups", "gaussian")}), DATA, **RUN | arguments)


@settings(max_examples=50, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 3)), max_size=12))
def test_jaccard_indices_are_those_of_sets(pairs):
    own, other = np.array(pairs, int).reshape(-1, 2).T
    theirs = [set(np.flatnonzero(other == k)) for k in range(4)]
    for k, value in enumerate(jaccards(own, other, 4)):
        ours = set(np.flatnonzero(own == k))
        assert value == max(len(ours & each) / len(ours | each) for each in theirs) if ours else np.isnan(value)


def test_real_groups_come_back_and_slices_do_not_wherever_the_refits_run(two_views):
    """The views are independent. Otherwise one of noise does best by copying the other's clusters, which come back."""
    apart = clic.sample(clic.Model(two_views.model.views, "independent"), DATA, **RUN)
    table = clic.stability(apart, subsamples=3, seed=1)
    assert table.loc["groups", "jaccard"].min() > 0.95 and table.loc["slices", "jaccard"].mean() < 0.75
    assert table.loc["consensus", "size"].sum() == 150 and (table.loc["groups", "recovered"] == 1).all()
    with ThreadPoolExecutor(1) as pool:
        pd.testing.assert_frame_equal(clic.stability(apart, subsamples=3, seed=1, executor=pool), table)
    with pytest.raises(clic.ClicError, match="leave some out"):
        clic.stability(two_views, share=1)


def test_sensitivity_changes_one_setting_at_a_time_and_joins_the_report(two_views, tmp_path, monkeypatch):
    found = clic.sensitivity(two_views, gamma=[5], rho=["independent"], clusters=[-1], seed=1)
    groups = found.clusters.xs("groups", level="view")
    assert groups.index.tolist() == ["another seed", "gamma 5", "rho Independent()", "clusters -1"]
    assert groups["clusters"].tolist() == [3, 3, 3, 2] and groups["jaccard"].round(1).tolist() == [1, 1, 1, 0.5]
    assert len(found.agreement) == 4 and (found.agreement["lower"] < found.agreement["upper"]).all()
    monkeypatch.setattr("clic.plot.canvas.has_matplotlib", lambda: False)
    two_views.report(tmp_path / "a.html", sensitivity=found)
    assert (tmp_path / "a.html").read_text().count("rho Independent()") == 4
    with pytest.raises(clic.ClicError, match="for this fit"):
        two_views.report(tmp_path / "b.html", sensitivity=True)


def test_the_methods_say_what_was_run_and_cite_only_that(two_views):
    text = two_views.methods()
    assert "150 entities in 2 views" in text and text.count("set to 3") == 2 and "Gamma(1, 1) prior" in text
    assert "2 Markov chains (seed 0), and kept 100 draws from each after a warm-up of 60" in text
    assert ("did not meet" in text) != two_views.converged and "Papastamoulis, P." in text and "Miller" not in text
    view = clic.View("groups", "gaussian", clic.GammaPrior(2, 3), 7, power=0.5, adjust="slices")
    text = clic.sample(clic.Model({"v": view}), DATA, draws=2, warmup=20, thin=3, chains=1, seed=4).methods()
    for words in (
        "power 0.5.",
        "Wade, S.",
        "Gamma(2, 3)",
        "up to 7",
        "adjusted for",
        "every 3",
        "not be",
    ):
        assert words in text
