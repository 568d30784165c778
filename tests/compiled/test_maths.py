import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from clic.compiled import lanes, maths, random
from clic.testing.common import FALSE_ALARM, frequency_p_value
from tests.enumeration import rising, stirling


@given(st.floats(-707.9, 709))
def test_exp(x):
    assert maths.fast_exp(x) == pytest.approx(math.exp(x), rel=1e-12, abs=0)


@pytest.mark.parametrize("x", [-708.1, -1e300, -math.inf])
def test_exp_underflows_to_zero(x):
    assert maths.fast_exp(x) == 0


@given(st.floats(1e-307, 1e308) | st.floats(0.5, 2))
def test_log(x):
    assert maths.fast_log(x) == pytest.approx(math.log(x), rel=1e-14, abs=0)


@given(st.floats(1e-300, 1e35) | st.floats(0.01, 20))
def test_log_gamma(x):
    assert maths.fast_log_gamma(x) == pytest.approx(math.lgamma(x), rel=1e-13, abs=1e-11)


@given(st.floats(-200, 200).map(math.exp), st.integers(0, 300))
def test_log_rising(a, count):
    assert maths.log_rising(a, float(count)) == pytest.approx(np.log(a + np.arange(count)).sum(), rel=1e-9, abs=1e-8)


@given(st.lists(st.floats(-1e3, 1e3), max_size=70))
def test_sums(values):
    values = np.array(values, float)
    assert lanes.total(values) == pytest.approx(math.fsum(values), abs=1e-9)
    assert lanes.dot(values, np.append(values + 1, 7.0)) == pytest.approx(math.fsum(values * (values + 1)), abs=1e-7)


@given(st.integers(1, 9), st.integers(0, 330))
def test_distances_and_scatter_of_any_number_of_points(size, count):
    rng = np.random.default_rng([size, count])
    columns, weights, centre = rng.normal(size=(size, count)), rng.random(count), rng.normal(size=size)
    factor, gaps = np.linalg.cholesky(np.eye(size) + np.outer(centre, centre)), columns - centre[:, None]
    squares, scatter = np.full(count + 40, -1.0), np.ones((size, size))
    lanes.square_distances(columns, centre, factor, squares[:count])
    lanes.add_scatter(columns, weights, centre, scatter)
    assert squares == pytest.approx(np.append(np.square(np.linalg.solve(factor, gaps)).sum(axis=0), [-1] * 40))
    assert scatter == pytest.approx(1 + np.tril(gaps * weights @ gaps.T))


@pytest.mark.parametrize(("a", "customers"), [(0.05, 60), (1.0, 5), (3.0, 100), (40.0, 30)])
def test_root_counts_follow_the_stirling_distribution(a, customers):
    rng = np.random.default_rng(0)
    counts = np.bincount([random.draw_table_count(rng, a, customers) for _ in range(20_000)], minlength=customers + 1)
    law = np.array([stirling(customers, r) * a**r / rising(a, customers) for r in range(customers + 1)])
    assert frequency_p_value(counts, law) > FALSE_ALARM


@pytest.mark.parametrize("shape", [1e-9, 0.02, 0.9, 7.0])
def test_log_gamma_draws_do_not_underflow(shape):
    rng = np.random.default_rng(0)
    draws = np.array([random.draw_log_gamma(rng, shape) for _ in range(10_000)])
    tail = np.exp(shape * draws - special.gammaln(shape + 1))
    assert (
        stats.kstest(np.where(draws < -30, tail, special.gammainc(shape, np.exp(draws))), "uniform").pvalue
        > FALSE_ALARM
    )


def test_keyed_uniforms_are_uniform_and_unrelated_to_their_neighbours():
    key = random.draw_key(np.random.default_rng(0))
    bins = (np.array([random.keyed_uniform(key, i) for i in range(40_000)]) * 10).astype(int)
    assert frequency_p_value(np.bincount(10 * bins[::2] + bins[1::2], minlength=100), np.ones(100)) > FALSE_ALARM
