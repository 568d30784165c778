"""Answers that rest on the labels and the stored data alone."""

import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, sparse, stats

import clic
from clic.answers import evidence
from clic.partitions import adjusted_rand_index
from tests.problems import small_table

N = 300
THIRDS, FIFTHS = np.arange(N) % 3, np.arange(N) % 5
TABLE = small_table()


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=(N, *shape))


def switched(labels, count=20, seed=0):
    rng = np.random.default_rng(seed)
    return np.array([rng.permutation(8)[labels] for _ in range(count)])


# Bayes factors, against what they stand for


def test_the_tables_bayes_factor_is_that_of_its_urns():
    a, b = np.array([0, 0, 1, 1, 1, 0, 2]), np.array([0, 0, 1, 1, 0, 0, 1])

    def urn(labels, shares, kappa):
        return math.prod((kappa * shares[i] + np.sum(labels[:i] == labels[i])) / (kappa + i) for i in range(7))

    p, q = (np.bincount(each)[each] / 7 for each in (a, b))
    ratios = [urn(2 * a + b, p * q, k) / urn(a, p, k) / urn(b, q, k) for k in (1, 2, 4, 8, 16, 32)]
    assert evidence.in_table(evidence.cross_count(a, b)) == pytest.approx(np.log(np.mean(ratios)))


def test_the_bayes_factor_of_means_is_its_integral():
    groups, values = np.array([0, 0, 1, 1, 1, 2]), np.array([0.1, -0.4, 1.2, 0.8, 1.9, 0.3])
    levels, logs = np.linspace(-60, 60, 6001), np.linspace(-3, 3, 121)

    def marginal(ratio):
        law = stats.multivariate_normal(np.zeros(6), np.eye(6) + ratio * (groups[:, None] == groups))
        return sum(law.pdf((values - levels[:, None]) / np.exp(s)).sum() * np.exp(-6 * s) for s in logs)

    expected = np.mean([marginal(ratio) for ratio in (4, 1, 1 / 4, 1 / 16)]) / marginal(0)
    assert np.exp(evidence.in_means(groups, values)) == pytest.approx(expected, rel=1e-3)


def test_the_bayes_factor_of_hazards_is_its_integral():
    def marginal(a, events, exposure):
        return integrate.quad(lambda h: stats.gamma.pdf(h, a, scale=1 / a) * h**events * np.exp(-h * exposure), 0, 50)[
            0
        ]

    expected = np.mean([marginal(a, 2, 0.5) * marginal(a, 1, 2.5) / marginal(a, 3, 3) for a in (1, 4, 16)])
    found = evidence.in_hazards(np.array([0, 0, 1, 1]), np.array([1, 1, 1, 0]), np.array([0.2, 0.3, 1, 1.5]))
    assert np.exp(found) == pytest.approx(expected, rel=1e-5)


@given(st.lists(st.tuples(st.integers(0, 4), st.integers(0, 4)), min_size=2, max_size=40), st.permutations(range(5)))
def test_a_tables_bayes_factor_ignores_the_order_of_views_and_of_labels(pairs, order):
    a, b = np.array(pairs).T
    found = evidence.in_table(evidence.cross_count(a, b))
    assert evidence.in_table(evidence.cross_count(np.array(order)[b], a)) == pytest.approx(found, abs=1e-9)


# Between views


@pytest.fixture(scope="module")
def four(with_labels):
    """Views a and b differ on six entities, c is unrelated and finer, and d is one cluster."""
    moved = np.where(np.arange(N) < 6, (THIRDS + 1) % 3, THIRDS)
    labels = {"a": THIRDS, "b": moved, "c": FIFTHS, "d": 0 * THIRDS}
    data = {view: noise(seed=k) for k, view in enumerate(labels)}
    return with_labels(data, {view: switched(each, seed=k) for k, (view, each) in enumerate(labels.items())})


