"""What is recorded with each draw, against naive code."""

from collections import Counter
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats
from sklearn.metrics import adjusted_rand_score, rand_score

import clic
from clic.engine.chain import Chain
from clic.engine.label_prior import contexts
from clic.model.inputs import select_tables
from clic.model.plan import make_plan
from clic_plugins.kernels import Gaussian, StudentT
from clic_plugins.schedules import Joint


def three_views(n, rho="gamma"):
    data = dict(zip("abc", np.random.default_rng(n).normal(size=(3, n)), strict=True))
    choices = zip("abc", (1.0, clic.GammaPrior(), 3.0), (4, None, 40), strict=True)
    return clic.Model({name: clic.View(name, Gaussian(standardize=False), *rest) for name, *rest in choices}, rho), data


@pytest.mark.parametrize("rho", ["gamma", "independent"])
def test_each_draws_statistics(rho):
    model, data = three_views(25, rho)
    fit = clic.sample(model, data, draws=30, warmup=0, chains=1, seed=0)
    assert list(fit.posterior["pair"].values) == ["a ~ b", "a ~ c", "b ~ c"]
    for draw in range(30):
        found, own = fit.posterior.isel(chain=0, draw=draw), fit.parameters.isel(chain=0, draw=draw)
        labels, gamma, rho = fit.labels.values[0, draw], found["gamma"].values, float(found["rho"])
        assert found["n_clusters"].values.tolist() == [len(set(each)) for each in labels]
        for pair, (u, v) in enumerate(combinations(range(3), 2)):
            rand, tau = rand_score(labels[u], labels[v]), (1 + gamma[u] * gamma[v]) / (1 + gamma[u]) / (1 + gamma[v])
            expected = [rand, adjusted_rand_score(labels[u], labels[v]), (rand - tau) / (1 - tau)]
            assert [found[name].values[pair] for name in ("rand", "ari", "tari")] == pytest.approx(expected)
        lp = sum(
            stats.norm.logpdf(data[view], own[f"{view}_mean"].values[each, 0], found[f"{view}_sd"].item()).sum()
            for view, each in zip("abc", labels, strict=True)
        )
        for cell, count in Counter(zip(*labels, strict=True)).items():
            q = np.prod([own[f"{view}_weights"].values[k] for view, k in zip("abc", cell, strict=True)])
            lp += count * np.log(q) if rho == np.inf else special.gammaln(rho * q + count) - special.gammaln(rho * q)
        lp -= 0 if rho == np.inf else special.gammaln(rho + 25) - special.gammaln(rho)
        assert fit.sample_stats["lp"].values[0, draw] == pytest.approx(lp)


@settings(max_examples=20)
@given(st.integers(2, 80), st.integers(1, 6), st.integers(0, 2**32))
def test_cells_and_contexts_count_the_labels(n, views, seed):
    rng = np.random.default_rng(seed)
    model = clic.Model({f"v{v}": clic.View("x", "gaussian", components=50) for v in range(views)})
    chain = Chain(make_plan(model, select_tables(model, {"x": rng.normal(size=n)})), Joint())
    labels = rng.integers(rng.integers(1, 50, (views, 1)), size=(views, n))
    chain.begin(labels, rng)
    fields = chain.fields
    cells = zip(*fields.cell_labels[:, : fields.n_cells], strict=True)
    assert list(zip(cells, fields.cell_counts, strict=False)) == list(Counter(zip(*labels, strict=True)).items())
    context_of, counts, concentrations = contexts(fields, 0)
    for i, context in enumerate(context_of[fields.cell_of]):
        alike = (labels[1:] == labels[1:, [i]]).all(axis=0)
        assert (counts[context] == np.bincount(labels[0, alike], minlength=50)).all()
        assert concentrations[context] == pytest.approx(
            fields.rho * np.prod(fields.weights[range(1, views), labels[1:, i]])
        )


def test_the_log_density_is_the_same_when_components_are_taken_in_pairs():
    """Seven matrices on over a block of entities take that route, and the other view the plain one."""
    data = {"a": np.random.default_rng(0).normal(size=(1200, 2)), "b": np.random.default_rng(1).normal(size=1200)}
    views = {
        "a": clic.View("a", StudentT(standardize=False), components=7),
        "b": clic.View("b", Gaussian("shared", False)),
    }
    fit = clic.sample(clic.Model(views, "independent"), data, draws=1, warmup=1, chains=1, seed=0, schedule="joint")
    (a, b), own = fit.labels.values[0, 0], fit.parameters.isel(chain=0, draw=0)
    lp = np.log(own["a_weights"].values[a] * own["b_weights"].values[b]).sum()
    lp += stats.norm.logpdf(data["b"], own["b_mean"].values[b, 0], fit.posterior["b_sd"].item()).sum()
    for k, (mean, factor) in enumerate(zip(own["a_mean"].values, own["a_cholesky"].values, strict=True)):
        lp += stats.multivariate_t.logpdf(data["a"][a == k], mean, factor @ factor.T, 4).sum() if k in a else 0
    assert len(set(a)) > 2 and fit.sample_stats["lp"].item() == pytest.approx(lp, rel=1e-10)
