"""Each move keeps the joint law of labels and data on tables of several blocks, with fits to a subsample."""

import numpy as np
import pytest

from clic import GammaPrior
from clic.testing.simulation import Simulation
from clic_plugins.dependence import Graph
from clic_plugins.schedules import (
    BirthDeath,
    Blocked,
    Cycle,
    Default,
    Joint,
    Published,
    Relabel,
    Reweigh,
    SplitMerge,
    Transfer,
)
from clic_plugins.schedules import split_merge as split_merge_module

VIEWS = {"a": (1.5, None), "b": (2.0, 6)}
FALSE_ALARM = 1e-4
MOVES = {
    "split_merge": SplitMerge(2, per_cluster=0.5, merges=1, scans=2),
    "birth_death": BirthDeath(3, births=0.5, scans=4),
    "relabel": Relabel(4),
    "transfer": Transfer(2),
    "reweigh": Reweigh(),
    "joint": Joint(),
    "blocked": Blocked(),
}


@pytest.fixture(autouse=True)
def _fit_to_a_subsample(monkeypatch):
    monkeypatch.setattr(split_merge_module, "_MOST_TO_FIT", 150)


def least_p_value(schedule, replicates, views=VIEWS, dependence="product", rho=GammaPrior(3, 1)):  # noqa: B008
    simulation = Simulation(views, 700, dependence, schedule, rho)
    p_values = simulation.p_values(replicates, 4, np.random.Generator(np.random.SFC64(0)))
    fields = simulation.chain.fields
    assert (fields.acceptances[fields.attempts > 0] > 0).all()
    return min((p, name) for name, p in p_values.items())


def test_all_the_moves_together():
    assert least_p_value(Cycle(list(MOVES.values())), 200) > (FALSE_ALARM,)


@pytest.mark.long
@pytest.mark.parametrize("name", MOVES)
def test_a_move_on_its_own(name):
    assert least_p_value(MOVES[name], 1000) > (FALSE_ALARM,)


@pytest.mark.long
@pytest.mark.parametrize("name", ["split_merge", "birth_death"])
def test_a_move_in_one_view_with_infinite_rho(name):
    assert least_p_value(MOVES[name], 1000, {"a": (1.5, None)}, rho=None) > (FALSE_ALARM,)


@pytest.mark.long
def test_the_default_under_a_graph():
    views = VIEWS | {"c": (GammaPrior(3, 2), None)}
    assert least_p_value(Default(), 500, views, Graph({"a": "b", "c": "a"})) > (FALSE_ALARM,)


def test_the_same_comparison_rejects_the_published_step():
    assert least_p_value(Published(), 200) < (FALSE_ALARM,)
