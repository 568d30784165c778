import itertools
import math
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from clic import ClicError, prior
from tests import enumeration

SETTINGS = [
    (2.0, [1.0, 1.0], [None, None]),
    (0.4, [3.0, 0.7], [3, None]),
    (7.0, [0.5, 2.0], [2, 5]),
    (math.inf, [1.5, 0.5], [None, 3]),
    (1.3, [1.0, 2.0, 0.5], [None, 2, 4]),
]


def law(n, rho, gammas, components):
    states = itertools.product(enumeration.partitions(n), repeat=len(gammas))
    return {state: math.exp(prior.log_probability(state, rho, gammas, components)) for state in states}


def exact(state, rho, gammas, components):
    if rho < math.inf:
        return enumeration.prior_probability(state, rho, gammas, components)
    sizes = [list(Counter(labels).values()) for labels in state]
    return math.prod(map(enumeration.root_probability, sizes, gammas, components))


@pytest.mark.parametrize(("rho", "gammas", "components"), SETTINGS)
def test_probabilities_match_enumeration_and_sum_to_the_marginals(rho, gammas, components):
    joint = law(6 - len(gammas), rho, gammas, components)
    assert sum(joint.values()) == pytest.approx(1, abs=1e-12)
    marginal = Counter()
    for state, probability in joint.items():
        assert probability == pytest.approx(exact(state, rho, gammas, components), rel=1e-11, abs=0)
        marginal[state[0]] += probability
    for labels, probability in marginal.items():
        assert math.exp(prior.log_probability(labels, rho, gammas[0], components[0])) == pytest.approx(probability)
    mean = sum(probability * enumeration.rand_index(*state[:2]) for state, probability in joint.items())
    assert prior.expected_rand(rho, gammas[:2], components[:2]) == pytest.approx(mean)


@settings(derandomize=True, deadline=None, max_examples=60, database=None)
@given(st.integers(0, 10_000), st.integers(1, 3), st.integers(1, 16), st.floats(0.01, 100))
def test_larger_tables_match_enumeration_under_any_labels(seed, views, n, rho):
    rng = np.random.default_rng(seed)
    labels = rng.integers(rng.integers(1, 4, size=(views, 1)), size=(views, n))
    gammas, components = rng.uniform(0.1, 4, views).tolist(), [None, 3, 6][:views]
    found = prior.log_probability(5 - 1000 * labels[:, rng.permutation(n)], rho, gammas, components)
    assert found == pytest.approx(math.log(exact(labels.tolist(), rho, gammas, components)), abs=1e-10)


@pytest.mark.parametrize("views", [1, 2])
def test_adding_an_entity_is_consistent_where_plain_floats_overflow(views):
    labels = np.tile(np.arange(400) % 2, (views, 1))
    extended = [
        prior.log_probability(np.column_stack([labels, last]), 1.5, 0.8)
        for last in itertools.product(range(3), repeat=views)
    ]
    assert np.logaddexp.reduce(extended) == pytest.approx(prior.log_probability(labels, 1.5, 0.8), abs=1e-9)


def test_a_large_rho_tends_to_independence():
    labels = [[0, 0, 1, 1, 2], [0, 1, 1, 1, 0]]
    assert prior.log_probability(labels, 1e15, 1) == pytest.approx(prior.log_probability(labels, math.inf, 1))
    np.testing.assert_allclose(prior.n_clusters(30, 1e15, 2), prior.n_clusters(30, math.inf, 2), rtol=1e-9)


@pytest.mark.parametrize(("rho", "gammas", "components"), SETTINGS)
def test_the_urn_has_the_frequencies_of_the_probabilities(rho, gammas, components):
    n, size = 6 - len(gammas), 60_000
    draws = prior.sample(n, rho, gammas, components, draws=size, seed=0)
    counts = Counter(tuple(map(tuple, draw)) for draw in draws.tolist())
    joint = {state: p for state, p in law(n, rho, gammas, components).items() if p > 0}
    assert set(counts) <= set(joint)
    assert stats.chisquare([counts[state] for state in joint], size * np.array([*joint.values()])).pvalue > 1e-3


