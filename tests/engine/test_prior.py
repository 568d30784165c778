"""With no data, the sampler returns the prior."""

import numpy as np
import pytest
from scipy import special, stats

import clic
from clic_plugins.rho import GammaRho, Independent, StirlingGammaRho
from clic_plugins.schedules import Cycle, Reweigh
from tests.exact_cases import LIMIT, z_score

pytestmark = pytest.mark.filterwarnings("ignore::clic.ClicWarning")


def run(n, rho, gammas, components, schedule="default", draws=20_000):
    views = {
        f"v{v}": clic.View("none", "gaussian", *each) for v, each in enumerate(zip(gammas, components, strict=True))
    }
    data = {"none": np.full(n, np.nan)}
    return clic.sample(clic.Model(views, rho), data, draws=draws, chains=2, thin=2, seed=0, schedule=schedule).posterior


@pytest.mark.parametrize("rho", [GammaRho(2, 0.5), Independent()], ids=repr)
def test_gamma_and_rho_follow_their_priors(rho):
    priors = [clic.GammaPrior(2, 1), clic.GammaPrior(0.8, 2)]
    posterior = run(12, rho, priors, (4, None))
    laws = [(posterior["gamma"][..., v], prior) for v, prior in enumerate(priors)]
    for draws, prior in laws + ([(posterior["rho"], rho)] if isinstance(rho, GammaRho) else []):
        for level in (0.05, 0.5, 0.95):
            assert z_score(draws < stats.gamma.ppf(level, prior.shape, scale=1 / prior.rate), level) < LIMIT


def test_the_stirling_gamma_prior_has_its_stated_mean_number_of_roots():
    rho = run(20, StirlingGammaRho(3, 0.5), (1, 1), (5, 5))["rho"].values
    assert z_score(rho * (special.digamma(rho + 20) - special.digamma(rho)), 3 / 0.5) < LIMIT


SCHEDULES = ["joint", "per_view", "blocked", Cycle([Reweigh(4), "joint"])]


@pytest.mark.parametrize(
    ("schedule", "n", "rho", "draws"),
    [
        ("joint", 30, 3.0, 20_000),
        ("per_view", 600, 150.0, 2_000),
        ("blocked", 600, 150.0, 2_000),
        *(pytest.param(each, 30, 3.0, 20_000, marks=pytest.mark.long) for each in SCHEDULES[1:]),
        *(pytest.param(each, 600, 150.0, 12_000, marks=pytest.mark.exhaustive) for each in SCHEDULES),
    ],
    ids=str,
)
def test_partitions_follow_the_prior_also_with_many_cells_and_blocks(schedule, n, rho, draws):
    """600 entities span two blocks, and rho = 150 gives more cells than a step between cells takes."""
    gammas, components = (6.0, 2.0, 4.0), (8, None, 6)
    fixed = clic.plugin.registry.lookup("rho", "fixed")(rho)
    posterior = run(n, fixed, gammas, components, schedule, draws)
    assert z_score(posterior["rand"][..., 1], clic.prior.expected_rand(rho, gammas[::2], components[::2])) < LIMIT
    for v in range(3):
        law = clic.prior.n_clusters(n, rho, gammas[v], components[v])
        assert z_score(posterior["n_clusters"][..., v], law @ np.arange(1, n + 1)) < LIMIT


@pytest.mark.parametrize(("gamma", "rho"), [(1e-8, 1.0), (1.0, 1e-12), (1.0, 1e15), (1e-300, 1e300), (60.0, 50.0)])
def test_extreme_concentrations_stay_finite(gamma, rho):
    data = {"x": np.random.default_rng(0).normal(size=40)}
    views = {"a": clic.View("x", "gaussian", gamma, 5), "b": clic.View("x", "gaussian", gamma, None)}
    fit = clic.sample(clic.Model(views, GammaRho(1, 1 / rho)), data, draws=100, warmup=50, chains=1, seed=0)
    assert all(np.isfinite(values).all() for values in [*fit.posterior.values(), fit.sample_stats["lp"]])


def test_an_untruncated_view_past_the_limit_says_what_to_do():
    with pytest.raises(clic.ClicError, match=r"View 'v0' needs more than the limit.*Lower its gamma"):
        run(50, GammaRho(), [1e5], [None], draws=5)
