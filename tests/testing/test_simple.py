"""`SimpleKernel` samples the model that its author wrote, and refuses what cannot be one."""

import functools
import math

import attrs
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats
from sklearn.metrics import adjusted_rand_score

import clic
from clic.plugin import SimpleKernel, positive
from clic.plugin.kernel import can
from clic.plugin.simple import priors as simple_priors
from clic.testing import check_kernel
from clic_plugins.rho import GammaRho
from tests import enumeration
from tests.exact_cases import LIMIT, z_scores
from tests.plugins.kernels.weighing import plan_of
from tests.problems import assert_same_draws
from tests.testing.simple_kernels import (
    CompiledNormal,
    CompiledWeibull,
    Normal,
    SharedNormal,
    Weibull,
    separated_groups,
)

TIMES = pd.DataFrame({"time": [0.1, 0.25, 1.5, np.nan, 4.0, 6.0], "event": [1, 1, 0, np.nan, 1, 0]})
SHORT = {"draws": 5, "warmup": 5, "chains": 1, "seed": 0, "progress": False}
pytestmark = pytest.mark.filterwarnings("ignore::clic.ClicWarning")


def sample(kernel, data=TIMES, **arguments):
    own = [name for name in data if name not in kernel.covariates()]
    return clic.sample(clic.Model({"v": clic.View(own, kernel)}), data, **SHORT | arguments)


@attrs.frozen
class Binomial(SimpleKernel):
    """A covariate, a field, a bounded prior, a shared parameter, and discrete data."""

    prior_size: float = positive(0.7)
    shared = "floor"

    def covariates(self):
        return ["trials"]

    def example(self, n, rng):
        return {"y": rng.integers(4, size=n), "trials": rng.integers(3, 9, n)}

    def priors(self):
        return {"chance": stats.beta(self.prior_size, 2), "floor": stats.uniform(0.05, 0.3)}

    def log_likelihood(self, y, trials, chance, floor):
        p = floor + (1 - floor) * chance
        return np.log(special.comb(trials, y)) + y * np.log(p) + (trials - y) * np.log1p(-p)

    def simulate(self, rng, trials, chance, floor):
        return rng.binomial(trials.astype(int), floor + (1 - floor) * chance)


class Uniform(SimpleKernel):
    """The support depends on the parameter, so no posterior looks normal."""

    def priors(self):
        return {"top": stats.pareto(2)}

    def log_likelihood(self, y, top):
        return np.where(y < top, -np.log(top), -np.inf)

    def simulate(self, rng, top):
        return rng.uniform(0, top)


def long(*values):
    return pytest.param(*values, marks=pytest.mark.long)


@pytest.mark.parametrize(
    ("kernel", "replicates"),
    [
        long(CompiledWeibull(), 600),
        long(Weibull(), 200),
        long(SharedNormal(), 3000),
        long(Binomial(), 200),
        long(Uniform(), 100),
    ],
    ids=lambda value: type(value).__name__,
)
def test_it_passes_the_check(kernel, replicates):
    check_kernel(kernel, replicates=replicates)


def test_the_check_catches_a_likelihood_without_its_log_shape():
    class Slipping(Weibull):
        def log_likelihood(self, time, event, shape, scale):
            return super().log_likelihood(time, event, shape, scale) - event * np.log(shape)

    with pytest.raises(AssertionError, match="joint-distribution test"):
        check_kernel(Slipping())


@functools.cache
def weibull_evidence(rows, power):
    """By quadrature over the priors, with SciPy's Weibull."""
    normals = np.linspace(-6, 6, 241)
    shape, scale, weights = np.exp(0.5 * normals)[:, None], np.exp(normals), stats.norm.pdf(normals) * 0.05
    law, total = stats.weibull_min(shape, scale=scale), np.zeros((241, 241))
    for time, event in TIMES.iloc[list(rows)].dropna().to_numpy():
        total += law.logpdf(time) if event else law.logsf(time)
    return weights @ np.exp(power * total) @ weights


