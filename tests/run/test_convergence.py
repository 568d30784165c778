"""The verdict, on chains whose labels are written by hand."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import clic
from clic.results import convergence
from clic.store.memory import MemoryStore
from tests.problems import small_model, small_table
from tests.run.interrupted import PlainNormal

THIRDS = np.arange(60) // 20


@pytest.fixture(scope="module")
def fit():
    return clic.sample(small_model(), small_table(), draws=400, warmup=200, thin=10, chains=2, seed=1)


def with_labels(fit, *chains):
    """`fit`'s sound scalars, and in its first view these labels, renumbered in every draw."""
    source = MemoryStore.copy_of(fit._source)
    for chain, labels in enumerate(chains):
        source.array("labels")[chain, :, 0] = (labels + np.arange(400)[:, None]) % 5
    return source


def test_chains_that_number_the_same_clusters_differently_agree(fit):
    verdict = convergence.assess(with_labels(fit, THIRDS, 2 - THIRDS))
    assert verdict.gap["a"] == 0
    assert verdict.converged


def test_chains_that_differ_only_in_their_clusters_do_not_and_the_summary_says_in_which(fit):
    source = with_labels(fit, THIRDS, np.minimum(THIRDS, 1))
    verdict = convergence.assess(source)
    assert verdict.gap["a"] == pytest.approx(2 * 20**2 / (20**2 + 40**2))
    assert not verdict.converged
    (warning,) = convergence.warnings(source, verdict, lambda _: THIRDS)
    assert "In view 'a', all chains share cluster 0; they dispute clusters 1, 2." in warning
    assert "R-hat" not in warning


@pytest.mark.parametrize("name", ["rho", "lp", "n_clusters", "rand"])
def test_chains_that_differ_in_one_scalar_do_not(fit, name):
    source = MemoryStore.copy_of(fit._source)
    source.array(name)[0] += 100
    assert not convergence.assess(source).converged


def test_a_lone_chain_is_held_against_itself(fit):
    source = MemoryStore.copy_of(fit.select(chains=0)._source)
    assert convergence.assess(source).gap["a"] < 0.1
    source.array("labels")[0, 200:, 0] = 0
    assert convergence.assess(source).gap["a"] > 0.1


def test_the_summary_names_views_without_large_moves_even_if_the_chains_agree(fit, tmp_path):
    model = clic.Model({"plain": clic.View("y", PlainNormal(), components=3), "b": clic.View("x", "gaussian")})
    clic.sample(model, small_table(), draws=8, warmup=0, chains=1, seed=1, path=tmp_path / "a.nc")
    said = convergence.warnings(clic.open(tmp_path / "a.nc")._source, convergence.assess(fit._source), None)
    assert [each[:50] for each in said] == ["In view 'plain', labels move one entity at a time,"]
    assert not fit.summary().warnings


@given(arrays(np.int16, (3, 7, 5), elements=st.integers(0, 2)))
def test_the_gap_is_the_worst_share_of_linked_pairs_on_which_two_chains_differ(labels):
    shares = []
    for first, second in [(0, 1), (0, 2), (1, 2)]:
        pairs = [[np.mean(labels[c, :, i] == labels[c, :, j]) for c in (first, second)] for i, j in np.ndindex(5, 5)]
        shares.append(np.mean([abs(p - q) > 0.3 for p, q in pairs if max(p, q) > 0.3]))
    assert convergence.gap(convergence._co_clustering(labels)) == pytest.approx(max(shares))
