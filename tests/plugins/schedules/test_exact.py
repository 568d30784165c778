import attrs
import pytest

import clic
from clic.testing import check_schedule
from clic_plugins.schedules import BirthDeath, Cycle, Default, Published, Relabel, Reweigh, SplitMerge, Transfer
from tests.exact_cases import CASES, LIMIT, worst

TRANSFERABLE = ["gamma_rho", "fixed_rho", "grid_rho", "untruncated", "regression", "three_views"]
# Each schedule, the cases that it can move, and those of them that the quick suite runs.
SCHEDULES = {
    "default": (Default(), CASES, ["gamma_rho", "untruncated", "regression"]),
    "joint": ("joint", CASES, ["three_views"]),
    "per_view": ("per_view", CASES, ["fixed_rho"]),
    "blocked": ("blocked", CASES, ["grid_rho"]),
    "between_cells": (Cycle(["per_view", "between_cells"]), CASES, ["gamma_rho"]),
    "split_merge": (SplitMerge(1, per_cluster=0.5), CASES, ["three_views"]),
    # Births reach some rare states so seldom that batch means understate the error, unless single labels move too.
    "birth_death": (Cycle([BirthDeath(3, births=0.4), "per_view"]), CASES, ["untruncated"]),
    "relabel": (Cycle([Relabel(2), SplitMerge(1)]), CASES, ["gamma_rho"]),
    "transfer": (Transfer(3), TRANSFERABLE, ["regression"]),
    "reweigh": (Reweigh(smallest=1), CASES, ["untruncated"]),
}


def long(*values):
    return pytest.param(*values, marks=pytest.mark.long)


@pytest.mark.parametrize(
    ("name", "case", "draws"),
    [
        *((name, case, 15_000) for name, (_, _, quick) in SCHEDULES.items() for case in quick),
        *(
            pytest.param(name, case, 50_000, marks=pytest.mark.long if name == "default" else pytest.mark.exhaustive)
            for name, (_, cases, _) in SCHEDULES.items()
            for case in cases
        ),
    ],
)
def test_the_draws_match_enumeration(name, case, draws):
    score, statistic = worst(CASES[case], SCHEDULES[name][0], draws)
    assert score < LIMIT, statistic


class AsOnMiddlingTables(Default):
    def prepare(self, problem):
        steps = super().prepare(attrs.evolve(problem, n=500))["steps"]
        assert steps.count(Reweigh()) > 1
        return {"steps": [Reweigh(smallest=1) if step == Reweigh() else step for step in steps]}


@pytest.mark.parametrize("case", ["gamma_rho", long("untruncated"), long("regression")])
def test_the_default_in_several_rounds_matches_enumeration(case):
    score, name = worst(CASES[case], AsOnMiddlingTables())
    assert score < LIMIT, name


@pytest.mark.parametrize("schedule", [Published(), long(Published(alternate=True)), long(Published(["v1", "v0"]))])
def test_the_same_comparison_rejects_the_published_step(schedule):
    with pytest.warns(clic.ClicWarning, match="approximate"):
        assert worst(CASES["gamma_rho"], schedule, 25_000)[0] > LIMIT


MOVES = [
    "per_view",
    Cycle(["per_view", "between_cells"]),
    "blocked",
    "split_merge",
    "birth_death",
    "relabel",
    "transfer",
    Reweigh(smallest=1),
]


@pytest.mark.parametrize("schedule", ["joint", *map(long, [*MOVES, "default"])], ids=str)
def test_exact_schedules_conform(schedule):
    check_schedule(schedule)


def test_the_conformance_check_rejects_the_published_step():
    with pytest.raises(AssertionError, match="does not keep the exact posterior"):
        check_schedule("published")


def test_a_cycle_is_exact_only_if_all_its_steps_are():
    assert Cycle(["joint", "split_merge"]).exact
    assert not Cycle(["joint", "published"]).exact