@pytest.mark.parametrize(("power", "components"), [(0.6, None), long(1.0, 3)])
def test_a_censored_weibull_matches_enumeration(monkeypatch, power, components):
    def evidence(view, partition):
        clusters = (tuple(np.flatnonzero(np.array(partition) == k)) for k in set(partition))
        return math.prod(weibull_evidence(rows, power) for rows in clusters)

    monkeypatch.setattr(enumeration, "evidence", evidence)
    view = {"kernel": "weibull", "y": TIMES.time, "gamma": 1.0, "components": components}
    exact = enumeration.posterior({"views": [view], "rho": {"gamma": (2.0, 0.5)}})
    model = clic.Model(
        {"v0": clic.View(["time", "event"], CompiledWeibull(), 1.0, components, power=power)}, GammaRho(2.0, 0.5)
    )
    fit = clic.sample(model, TIMES, draws=15_000, warmup=200, chains=2, seed=1, progress=False)
    assert max(z_scores(fit, exact).values()) < LIMIT


@pytest.mark.long
@pytest.mark.parametrize(("kernel", "groups", "columns"), [(CompiledNormal(), 12, 20), (Normal(), 3, 2)])
def test_it_finds_separated_groups_from_one_cluster(kernel, groups, columns):
    data, truth = separated_groups(groups, columns, 30)
    fit = sample(kernel, data, warmup=1000, draws=50, init={"v": np.zeros(len(truth), int)})
    assert adjusted_rand_score(truth, fit.partition("v")) > 0.95


def test_a_fit_is_stored_resumed_and_analysed_in_the_users_units(tmp_path):
    class Days(Weibull):
        def priors(self, time):
            return {"shape": stats.gamma(4, scale=0.5), "scale": stats.lognorm(1, scale=np.median(time))}

    days = 300 * np.random.default_rng(0).weibull(3, 200)
    data = pd.DataFrame({"time": np.minimum(days, 350), "event": 1.0 * (days < 350)})
    data.iloc[0] = np.nan
    sample(Days(), data, warmup=20, path=tmp_path / "fit.nc")
    fit = clic.resume(tmp_path / "fit.nc", 20, progress=False)
    assert_same_draws(fit, sample(Days(), data, warmup=20, draws=20))
    means = fit.profiles("v")["mean"].loc[0].droplevel("column")
    assert means["scale"] == pytest.approx(300, rel=0.1) and means["shape"] == pytest.approx(3, rel=0.25)
    assert fit.impute("v").upper["time"].iloc[0] > 0


DISTRIBUTIONS = st.one_of(
    st.builds(stats.norm, st.floats(-1e6, 1e6), st.floats(1e-2, 1e6)),
    st.builds(stats.t, st.floats(1, 30), st.floats(-10, 10)),
    st.builds(stats.laplace, st.floats(-10, 10)),
    st.builds(stats.gamma, st.floats(0.1, 500), scale=st.floats(1e-6, 1e6)),
    st.builds(stats.halfcauchy, st.floats(-5, 5)),
    st.builds(stats.weibull_max, st.floats(1, 5)),
    st.builds(stats.beta, st.floats(0.5, 50), st.floats(0.5, 50), st.floats(-2, 2)),
)


@given(DISTRIBUTIONS, st.floats(-3, 3))
def test_tables_give_scipys_density_and_quantiles(distribution, normal):
    prior = simple_priors.tabulate(distribution)
    shift, scale = prior.link[[simple_priors.SHIFT, simple_priors.SCALE]]

    def value(score):
        return shift + scale * simple_priors.stored_form(prior.link, score)

    score = simple_priors._look_up(prior.quantile[None], 0, normal)
    assert distribution.cdf(value(score)) == pytest.approx(special.ndtr(np.sign(scale) * normal), abs=1e-5)
    expected = distribution.logpdf(value(score)) + np.log(abs(value(score + 1e-3) - value(score - 1e-3)) / 2e-3)
    assert simple_priors._look_up(prior.log_density[None], 0, score) == pytest.approx(expected, abs=1e-3)