def test_the_urn_matches_the_law_of_the_number_of_clusters_for_many_entities():
    counts = prior.sample(500, 20, [3.0], 12, draws=4000, seed=0)[:, 0].max(axis=1) + 1
    expected = prior.n_clusters(500, 20, 3.0, 12) @ np.arange(1, 501)
    assert abs(counts.mean() - expected) < 4 * stats.sem(counts)


def test_sample_is_seeded_and_has_two_views_by_default():
    first, again, other = (prior.sample(9, 1, 1, draws=20, seed=seed) for seed in (1, 1, 2))
    assert first.shape == (20, 2, 9)
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.parametrize("rho", [0.3, 2.0, math.inf])
@pytest.mark.parametrize("components", [None, 1, 3, 50])
@pytest.mark.parametrize("n", [1, 6])
def test_the_law_of_the_number_of_clusters_matches_enumeration(n, rho, components):
    expected = np.zeros(n)
    for labels in enumeration.partitions(n):
        expected[max(labels)] += exact([labels], rho, [1.7], [components])
    np.testing.assert_allclose(prior.n_clusters(n, rho, 1.7, components), expected, rtol=1e-12)


def test_the_corrected_formulas_give_the_known_values():
    assert prior.n_clusters(5, 2, 1).round(4).tolist() == [0.3996, 0.4537, 0.1333, 0.0130, 0.0004]
    assert prior.expected_rand(2, 1, 5) == pytest.approx(0.68)


@pytest.mark.parametrize(("rho", "gamma"), [(1e-9, 1), (5, 1e-9), (300, 300), (1e9, 1e9)])
def test_the_law_of_the_number_of_clusters_sums_to_one_for_many_entities(rho, gamma):
    assert prior.n_clusters(5000, rho, gamma).sum() == pytest.approx(1, abs=1e-10)


@pytest.mark.parametrize(("rho", "gammas", "components"), SETTINGS[:4])
def test_rho_for_rand_inverts_expected_rand(rho, gammas, components):
    rand = prior.expected_rand(rho, gammas, components)
    assert prior.rho_for_rand(rand, gammas, components) == pytest.approx(rho)


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (prior.log_probability, ([[0, 1], [0]], 1, 1), r"partitions\[1\]"),
        (prior.log_probability, ([], 1, 1), "empty"),
        (prior.log_probability, (3, 1, 1), "partitions"),
        (prior.log_probability, ([0, 0.5], 1, 1), "whole"),
        (prior.log_probability, ([0, 1], 0, 1), "rho"),
        (prior.log_probability, ([0, 1], 1, [1, 1]), "gammas"),
        (prior.log_probability, (np.zeros(10_001), 1, 1), "at most 10,000"),
        (prior.log_probability, ([np.arange(900) % 5, np.arange(900) % 6], 1, 1), "20,000,000 terms"),
        (prior.expected_rand, (math.nan, 1), "rho"),
        (prior.expected_rand, (1, [1, 1, 1]), "gammas"),
        (prior.expected_rand, (1, -1), "gamma"),
        (prior.rho_for_rand, (0.4, 1), "from 0.5"),
        (prior.rho_for_rand, (1, 1), "No rho"),
        (prior.rho_for_rand, (0.9, 1, 1), "whatever rho"),
        (prior.n_clusters, (0, 1, 1), "n must"),
        (prior.n_clusters, (5, 1, 1, 2.5), "components"),
        (prior.sample, (5, 1, [1, 1], [2, 2, 2]), "components"),
        (prior.sample, (5, 1, []), "gammas"),
        (prior.sample, (10**8, 1, [1] * 50), "memory"),
    ],
)
def test_bad_or_oversized_requests_are_refused(function, arguments, message):
    with pytest.raises(ClicError, match=message):
        function(*arguments)
