"""The conformance checks pass right plugins in plain Python, and catch planted bugs."""

import math

import attrs
import numpy as np
import pytest

import clic
from clic.plugin import Kernel, RhoUpdater, Schedule, engine
from clic.testing import check_kernel, check_rho, check_schedule
from tests.exact_cases import CASES, LIMIT, worst
from tests.problems import assert_same_draws, small_table
from tests.testing.plain_kernel import Collapsing, LongWeibull, NormalGamma, PlainNormal, Tempered


def long(*values, **keywords):
    return pytest.param(*values, marks=pytest.mark.long, **keywords)


@pytest.mark.parametrize("kernel", [Collapsing(), Tempered(), long(NormalGamma()), long(LongWeibull())], ids=repr)
def test_a_right_kernel_passes(kernel):
    assert check_kernel(kernel, replicates=300 if isinstance(kernel, Tempered) else 3000) is None


@pytest.mark.parametrize(
    ("kernel", "message"),
    [
        (PlainNormal("transposed"), "whose shape is"),
        (PlainNormal("NaN for missing"), "not finite"),
        (PlainNormal("ignores rows"), "all missing|any rows in any order"),
        (PlainNormal("unseeded"), "one seed"),
        (PlainNormal("skips empties"), "empty components"),
        (Tempered("flipped Jacobian"), "log_jacobian does not undo"),
        (Tempered("no Jacobian"), "log_jacobian does not undo"),
        (Tempered("constant in Jacobian"), "integrates to 1.22"),
        (NormalGamma("no Jacobian"), "log_jacobian is wrong"),
        (LongWeibull("Jacobian of censored times"), "the value is censored"),
        (LongWeibull("never moves"), "never moves 'shape'"),
        (LongWeibull("no log(shape)"), "joint-distribution test.*log_density"),
        (NormalGamma("no log(kappa)"), "must be 0 for no rows"),
        (Collapsing("stays in its source"), "log_predictive gives"),
        (Collapsing("peeks"), "held_out changes with the components' parameters"),
        (PlainNormal("off by one"), "joint-distribution test.*update and log_density"),
        long(PlainNormal("counts missing"), "joint-distribution test"),
        long(PlainNormal("variance for sd"), "joint-distribution test"),
        long(PlainNormal("wrong prior"), "joint-distribution test"),
        long(PlainNormal("wide draw_component"), "joint-distribution test.*draw_component"),
        long(PlainNormal("doubled evidence"), "joint-distribution test.*log_evidence"),
        long(PlainNormal("no Occam factor"), "splits over merges"),
        long(NormalGamma("no log(kappa) if occupied"), "splits over merges"),
        long(PlainNormal("narrow log_prior"), "joint-distribution test.*log_prior"),
    ],
    ids=lambda value: getattr(value, "bug", ""),
)
def test_planted_bugs_are_caught_at_the_defaults(kernel, message):
    with pytest.raises(AssertionError, match=message):
        check_kernel(kernel)


@pytest.mark.parametrize(
    ("bug", "message"),
    [
        ("update ignores the power", r"power=1/3\).*update and log_density"),
        long("tempers log_density", r"power=1/3\).*log_density"),
        long("evidence ignores the power", r"power=1/3\).*log_evidence"),
        long("ignores adjust", "ignore the column"),
        long("update ignores effects", r"adjust\).*update and log_density"),
    ],
)
def test_bugs_in_powers_and_adjustments_are_caught(bug, message):
    with pytest.raises(AssertionError, match=message):
        check_kernel(Tempered(bug), replicates=900)


def test_a_kernel_is_told_what_it_has_and_lacks(capsys):
    check_kernel(type("Bare", (PlainNormal,), {"draw_component": None, "log_evidence": None})(), replicates=100)
    first, *lacks = capsys.readouterr().out.splitlines()
    assert first.startswith("Bare conforms. It has: checks") and "split-merge" not in first
    assert "No split-merge" in lacks[0] and lacks[0].endswith("draw_component, log_evidence")


