import numpy as np
import pytest

import clic
from tests.exact_cases import CASES
from tests.studies import departures, five_entities


@pytest.mark.parametrize("name", ["gamma_rho", "fixed_rho"])
def test_enumeration_agrees_with_the_independent_one(name):
    views, exact = CASES[name]["views"], CASES[name]["exact"]
    assert [view["y"] for view in views] == list(five_entities.DATA.values())
    gammas, components = ([view[key] for view in views] for key in ("gamma", "components"))
    prior = five_entities.clic_prior(CASES[name]["rho"].get("fixed"), gammas, components)
    expected = [*(view["similarity"][0][2] for view in exact["views"]), exact["rand_mean"]["0,1"]]
    np.testing.assert_allclose(five_entities.posterior_means(prior, components), expected, atol=1e-4)


def test_the_symmetric_prior_has_the_supplements_label_weights():
    prior, weight = five_entities.symmetric_prior(0.5, (3, 2), (4, 3)), 0.5 * 3 * 2 / (4 * 3)
    # The third entity joins a cell of two, or one of the 3 x 2 empty cells that are new in both views.
    assert prior((0, 0, 0), (0, 0, 0)) / prior((0, 0, 1), (0, 0, 1)) == pytest.approx((weight + 2) / (6 * weight))


def test_the_printed_formulas_are_right_in_the_limits_and_differ_elsewhere():
    np.testing.assert_allclose(departures.printed_n_clusters(5, 1e9, 1), clic.prior.n_clusters(5, 1e9, 1), atol=1e-6)
    assert departures.printed_rand(2, 3, 10**9) == pytest.approx(clic.prior.expected_rand(2, 3))
    assert departures.printed_n_clusters(2, 2, 1) == pytest.approx([2 / 3, 1 / 3])
    assert departures.printed_n_clusters(5, 2, 1)[0] < clic.prior.n_clusters(5, 2, 1)[0] - 0.1
    assert departures.printed_rand(2, 1, 5) < clic.prior.expected_rand(2, 1, 5) - 0.1
