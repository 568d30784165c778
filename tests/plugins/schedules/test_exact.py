import attrs
import pytest

import clic
from clic.testing import check_schedule
from clic_plugins.schedules import Cycle, Default, Published, Reweigh, SplitMerge, Transfer
from tests.exact_cases import CASES, LIMIT, worst


@pytest.mark.parametrize("schedule", ["joint", "per_view", "blocked", "default"])
@pytest.mark.parametrize("case", CASES)
def test_the_draws_match_enumeration(case, schedule):
    score, name = worst(CASES[case], schedule)
    assert score < LIMIT, name


@pytest.mark.parametrize("case", CASES)
def test_split_merge_on_its_own_matches_enumeration(case):
    score, name = worst(CASES[case], SplitMerge(rate=3))
    assert score < LIMIT, name


@pytest.mark.parametrize("case", ["gamma_rho", "fixed_rho", "grid_rho", "untruncated", "regression", "three_views"])
def test_transfer_on_its_own_matches_enumeration(case):
    score, name = worst(CASES[case], Transfer(rate=3))
    assert score < LIMIT, name


@pytest.mark.parametrize("case", CASES)
def test_reweigh_on_its_own_matches_enumeration(case):
    score, name = worst(CASES[case], Reweigh(smallest=1))
    assert score < LIMIT, name


class AsOnMiddlingTables(Default):
    def prepare(self, problem):
        steps = super().prepare(attrs.evolve(problem, n=500))["steps"]
        assert steps.count(Reweigh()) > 1
        return {"steps": [Reweigh(smallest=1) if step == Reweigh() else step for step in steps]}


@pytest.mark.parametrize("case", ["gamma_rho", "untruncated", "regression"])
def test_the_default_in_several_rounds_matches_enumeration(case):
    score, name = worst(CASES[case], AsOnMiddlingTables())
    assert score < LIMIT, name


@pytest.mark.parametrize("schedule", [Published(), Published(alternate=True), Published(["v1", "v0"])])
def test_the_same_comparison_rejects_the_published_step(schedule):
    with pytest.warns(clic.ClicWarning, match="approximate"):
        assert worst(CASES["gamma_rho"], schedule)[0] > LIMIT


@pytest.mark.parametrize(
    "schedule", ["joint", "per_view", "blocked", "split_merge", "transfer", Reweigh(smallest=1), "default"], ids=str
)
def test_exact_schedules_conform(schedule):
    check_schedule(schedule)


def test_the_conformance_check_rejects_the_published_step():
    with pytest.raises(AssertionError, match="does not keep the exact posterior"):
        check_schedule("published")


def test_a_cycle_is_exact_only_if_all_its_steps_are():
    assert Cycle(["joint", "split_merge"]).exact
    assert not Cycle(["joint", "published"]).exact
