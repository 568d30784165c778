import numpy as np

import clic
from clic.engine.features import k_means
from clic_plugins.rho import StirlingGammaRho
from tests.problems import small_model, small_table


def test_k_means_keeps_groups_apart_despite_missing_values():
    rng, truth = np.random.default_rng(0), np.arange(300) % 3
    points = 10 * truth[:, None] + rng.normal(size=(300, 6))
    points[:, 1:][rng.random((300, 5)) < 0.3] = np.nan
    labels = k_means(points, 7, rng)
    assert all(len(set(truth[labels == k])) == 1 for k in set(labels))


def test_a_large_table_starts_near_the_posterior_from_a_pilot():
    table = small_table(5000)
    fit = clic.sample(small_model(), table, draws=1, warmup=60, chains=2, seed=0)
    for labels in fit.labels.sel(view="a", draw=0).values:
        assert clic.partitions.adjusted_rand_index(labels, table["first"]) > 0.7


def test_a_plugin_that_refuses_the_pilot_still_runs():
    fit = clic.sample(small_model(rho=StirlingGammaRho(10, 0.01)), small_table(4500), draws=2, warmup=2, chains=1)
    assert fit.finished