def with_prior(prior):
    return {"priors": Weibull.priors | {"shape": prior}}


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"priors": None}, "needs priors"),
        ({"log_likelihood": None}, "needs a method log_likelihood"),
        ({"priors": {"shape": stats.expon()}}, "takes 3 columns, as time, event, scale, and has 2"),
        ({"priors": Weibull.priors | {"rate": stats.expon()}}, "prior for 'rate', which is not an argument"),
        ({"priors": lambda self, age: {}}, "priors takes 'age'"),
        ({"shared": ["size"]}, "shares 'size'"),
        ({"shared": ["shape", "scale"]}, "not shared"),
        *(
            (with_prior(each), "'shape'.*one continuous")
            for each in (2.0, stats.poisson(3), stats.norm([0, 1]), stats.norm(0, -1))
        ),
        (with_prior(stats.gamma(0.001, scale=1000)), "'shape'.*(less vague|one continuous)"),
        (with_prior(stats.gamma(0.01)), "'shape'.*less vague"),
        ({"log_likelihood": lambda self, time, event, shape, scale: np.sum(time * scale)}, "without summing"),
    ],
)
def test_an_authors_slips_are_named(members, message):
    with pytest.raises(clic.ClicError, match=message):
        sample(type("Slipping", (Weibull,), members)())


def test_data_that_the_likelihood_cannot_take_are_named():
    with pytest.raises(clic.ClicError, match=r"never finite for column 'time', row 2 \(time=-1.5, event=0\)"):
        sample(Weibull(), TIMES.replace(1.5, -1.5))
    with pytest.raises(clic.ClicError, match="covariate in column 'trials', row 1 is missing"):
        sample(Binomial(), pd.DataFrame({"y": [1, 2, 0], "trials": [3, None, 4]}))
    with pytest.warns(clic.ClicWarning, match="column 'event', row 0 is missing.* 1 such rows"):
        sample(Weibull(), TIMES.assign(event=[np.nan, 1, 0, np.nan, 1, 0]))


class ObservationLast(SimpleKernel):
    def priors(self, y):
        return {"centre": stats.norm(y.mean(), y.std()), "spread": stats.halfnorm(scale=y.std())}

    def log_likelihood(self, centre, spread, y):
        return -np.abs(y - centre) / spread - np.log(2 * spread)


@pytest.mark.parametrize("columns", [1, 3])
def test_priors_get_their_own_column_wherever_the_observation_is_among_the_arguments(columns):
    values = np.where(np.arange(9)[:, None] % 3 == np.arange(3), np.arange(9.0)[:, None], np.nan)[:, :columns]
    (part,) = plan_of(ObservationLast(), {"y": values}).parts["v"]
    np.testing.assert_allclose(part.prepared.parameters["centre"].shift, np.nanmean(values, axis=0))


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(("value", "message"), [(2.0, "column 'b', which is constant"), (np.nan, "'b' has no value")])
def test_a_column_that_gives_no_prior_is_named(value, message):
    with pytest.raises(clic.ClicError, match=message):
        plan_of(ObservationLast(), pd.DataFrame({"b": value, "a": [1.0, 2, 4]}))


def test_a_likelihood_written_for_single_numbers_is_told_of_arrays():
    class Scalar(Weibull):
        def log_likelihood(self, time, event, shape, scale):
            return math.log(shape / scale) if event else -time

    with pytest.raises(ValueError, match="is given arrays"):
        plan_of(Scalar(), TIMES)


def test_only_a_kernel_with_a_simulator_can_be_checked():
    bare = type("Bare", (Weibull,), {"simulate": None})()
    assert can(Weibull(), "draw_values") and not can(bare, "draw_values")
    with pytest.raises(AssertionError, match="needs simulate"):
        check_kernel(bare, TIMES)
