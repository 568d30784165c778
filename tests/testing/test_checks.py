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
from tests.testing.plain_kernel import PlainNormal


def test_a_right_kernel_passes():
    assert check_kernel(PlainNormal()) is None


@pytest.mark.parametrize(
    ("bug", "message"),
    [
        ("transposed", "whose shape is"),
        ("NaN for missing", "not finite"),
        ("ignores rows", "all missing|any rows in any order"),
        ("unseeded", "one seed"),
        ("skips empties", "empty components"),
        ("off by one", "joint-distribution test.*update and log_density"),
        ("counts missing", "joint-distribution test"),
        ("variance for sd", "joint-distribution test"),
        ("wrong prior", "joint-distribution test"),
        ("wide draw_component", "joint-distribution test.*draw_component"),
        ("doubled evidence", "joint-distribution test.*log_evidence"),
        ("narrow log_prior", "joint-distribution test.*log_prior"),
    ],
)
def test_planted_bugs_are_caught(bug, message):
    with pytest.raises(AssertionError, match=message):
        check_kernel(PlainNormal(bug))


@pytest.mark.long
def test_more_replicates_catch_a_bug_that_shifts_the_odds_of_a_split_by_a_fifth():
    with pytest.raises(AssertionError, match=r"joint-distribution test.*log_evidence"):
        check_kernel(PlainNormal("no Occam factor"), replicates=12_000)


def test_a_config_that_cannot_be_stored_is_caught():
    with pytest.raises(AssertionError, match="round trip"):
        check_kernel(PlainNormal(print))


@attrs.frozen
class Bare(Kernel):
    """Only what every kernel must have."""

    bug = ""
    prepare, log_density, update = PlainNormal.prepare, PlainNormal.log_density, PlainNormal.update


@pytest.mark.parametrize("kernel", [PlainNormal(), Bare()], ids=["all abilities", "none"])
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


def test_schedules_are_checked():
    check_schedule(OneEntity(), replicates=600)
    with pytest.raises(AssertionError, match="does not keep the exact posterior"):
        check_schedule(OneEntity(counts_itself=True))
