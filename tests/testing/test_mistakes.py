"""A plugin author's slips get a message, and never a crash or a finished fit."""

import attrs
import numpy as np
import pytest

import clic
from clic.plugin import Parameter, Prepared, RhoUpdater, Schedule, compiled, engine, positive
from tests.problems import small_model, small_table
from tests.testing.plain_kernel import PlainNormal


def sample(model=None, **arguments):
    return clic.sample(model or small_model(), small_table(), draws=20, warmup=0, chains=1, seed=0, **arguments)


def set_label(chain):
    chain.labels[0, 0] = chain.components[0]


@pytest.mark.parametrize(
    ("slip", "message"),
    [
        (lambda chain: engine.likelihoods(chain, 0, chain.entities, np.empty((60, 5))), "`out` must be"),
        (lambda chain: engine.likelihoods(chain, 0, np.arange(60), np.empty((5, 60))), "contiguous int32"),
        (lambda chain: engine.trial_densities(chain, 0, chain.entities + 1), "array of entities"),
        (lambda chain: engine.contexts(chain, 2), "view that does not exist"),
        (lambda chain: engine.load_trial(chain, 0, 5, 0), "component outside"),
        (lambda chain: engine.trial_prior(chain, 0, 2), "slot other than"),
        (lambda chain: engine.write_trial(chain, 0, 0, np.zeros(9)), "coordinates"),
        (set_label, "label outside"),
    ],
)
def test_a_schedules_slips(slip, message):
    class Slipping(Schedule):
        def step(self, chain, data, rng):
            slip(chain)

    with pytest.raises(clic.ClicError, match=message):
        sample(schedule=Slipping())


@pytest.mark.parametrize(("value", "message"), [(-1.0, "not positive"), (np.nan, "not positive"), (None, "one number")])
def test_a_rho_updaters_slips(value, message):
    class Slipping(RhoUpdater):
        def start(self, n, rng):
            return 1.0

        def update(self, data, rho, roots, n, rng):
            return value

    with pytest.raises(clic.ClicError, match=message):
        sample(small_model(rho=Slipping()))


def preparing(data=None, parameter=None, **keywords):
    def prepare(self, table):
        right = PlainNormal.prepare(self, table)
        return Prepared(right.data | (data or {}), right.parameters | {"extra": parameter or Parameter()}, **keywords)

    return {"prepare": prepare}


@compiled
def with_self(self, data, params, rows, out):
    out[:] = 0


@pytest.mark.parametrize(
    ("members", "message"),
    [
        (preparing({"name": "abc"}), r"View 'a': Slipping.prepare: The field 'name' must be numbers.*'abc'"),
        (preparing(parameter=[1.0]), "must be a clic.plugin.Parameter"),
        (preparing(parameter=Parameter("component", start=[1, 2])), "start of 'extra' must broadcast"),
        (preparing(parameter=Parameter("level")), "needs labels"),
        (preparing(parameter=Parameter(("column", "component"))), "only first"),
        (preparing(features=np.zeros((7, 2))), "a row for each of"),
        ({"log_density": lambda self, data, params, rows, out: out + 1}, "return nothing"),
        ({"log_density": with_self}, "has no `self`"),
        ({"log_evidence": lambda *_: None}, "must return one number"),
        ({"log_evidence": lambda *_: np.nan}, "NaN"),
        ({"width": positive(2.0)}, "Put @attrs.frozen"),
    ],
)
def test_a_kernels_slips_in_a_run_and_in_the_check(members, message):
    kernel = type("Slipping", (PlainNormal,), members)()
    with pytest.raises(clic.ClicError, match=message):
        sample(clic.Model({"a": clic.View("y", kernel)}), schedule="split_merge")
    with pytest.raises(AssertionError, match=message.replace("'a'", "'checked'")):
        clic.testing.check_kernel(kernel, replicates=100)


def test_the_check_finds_an_index_past_the_end_in_compiled_code():
    @attrs.frozen
    class Overrunning(PlainNormal):
        @staticmethod
        @compiled
        def log_density(data, params, rows, out):
            for k in range(len(out)):
                out[k] = params.mean[k + 1]

    with pytest.raises(AssertionError, match="indexes past the end"):
        clic.testing.check_kernel(Overrunning())


@pytest.mark.parametrize("missing", ["draw_component", "log_evidence"])
def test_half_of_the_split_merge_pair_is_refused_in_a_new_run(missing):
    kernel = type("Half", (PlainNormal,), {missing: None})()
    with pytest.raises(clic.ClicError, match=f"but no {missing}"):
        sample(clic.Model({"a": clic.View("y", kernel)}))
