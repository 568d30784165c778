"""Each move keeps the joint law of labels and data on tables of several blocks, with fits to a subsample."""

import numpy as np
import pytest

from clic import GammaPrior
from clic.engine.metropolis import moves_table
from clic.testing.schedules import Simulation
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
    "split_merge": SplitMerge(2, per_cluster=0.5, merges=1, scans=2, across=0.7, focus=0.5),
    "birth_death": BirthDeath(3, births=0.5, scans=4, across=0.7),
    "relabel": Relabel(4),
    "transfer": Transfer(2),
    "reweigh": Reweigh(),
    "joint": Joint(),
    "blocked": Blocked(),
}


@pytest.fixture(autouse=True)
def _fit_to_a_subsample(monkeypatch):
    monkeypatch.setattr(split_merge_module, "_MOST_TO_FIT", 150)


def simulate(schedule, replicates, views=VIEWS, dependence="product", rho=GammaPrior(3, 2)):  # noqa: B008
    """The least p-value with its statistic, and the acceptances of each move that was tried."""
    simulation = Simulation(views, 700, dependence, schedule, rho)
    p_values = simulation.p_values(replicates, 4, np.random.Generator(np.random.SFC64(0)))
    return min((p, name) for name, p in p_values.items()), moves_table([simulation.chain.save()])["acceptances"]


def least_p_value(*arguments, **keywords):
    return simulate(*arguments, **keywords)[0]


def test_all_the_moves_together():
    least, accepted = simulate(Cycle(list(MOVES.values())), 200)
    assert least > (FALSE_ALARM,)
    assert accepted[["split", "merge", "redivide", "birth", "death", "relabel", "transfer", "reweigh"]].min() > 0


@pytest.mark.long
@pytest.mark.parametrize("name", MOVES)
def test_a_move_on_its_own(name):
    least, accepted = simulate(MOVES[name], 2000 if name in ("split_merge", "birth_death") else 1000)
    assert least > (FALSE_ALARM,)
    assert (accepted > 0).all()  # Those across views too, which are rare.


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