def test_independence_of_any_pair(four):
    assert four.independence("b", "a").probability < 1e-6
    assert four.independence("a", "c").probability > 0.99 and four.independence("d", "a").probability > 0.95
    found = four.independence("b", "c")
    assert found.bayes_factor / (1 + found.bayes_factor) == pytest.approx(found.probability) and found.entities == N
    with pytest.raises(clic.ClicError, match="'a' twice"):
        four.independence("a", "a")


def test_the_consensus_follows_the_views_that_agree_and_ignores_a_lone_cluster(four):
    found = four.consensus()
    assert found.index.equals(four.partition("a").index) and adjusted_rand_index(found[6:], THIRDS[6:]) == 1
    assert adjusted_rand_index(four.consensus(["d", "c"]), FIFTHS) == 1
    assert (four.consensus("b") == four.partition("b")).all()
    for views, message in (([], "empty"), (["a", "z"], "no view 'z'"), (3, "no view 3")):
        with pytest.raises(clic.ClicError, match=message):
            four.consensus(views)


def test_disputed_entities_form_no_cluster_of_the_consensus(fit):
    agreed = TABLE["first"] == TABLE["second"]
    assert fit.consensus().nunique() == 2 and (fit.consensus() == TABLE["first"])[agreed].all()
    assert set(fit.agreement().disputed.index) == set(TABLE.index[~agreed])


def test_views_that_each_part_one_group_from_the_rest_give_all_the_groups(with_labels):
    fit = with_labels(
        {view: noise(seed=k) for k, view in enumerate("abc")}, {view: 1 * (k == THIRDS) for k, view in enumerate("abc")}
    )
    assert adjusted_rand_index(fit.consensus(), THIRDS) == 1


def test_agreement_lists_the_disputed_entities_and_each_views_adherence(four):
    found = four.agreement(["a", "b", "d"])
    assert sorted(found.disputed.index) == list(range(6))
    assert found.adherence.loc[["a", "b"], "mean"].sum() == pytest.approx(2 - 6 / N)
    np.testing.assert_allclose(found.membership.sum(axis=1), 1)
    np.testing.assert_allclose(found.membership.max(axis=1), np.where(np.arange(N) < 6, 0.5, 1), atol=0.01)
    assert four.agreement().adherence["mean"].to_dict() == pytest.approx(
        {"a": 1, "b": 1, "c": 1 / 3, "d": 1 / 3}, abs=0.03
    )


# Markers


def test_markers_are_cohens_d_whatever_the_units_and_the_labels_numbers(with_labels):
    values = noise(4) + np.outer(THIRDS == 0, [0, -3, 0, 0]) + np.outer(THIRDS == 1, [0, 0, 0, 2])
    frame = pd.DataFrame(values * [1e200, 1, 1, 1e-9], columns=list("pqrs"))
    frame = frame.assign(kind=np.array(["x", "x", "y"])[THIRDS], same=1.0, r=frame["r"].where(FIFTHS > 0))
    table = with_labels({"a": frame}, {"a": switched(THIRDS)}).markers("a")
    assert [table.loc[k].index[0] for k in (0, 2)] == ["q", "kind"] and len(table) == 18
    assert table.loc[(2, "kind"), ["level", "mean", "others"]].tolist() == ["y", 1, 0]
    inside, outside = values[THIRDS == 1, 3], values[THIRDS != 1, 3]
    row = table.loc[(1, "s")]
    assert row["effect"] == pytest.approx(
        (inside.mean() - outside.mean()) / np.sqrt((inside.var() + outside.var()) / 2), rel=0.02
    )
    assert row["mean"] == pytest.approx(inside.mean() * 1e-9) and 0.5 < row["upper"] - row["lower"] < 0.7
    assert np.isfinite(table["effect"]).all() and (table["effect"].abs().groupby("cluster").diff().dropna() <= 0).all()