@pytest.mark.parametrize("missing", ["draw_prior", "draw_data", "draw_component", "log_evidence"])
def test_half_of_a_pair_is_refused(missing):
    with pytest.raises(AssertionError, match=f"only one of.*{missing}"):
        check_kernel(type("Half", (PlainNormal,), {missing: None})())


def test_a_config_that_cannot_be_stored_is_caught():
    with pytest.raises(AssertionError, match="round trip"):
        check_kernel(PlainNormal(print))


@attrs.frozen
class Bare(Kernel):
    """Only what every kernel must have."""

    bug = ""
    prepare, log_density, update = PlainNormal.prepare, PlainNormal.log_density, PlainNormal.update


@pytest.mark.parametrize("kernel", [PlainNormal(), long(Bare())], ids=["all abilities", "none"])
def test_a_plain_kernel_beside_a_compiled_one_matches_enumeration(kernel):
    assert worst(CASES["untruncated"], "default", draws=10_000, kernel=kernel)[0] < LIMIT


def test_a_plain_kernels_run_is_stored_and_extended(tmp_path):
    model = clic.Model({"a": clic.View("y", PlainNormal()), "b": clic.View("x")})
    run = {"warmup": 5, "chains": 2, "seed": 0}
    clic.sample(model, small_table(), draws=5, path=tmp_path / "a.nc", **run)
    assert_same_draws(clic.sample(model, small_table(), draws=9, **run), clic.resume(tmp_path / "a.nc", 9))


def test_a_kernels_errors_reach_the_user_before_a_file_is_made(tmp_path):
    table = small_table().assign(y=lambda t: t.y.mask(t.y > 0))
    for bug, error, message in [
        ("raises", ZeroDivisionError, "own error"),
        ("NaN for missing", clic.ClicError, "view 'a'"),
    ]:
        with pytest.raises(error, match=message):
            clic.sample(clic.Model({"a": clic.View("y", PlainNormal(bug))}), table, path=tmp_path / "a.nc")
    assert not list(tmp_path.iterdir())


@attrs.frozen
class TwoPointRho(RhoUpdater):
    slip: int = 0

    def start(self, n, rng):
        return 0.5

    def update(self, data, rho, roots, n, rng):
        low, high = ((roots + self.slip) * math.log(x) + math.lgamma(x) - math.lgamma(x + n) for x in (0.5, 2.0))
        return 0.5 if rng.random() < 1 / (1 + math.exp(high - low)) else 2.0

    def log_prior(self, rho, n):
        return 0.0 if rho in (0.5, 2.0) else -math.inf


def test_rho_updaters_are_checked():
    check_rho(TwoPointRho(), replicates=500)
    with pytest.raises(AssertionError, match="does not draw from"):
        check_rho(TwoPointRho(slip=1), replicates=500)


@attrs.frozen
class OneEntity(Schedule):
    """A Gibbs step for a random entity in a random view."""

    counts_itself: bool = False

    def step(self, chain, data, rng):
        view, entity = rng.integers(chain.labels.shape)
        context_of, counts, pulls = engine.contexts(chain, view)
        context, weights = context_of[chain.cell_of[entity]], chain.weights[view, : chain.components[view]]
        counts[context, chain.labels[view, entity]] -= not self.counts_itself
        engine.likelihoods(chain, view, chain.entities[entity : entity + 1], odds := np.empty((len(weights), 1)))
        totals = np.cumsum(odds[:, 0] * (weights + counts[context] / pulls[context]))
        chain.labels[view, entity] = np.searchsorted(totals, rng.random() * totals[-1])


@pytest.mark.long
def test_schedules_are_checked():
    check_schedule(OneEntity(), replicates=600)
    with pytest.raises(AssertionError, match="does not keep the exact posterior"):
        check_schedule(OneEntity(counts_itself=True))
