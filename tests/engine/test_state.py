"""The state that schedules read and files hold."""

import re

import attrs
import numpy as np
import pytest

import clic
from clic.engine.chain import Chain
from clic.engine.layout import make_layout
from clic.engine.metropolis import moves_table
from clic.engine.problem import views_without_large_moves
from clic.engine.runner import Runner
from clic.engine.start import start
from clic.model.inputs import select_tables
from clic.model.plan import make_plan
from clic.plugin import Kernel, Move, Schedule, engine
from clic.plugin.maths import metropolis
from clic.testing.schedules import UnitNormal
from clic_plugins.schedules import Cycle, Default, Joint, Reweigh
from tests.problems import small_model, small_table

# Schedules are written against these: each field's type and number of dimensions. Lines may be added.
PUBLIC = """
labels int32 2, weights float64 2, components int64 1, rho float64 0, gamma float64 1, truncated bool 1,
shape float64 1, floor float64 1, entities int32 1, features float32 2, first_feature int64 1, sweeps int64 0,
n_cells int64 0, cell_labels int32 2, cell_counts int64 1, cell_of int32 1, counted bool 0, holds_out bool 1,
fixed bool 1
"""


def started(schedule):
    plan = make_plan(model := small_model(), select_tables(model, small_table()))
    start(chain := Chain(plan, schedule, warmup=100), schedule, np.random.Generator(np.random.SFC64(0)), {})
    return Runner(chain, make_layout(plan))


def test_the_documented_fields_are_the_pinned_ones():
    pinned = {name: (dtype, int(ndim)) for name, dtype, ndim in map(str.split, PUBLIC.split(","))}
    documented = ", ".join(re.findall(r"^ {8}(\w[\w, ]*):", engine.ChainState.__doc__, re.M)).split(", ")
    fields = started(Joint()).chain.fields
    assert {name: (getattr(fields, name).dtype.name, np.ndim(getattr(fields, name))) for name in documented} == pinned


def test_a_state_of_format_1_that_was_still_settling_goes_on_alike():
    new, old = started(Joint()), started(Joint())
    state = {key: value for key, value in new.chain.save().items() if not re.match("move_|rhos|settling", key)}
    old.chain.fields.settling = 0
    old.chain.restore(state | {"sweeps": np.array(-10)})
    new.skip(5)
    old.skip(5)
    assert all(np.array_equal(value, old.chain.save()[key]) for key, value in new.chain.save().items())
    assert moves_table([state, None]).empty


@attrs.frozen
class Coins(Schedule):
    def prepare(self, problem):
        return {"sure": engine.Move("sure"), "others": [engine.Move("never"), engine.Move("unused")]}

    def step(self, chain, data, rng):
        assert engine.accept(chain, data.sure, 0.0, -1.0)
        assert not engine.accept(chain, data.others[0], -np.inf, -1.0)
        assert not engine.accept(chain, data.others[0], np.nan, -1.0)


def test_moves_are_counted_by_name_over_steps_and_chains():
    fit = clic.sample(small_model(), small_table(), schedule=Cycle([Coins(), Coins()]), draws=3, warmup=2, chains=2)
    assert fit.moves().to_dict("index") == {
        "sure": {"attempts": 20, "acceptances": 20, "rate": 1.0},
        "never": {"attempts": 40, "acceptances": 0, "rate": 0.0},
    }


@attrs.frozen
class Stuck(UnitNormal):
    def prepare(self, table):
        prepared = super().prepare(table)
        return attrs.evolve(prepared, data={**prepared.data, "sure": Move("sure"), "never": Move("never")})

    def update(self, data, params, labels, rng):
        assert metropolis(data.sure, 1.0, rng) and not metropolis(data.never, -np.inf, rng)


def test_a_kernels_steps_are_counted_for_each_chain_and_view_and_survive_a_resume(tmp_path):
    model = clic.Model({"a": clic.View("x", Stuck()), "b": clic.View("y", Stuck())})
    run = {"warmup": 2, "seed": 1, "schedule": "joint"}
    one, two = (clic.sample(model, small_table(), draws=6, chains=chains, **run).moves() for chains in (1, 2))
    assert one["rate"].to_dict() == {"a: sure": 1, "a: never": 0, "b: sure": 1, "b: never": 0}
    assert two["attempts"].equals(2 * one["attempts"])
    clic.sample(model, small_table(), draws=3, chains=2, path=tmp_path / "a.nc", **run)
    assert clic.resume(tmp_path / "a.nc", draws=6).moves().equals(two)


@attrs.frozen
class Bare(UnitNormal):
    draw_component, log_evidence, log_prior = Kernel.draw_component, Kernel.log_evidence, Kernel.log_prior


HALF_BARE = {"able": clic.View("x", UnitNormal()), "bare": clic.View("y", Bare())}
POINTS = {"x": [0.0, 1.0, 3.0], "y": [2.0, 0.5, 1.0]}


def test_a_view_whose_kernel_gets_no_large_moves_is_named():
    model = clic.Model(HALF_BARE)
    assert views_without_large_moves(make_plan(model, select_tables(model, POINTS)), Default()) == ["bare"]


@pytest.mark.parametrize(
    ("schedule", "view"),
    [("split_merge", "bare"), (Cycle(["transfer", "birth_death", "relabel"]), "bare"), (Reweigh(), "able")],
    ids=str,
)
def test_a_schedule_that_can_move_nothing_in_a_view_is_refused(schedule, view):
    with pytest.raises(clic.ClicError, match=f"can move nothing in view '{view}'"):
        clic.sample(clic.Model(HALF_BARE), POINTS, schedule=schedule, draws=1)