def test_doubtful_labels_widen_a_markers_interval_and_one_cluster_has_no_markers(with_labels):
    rng, halves = np.random.default_rng(0), np.arange(N) % 2
    doubtful = np.array([halves ^ (rng.random(N) < share) for share in np.linspace(0, 0.1, 20)])
    fit = with_labels(dict.fromkeys("abc", noise() + 4 * halves), {"a": halves, "b": doubtful, "c": 0 * halves})
    sure, unsure = (fit.markers(view).eval("upper - lower").iloc[0] for view in "ab")
    assert unsure > 2 * sure and fit.markers("c").empty


@pytest.fixture(scope="module")
def counts(with_labels):
    """Dense and sparse: ten markers a type, at depths that differ tenfold. Six entities lack the view."""
    rng = np.random.default_rng(0)
    rates = np.where(np.arange(60) // 10 == THIRDS[:, None], 4, 0.5) * rng.lognormal(0, 0.7, (N, 1))
    frame = pd.DataFrame(rng.poisson(rates), [f"e{i}" for i in range(N)], [f"g{j}" for j in range(60)], float)
    other, labels = pd.DataFrame({"x": noise()}, frame.index), {"b": THIRDS, "a": switched(THIRDS)}
    thin = pd.DataFrame({name: pd.arrays.SparseArray(each, fill_value=0) for name, each in frame.items()}, frame.index)
    return frame, *(with_labels({"b": other, "a": each.iloc[6:]}, labels) for each in (frame, thin))


def test_a_sparse_view_gives_the_dense_ones_answers_and_stays_sparse(counts, monkeypatch):
    frame, thick, thin = counts
    assert sparse.issparse(thin._table("a").sparse)
    monkeypatch.setattr("clic.tables.sparse.SparseFrame.to_dense", None)
    pd.testing.assert_frame_equal(thin.markers("a"), thick.markers("a"))
    assert set(thin.markers("a").loc[1].index[:10]) == set(frame.columns[10:20])
    for name in ("mean", "lower", "upper"):
        found, expected = (getattr(fit.impute("a"), name) for fit in (thin, thick))
        np.testing.assert_allclose(found.to_numpy(float), expected, atol=1e-6)
    assert thick.impute("a").lower.min(axis=None) == 0 and thin.summary().views.loc["a", "no_data"] == 6


# Imputation


def test_imputation_uses_the_rest_of_the_row_with_each_clusters_own_slope(with_labels):
    halves, x = np.arange(N) % 2, noise()
    truth = pd.DataFrame({"x": x, "y": 50 * halves + (6 * halves - 3) * x + 0.3 * noise(seed=1)})
    truth["kind"] = np.where(x + 0.2 * noise(seed=2) > 0, "high", "low")
    frame = truth.assign(y=truth["y"].where(FIFTHS != 0), kind=truth["kind"].where(FIFTHS != 1), empty=np.nan)
    fit = with_labels({"a": frame}, {"a": switched(halves)})
    filled, data, hidden = fit.impute("a"), fit.data("a"), FIFTHS == 0
    for each in (filled.mean, filled.lower, filled.upper):
        pd.testing.assert_frame_equal(each.where(data.notna()), data)
    assert (filled.mean["y"] - truth["y"])[hidden].std() < 0.4 and (filled.upper["y"] - filled.lower["y"]).max() < 2
    assert (filled.mean["kind"] == truth["kind"])[FIFTHS == 1].mean() > 0.85 and filled.mean["empty"].isna().all()
    np.testing.assert_allclose(filled.probabilities["kind"].sum(axis=1), 1)


def test_an_unsure_entitys_interval_spans_both_clusters(with_labels):
    halves = np.arange(N) % 2
    draws = np.tile(halves, (20, 1))
    draws[:5, 0] = 1
    filled = with_labels({"a": np.r_[np.nan, (20 * halves + noise())[1:]]}, {"a": draws}).impute("a", 0.8)
    # The 10% and 90% points of 3/4 N(0, 1) + 1/4 N(20, 1).
    found = [each.iloc[0, 0] for each in (filled.mean, filled.lower, filled.upper)]
    assert found == pytest.approx([5, stats.norm.ppf(0.1 / 0.75), 20 + stats.norm.ppf(0.6)], abs=0.3)


# Outside variables


def test_an_outside_variable_is_matched_by_id_and_gets_the_t_interval_when_labels_are_sure(fit):
    age = (30 + 20 * TABLE["first"] + 5 * noise()[:60]).rename("age")
    extra = pd.concat([age.iloc[:4:-1], pd.Series({"stranger": 1e6})])
    found, own = fit.associate("a", extra), age.iloc[5:][TABLE["first"] == 1]
    assert found.kind == "numeric" and found.probability > 0.999 and found.table.loc[1, "n"] == len(own)
    expected = [own.mean(), *stats.t.interval(0.95, len(own) - 1, own.mean(), own.sem())]
    assert found.table.loc[1, ["mean", "lower", "upper"]].tolist() == pytest.approx(expected, abs=0.3)
    assert fit.associate("a", age.to_dict()).probability == fit.associate("a", age.to_list()).probability
    assert fit.associate("a", noise(seed=3)[:60]).probability < 0.5 and fit.associate("a", np.ones(60)).probability == 0


def test_categories_get_shares(fit):
    found = fit.associate("a", TABLE["second"].map({0: "no", 1: "yes"}))
    expected = pd.crosstab(TABLE["first"], TABLE["second"], normalize="index").to_numpy().ravel()
    np.testing.assert_allclose(found.table["mean"], expected, atol=0.01)
    assert fit.associate("a", TABLE["second"]).kind == "categorical" and found.probability > 0.99
    assert fit.associate("a", TABLE["second"], kind="numeric").table.shape[0] == 2


def test_survival_curves_are_kaplan_and_meiers(four):
    rng = np.random.default_rng(0)
    times, ends = rng.exponential(1 + 2 * THIRDS).round(1), rng.uniform(0, 8, N).round(1)
    frame = pd.DataFrame({"time": np.minimum(times, ends), "event": times <= ends})
    found = four.associate("a", frame)
    own = frame[THIRDS == 1]
    law = stats.ecdf(stats.CensoredData.right_censored(own["time"], ~own["event"])).sf
    np.testing.assert_allclose(found.curves.loc[1, "mean"], law.evaluate(found.curves.loc[1].index))
    assert found.probability > 0.999 and found.table["hazard_ratio"].is_monotonic_decreasing
    assert found.table.loc[1, "median"] == law.quantiles[law.probabilities <= 0.5][0]
    for other in (four.associate("a", frame["time"], frame["event"]), four.associate("a", frame.iloc[:, ::-1])):
        pd.testing.assert_frame_equal(other.table, found.table)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (np.ones(59), "59 rows and no ids"),
        (pd.Series(np.ones(60)), "only row numbers"),
        (pd.Series([1, 2], ["x", "y"]), "has 0 of the fit's 60 ids"),
        (pd.Series([1, 2], ["e1", "e1"]), "duplicate ids"),
        (TABLE["x"].where(TABLE.index != "e3", np.inf), "inf for entity 'e3'"),
        (TABLE["x"] * np.nan, "No entity has both"),
        ((TABLE["x"], TABLE["y"]), "1 for an event"),
        ({"time": TABLE["y"], "event": TABLE["first"]}, "cannot be negative"),
        (TABLE[["x", "x"]], "two columns named 'x'"),
        (pd.Series(pd.date_range("2020", periods=60), TABLE.index), "dates"),
        ("age", "must be a Series"),
    ],
)
def test_a_bad_outside_variable_is_refused(fit, values, message):
    with pytest.raises(clic.ClicError, match=message):
        fit.associate("a", values)


def test_a_reopened_fit_gives_the_same_answers(fit, tmp_path):
    fit.save(tmp_path / "a.nc")
    again = clic.open(tmp_path / "a.nc")
    assert again.independence("a", "b") == fit.independence("a", "b")
    for ask in (
        lambda f: f.markers("a"),
        lambda f: f.agreement().membership,
        lambda f: f.associate("b", TABLE["x"]).table,
    ):
        pd.testing.assert_frame_equal(ask(again), ask(fit), check_index_type=False)
