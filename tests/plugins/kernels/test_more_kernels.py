"""`Multinomial`, `Ordinal` and `Survival`."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, sparse, special, stats
from sklearn.metrics import adjusted_rand_score

import clic
from clic.testing import check_kernel
from clic_plugins.kernels import Multinomial, Ordinal, Survival
from tests.plugins.kernels.weighing import LIMIT, POWER, bound, densities, plan_of, worst_evidence, worst_update

NAN = np.nan
SMALL = {
    "multinomial": (
        Multinomial(share_shape=1.5, dispersion=0.2, dispersion_sd=1),
        {"a": [7, 4, 0, 1, NAN], "b": [0, 1, 5, NAN, NAN], "c": [1, 0, 2, 6, NAN]},
    ),
    "ordinal": (Ordinal(location_sd=1.5, threshold_sd=2), {"a": [1, 2, 5, 5, NAN], "b": [0, NAN, 1, 1, NAN]}),
    "survival": (Survival(scale_sd=1.2, shape=2), {"time": [2, 3.5, 9, 20, NAN], "event": [1, 1, 0, 1, NAN]}),
}
QUICK = {"draws": 100, "warmup": 150, "chains": 1, "seed": 1, "progress": False}


@pytest.mark.parametrize("replicates", [450, pytest.param(3000, marks=pytest.mark.long)])
@pytest.mark.parametrize("name", SMALL)
def test_it_conforms_with_and_without_a_power(name, replicates):
    check_kernel(SMALL[name][0], replicates=replicates)


@pytest.mark.parametrize("name", SMALL)
def test_a_fractional_power_matches_weighted_draws_from_the_prior(name):
    assert worst_update(bound(*SMALL[name], power=POWER), [0, 0, 1, 1, 0], 6000) < LIMIT
    assert worst_evidence(bound(*SMALL[name], power=POWER), [0, 1], [2, 3, 4], 4000) < LIMIT


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 2**32), st.sampled_from([5, 70]), st.sampled_from([1, 30, 10**6]))
def test_multinomial_densities_are_those_of_the_observed_columns(seed, rows, depth):
    rng = np.random.default_rng(seed)
    counts = np.where(rng.random((rows, 4)) < 0.15, NAN, rng.poisson(depth * rng.random((rows, 4))))
    counts[0] = 1
    part = bound(Multinomial(), {"y": counts})
    part.call("draw_prior", rng)
    for share, found in zip(part.params.share, densities(part), strict=True):
        for row, seen, density in zip(counts, ~np.isnan(counts), found, strict=True):
            shapes, total = share[seen] / part.params.dispersion, row[seen].sum()
            expected = stats.dirichlet_multinomial.logpmf(row[seen], shapes, total) if total else 0.0
            assert density == pytest.approx(expected, abs=1e-6)


def test_ordinal_densities_are_differences_of_logistics():
    part = bound(Ordinal(), {"a": [3, 10, 4, NAN, 10]})
    part.call("draw_prior", np.random.default_rng(0))
    chances = np.diff(special.expit(part.params.threshold - part.params.location), prepend=0, append=1)
    np.testing.assert_allclose(np.exp(densities(part)), np.c_[chances, [1, 1]][:, [0, 2, 1, 3, 2]])
    np.testing.assert_allclose(part.call("expected")[:, 0, 0], chances @ [3, 4, 10])
    assert 1 - part.call("distances")[0, 1] ** 2 == pytest.approx(np.sqrt(chances.prod(axis=0)).sum())


def test_survival_densities_are_weibull_in_the_users_units():
    part = bound(Survival(), {"dead": [True, False, True], "days": [30.0, 400, 90]})
    part.call("draw_prior", np.random.default_rng(0))
    laws = stats.weibull_min(part.params.shape[:, None], scale=90 * part.params.scale[:, None])
    expected = np.where([1, 0, 1], laws.logpdf([30, 400, 90]), laws.logsf([30, 400, 90]))
    np.testing.assert_allclose(densities(part) + part.part.prepared.log_jacobian, expected)
    affinity = integrate.quad(lambda x: np.exp(x + laws.logpdf(np.exp(x)).mean()), -20, 15, limit=200)[0]
    assert 1 - part.call("distances")[0, 1] ** 2 == pytest.approx(affinity, abs=0.002)


def same_data(first, second):
    return all(np.allclose(value, second.data[name], equal_nan=True) for name, value in first.data.items())


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 2**32), st.integers(-50, 50), st.sampled_from([0.5, 1, 10]))
def test_only_the_order_of_a_scale_counts(seed, shift, factor):
    answers = np.random.default_rng(seed).integers(1, 8, (25, 3))
    first, second = (plan_of(Ordinal(), {"y": y}).parts["v"][0].prepared for y in (answers, shift + factor * answers))
    assert same_data(first, type(second)(second.data | {"scores": first.data["scores"]}, {}))
    np.testing.assert_array_equal(first.features, second.features)


def test_words_are_ordered_by_their_categories_or_by_levels():
    levels, words = ["never", "often", "always"], ["often", "always", None, "never"]
    ordered = pd.DataFrame({"a": pd.Categorical(words, levels, ordered=True)})
    for kernel, data in ((Ordinal(), ordered), (Ordinal(levels), pd.DataFrame({"a": words}))):
        assert bound(kernel, data).data.codes.tolist() == [[1, 2, -1, 0]]


@pytest.mark.parametrize(
    ("kernel", "marks"),
    [
        (Survival(), [True, False, True]),
        (Survival(event="e"), [1, 0, 1]),
        (Survival(event_value=2), [2, 1, 2]),
        (Survival(event_value=0), [False, True, False]),
        (Survival("t", "e", event_value="dead"), ["dead", "alive", "dead"]),
    ],
    ids=str,
)
def test_events_may_be_marked_in_many_ways(kernel, marks):
    assert bound(kernel, pd.DataFrame({"e": marks, "t": [1.0, 2, 3]})).data.event.tolist() == [1, 0, 1]


@pytest.mark.parametrize(
    ("kernel", "data", "message"),
    [
        (Multinomial(), {"a": [1, 2], "b": [3, 0.5]}, "column 'b', row 1 is 0.5"),
        (Multinomial(), {"y": sparse.csr_array([[1, 0], [0, -2]])}, "row 1 is -2"),
        (Multinomial(), {"a": [1, 2]}, "two columns or more"),
        (Ordinal(), {"a": ["low", "high"]}, "no known order"),
        (Ordinal([1, 2, 3]), {"a": [1, 9]}, "row 1 is '9', which is not among the levels"),
        (Ordinal(), {"a": np.arange(300.0)}, "300 different values"),
        (Survival(), {"t": [1.0, 2]}, "two columns"),
        (Survival(event="status"), {"t": [1.0, 2], "e": [0, 1]}, "'status'"),
        (Survival(), {"t": [1.0, -2, 3], "e": [0, 1, 1]}, "row 1 is -2"),
        (Survival(), {"t": [1.0, 2, 3], "e": [1, 2, 1]}, "event_value=2"),
        (Survival(event_value="Dead"), {"t": [1.0, 2, 3], "e": ["dead", "alive", "dead"]}, "Correct event_value"),
    ],
)
def test_bad_data_are_refused(kernel, data, message):
    with pytest.raises(clic.ClicError, match=message):
        plan_of(kernel, data)


def test_doubtful_times_get_warnings():
    notes = " ".join(plan_of(Survival(), {"t": [0, 2, 3, 4.0], "censored": [1, 0, NAN, 1]}).notes)
    assert all(words in notes for words in ("at time 0", "only one of the time and the event", "event_value=0"))


def documents(rng):
    """Short documents of six topics, each with its own bursts."""
    truth = np.arange(180) % 6
    topics = 0.6 * rng.dirichlet(np.full(500, 0.5)) + 0.4 * rng.dirichlet(np.full(500, 0.05), 6)
    return np.array([rng.multinomial(rng.integers(40, 200), rng.dirichlet(100 * topics[k])) for k in truth]), truth


def ratings(rng):
    centres, truth = 4 + 1.4 * rng.choice([-1, 0, 1], size=(3, 8)), np.arange(300) % 3
    return np.clip(np.round(centres[truth] + 0.875 * rng.normal(size=(300, 8))), 1, 7), truth


def follow_up(rng):
    truth = np.arange(300) % 2
    times, ends = np.where(truth, 100, 10) * rng.weibull(3, 300), rng.uniform(40, 200, 300)
    return np.c_[np.minimum(times, ends), times < ends], truth


@pytest.mark.parametrize(
    ("kernel", "case"), [("multinomial", documents), ("ordinal", ratings), ("survival", follow_up)]
)
def test_it_finds_planted_groups_and_answers_from_the_file(kernel, case, tmp_path):
    values, truth = case(np.random.default_rng(0))
    clic.sample(clic.Model({"v": clic.View("y", kernel)}), {"y": values}, path=tmp_path / "fit.nc", **QUICK)
    fit = clic.open(tmp_path / "fit.nc")
    assert adjusted_rand_score(truth, fit.partition("v")) > 0.85
    assert (fit.predict({"y": values[:30]}).labels["v"] == fit.partition("v")[:30].to_numpy()).mean() > 0.9
    assert np.isfinite(fit.profiles("v")).all(axis=None)


def test_sparse_and_dense_counts_give_the_same_draws():
    counts = documents(np.random.default_rng(1))[0][:70]
    model, short = clic.Model({"v": clic.View("y", Multinomial())}), QUICK | {"draws": 10, "warmup": 10}
    first, second = (clic.sample(model, {"y": each}, **short) for each in (counts, sparse.csr_array(counts)))
    assert (first.labels == second.labels).all()
    np.testing.assert_array_equal(first.parameters["v_share"], second.parameters["v_share"])
