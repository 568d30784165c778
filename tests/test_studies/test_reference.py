"""Comparisons that need the paper's data."""

import pytest

from tests.studies import agreement, cpp, paper, quoted, reference
from tests.studies.running import Length, chain
from tests.studies.scenarios import SCENARIOS

pytestmark = pytest.mark.usefixtures("reference_data")


def test_the_quoted_figures_are_those_of_the_reference():
    assert {name: [list(figures) for figures in printed] for name, printed in quoted.ARI.items()} == {
        name: [entry["paper_ari"], entry["paper_thdp_ari"]] for name, entry in reference.expected().items()
    }


@pytest.mark.long
@pytest.mark.parametrize("name", ["two_view_case2_eta045", "regression_case2", "three_view", "dimension_n100_d10"])
def test_both_samplers_agree_with_the_paper_and_the_reference(name):
    scenario = SCENARIOS[name]
    outcomes = paper.fit_once([scenario], None, seed=1, cores=1, methods=["exact", "published"])
    assert [c for c in agreement.compare(scenario, outcomes, reference.expected()[name]) if not c.met] == []
    if name == "two_view_case2_eta045":  # The checks can tell the samplers apart.
        swapped = {(name, "exact"): outcomes[name, "published"], (name, "published"): outcomes[name, "exact"]}
        assert "0 of 1" in agreement.report([scenario], swapped)


def test_birth_weight_and_gestational_age_have_a_tari_of_0_74():
    fit = chain(cpp.MODEL, reference.cpp(), Length(1_000, 2_000, 3), seed=1)
    assert fit.posterior["tari"].mean() == pytest.approx(0.74, abs=0.03)
