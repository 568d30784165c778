"""Normal and t components with full matrices, beyond the few rows and columns that enumeration reaches."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from sklearn.metrics import adjusted_rand_score

import clic
from clic_plugins.kernels import Categorical, Gaussian, StudentT
from clic_plugins.kernels.gaussian.full import narrowed
from tests.plugins.kernels.planted import bound_part, cloud, mutations

QUICK = {"draws": 200, "warmup": 200, "chains": 1, "seed": 0}


def partition(kernel, data):
    return clic.sample(clic.Model({"v": clic.View("*", kernel)}, rho="independent"), data, **QUICK).partition("v")


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.integers(1, 11), st.sampled_from([0.5, 4, 300]), st.sampled_from([0, 0.1, 0.7]))
def test_t_densities_integrate_missing_values_out(seed, size, df, missing):
    rng, rows = np.random.default_rng(seed), np.arange(300, dtype=np.int32)[::-1].copy()
    part, out = bound_part(StudentT(df), {"y": cloud(300, size, missing, rng)}), np.empty((20, 300))
    part.call("update", rows % 2, rng)
    part.call("log_density", rows, out)
    for k, i in zip(rng.integers(3, size=30), rng.integers(300, size=30), strict=True):
        row, factor = part.data.y[rows[i]], part.params.cholesky[k]
        seen = ~np.isnan(row)
        law = part.params.mean[k, seen], (factor @ factor.T)[seen][:, seen], df
        assert out[k, i] == pytest.approx(stats.multivariate_t.logpdf(row[seen], *law) if seen.any() else 0)


@pytest.mark.parametrize("kernel", [Gaussian("full", standardize=False), StudentT(standardize=False, collinear=False)])
def test_four_copies_at_a_quarter_power_have_the_ordinary_posterior(kernel):
    """Hamiltonian steps on the copies against Gibbs steps on the rows, in more than one block, with many gaps."""
    rng, batches = np.random.default_rng(0), []
    values = cloud(80, 5, 0.25, rng)
    for copies in (1, 4):
        part, draws = bound_part(kernel, {"y": np.tile(values, (copies, 1))}, components=1, power=1 / copies), []
        for _ in range(2100):
            part.call("update", np.zeros(80 * copies, np.int32), rng)
            draws.append(np.append(part.params.mean[0], part.params.cholesky[0][np.tril_indices(5)]))
        kept = np.array(draws[100:])
        batches.append(np.hstack([kept, (kept - kept.mean(axis=0)) ** 2]).reshape(40, 50, -1).mean(axis=1))
    assert np.abs(stats.ttest_ind(*batches, equal_var=False).statistic).max() < 4.5


@pytest.mark.parametrize("missing", [0, 0.05])
def test_proposals_for_a_t_are_near_its_posterior(missing):
    rng, rows, chances = np.random.default_rng(0), np.arange(1000, dtype=np.int32), []
    part = bound_part(StudentT(), {"y": cloud(1000, 8, missing, rng)}, components=2)
    for _ in range(80):
        part.call("update", 0 * rows, rng)
        part.call("draw_component", rows, 1, rng)
        chances.append(np.exp(min(0, part.call("log_evidence", rows, 1) - part.call("log_evidence", rows, 0))))
    assert np.mean(chances[10:]) > 0.25


def test_a_t_keeps_heavy_tails_in_one_cluster():
    assert (partition(StudentT(), {"y": cloud(400, 3, 0, np.random.default_rng(0))}) == 0).mean() > 0.98


def test_the_prior_is_narrowed_only_where_the_table_is():
    values = np.random.default_rng(0).normal(size=(500, 3))
    np.testing.assert_allclose(narrowed(values), np.eye(3), atol=1e-12)
    values[:, 2] = values[:, 0] + 0.05 * values[:, 2]
    expected = np.linalg.eigvalsh(np.corrcoef(values.T))[0] * 3
    np.testing.assert_allclose(np.linalg.eigvalsh(narrowed(values)), [expected, 1, 1], rtol=0.01)


def log_bayes_factor(kernel, values):
    """For the even and the odd rows as two clusters, against one."""
    part, rows = bound_part(kernel, {"y": values}), np.arange(len(values), dtype=np.int32)
    whole, even, odd = (part.call("log_evidence", each.copy(), 0) for each in (rows, rows[::2], rows[1::2]))
    return even + odd - whole


def test_collinear_columns_turn_the_evidence_against_real_groups_only_under_the_plain_prior():
    rng = np.random.default_rng(0)
    two, noise = rng.normal(size=(120, 2)) + 5 * (np.arange(120) % 2)[:, None], rng.normal(size=(120, 5))
    nearly = np.hstack([two, two @ rng.normal(size=(2, 5)) + 0.02 * noise])
    assert log_bayes_factor(Gaussian("full"), nearly) < 0 < log_bayes_factor(Gaussian("full", collinear=True), nearly)


def test_a_total_is_named_and_left_out():
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(40, 3)), columns=["a", "b", "c"])
    with pytest.warns(clic.ClicWarning, match="'total' .a linear combination of earlier columns"):
        found = partition(Gaussian("full", collinear=True), table.assign(total=table.sum(axis=1)))
    assert found.equals(partition(Gaussian("full", collinear=True), table))


def test_a_centred_prior_finds_subtypes_among_rare_mutations():
    values, truth = mutations(0)
    assert adjusted_rand_score(truth, partition(Categorical(centred=True), {"y": values})) > 0.9
