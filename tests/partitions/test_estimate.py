import tracemalloc

import numpy as np
import pytest
from scipy.cluster import hierarchy
from scipy.optimize import nnls
from scipy.spatial.distance import squareform

from clic import ClicError, partitions
from clic.partitions import estimate, expected_loss, search, threads
from clic.partitions.candidate import Candidate
from clic.partitions.objective import Formula, TableObjective, distinct
from clic_plugins.losses import VI, Binder
from tests import enumeration
from tests.partitions import naive
from tests.partitions.posteriors import reference_draws, simulate


def objective_of(loss, draws):
    return TableObjective(Formula(loss, draws.shape[1]), distinct(draws)[0])


@pytest.mark.parametrize("loss", naive.TABLE_LOSSES + naive.FOLDS, ids=repr)
def test_the_search_finds_the_optimum_of_full_enumeration(loss):
    rng = np.random.default_rng(1)
    for n in (3, 4, 5, 5, 6, 6, 6, 7):
        draws = rng.integers(rng.integers(2, 5), size=(rng.integers(2, 9), n))
        distances = naive.hellinger(rng.normal(0, 2, (len(draws), 4)))
        least = min(naive.expected(loss, each, draws, distances) for each in enumeration.partitions(n))
        found = estimate(draws, loss, distances=distances)
        assert naive.expected(loss, found, draws, distances) == pytest.approx(least, abs=1e-12)


def test_the_search_escapes_the_trap_for_greedy_allocation():
    wanted = np.array([0.3693, 0.5476, 0.5409, 0.5496, 0.4998, 0.5459])
    everything = np.array(enumeration.partitions(4))
    first, second = np.triu_indices(4, 1)
    together = (everything[:, first] == everything[:, second]).T
    weights = nnls(np.vstack([together, np.ones(len(everything))]), np.append(wanted, 1))[0]
    draws = everything.repeat(np.rint(weights * 100_000).astype(int), axis=0)
    np.testing.assert_allclose(partitions.similarity(draws)[first, second], wanted, atol=5e-5)
    for seed in range(3):
        assert estimate(draws, "binder", seed=seed).tolist() == [0, 1, 0, 0]


@pytest.mark.parametrize("loss", naive.TABLE_LOSSES, ids=repr)
def test_no_draw_and_no_single_move_beats_the_estimate(loss):
    draws = simulate(60, 40, noisy=0.7)[0]
    found, objective = estimate(draws, loss, starts=2), objective_of(loss, draws)
    moved = [np.where(np.arange(40) == i, k, found) for i in range(40) for k in range(found.max() + 2)]
    assert expected_loss(found, draws, loss) <= objective.expected(np.vstack([moved, draws])).min() + 1e-12


@pytest.mark.parametrize("screened", [False, True])
@pytest.mark.parametrize("loss", naive.TABLE_LOSSES[::3], ids=repr)
def test_the_best_draw_is_found_when_it_beats_a_partition(loss, screened, monkeypatch):
    monkeypatch.setattr(search, "EXHAUSTIVE_WORK", 0 if screened else np.inf)
    draws = simulate(600, 60, noisy=0.4)[0]
    objective, rng = objective_of(loss, draws), np.random.default_rng(0)
    values = objective.expected(draws)
    runner_up = np.where(values > values.min(), values, np.inf).argmin()
    rival = search.better_draw(objective, draws[runner_up], rng)
    assert expected_loss(rival, draws, loss) == values.min()
    assert search.better_draw(objective, draws[values.argmin()], rng) is None


def test_a_failed_exploration_still_ends_no_worse_than_the_best_draw(monkeypatch):
    draws = simulate(50, 60, clusters=5)[0]
    monkeypatch.setattr(search, "_explore", lambda *_: np.zeros(60, np.int64))
    monkeypatch.setattr(search, "_rebuild", lambda *_: False)
    assert expected_loss(estimate(draws), draws) <= min(expected_loss(draw, draws) for draw in draws)


@pytest.mark.parametrize("loss", naive.TABLE_LOSSES[1::2], ids=repr)
def test_the_running_loss_and_merges_match_a_recount(loss):
    draws, rng = simulate(20, 120, noisy=1)[0], np.random.default_rng(0)
    candidate = Candidate(objective_of(loss, draws), rng.integers(6, size=120))
    before = candidate.value()
    change = candidate.merged_values(0, np.array([1]))[0]
    candidate.place(candidate.members(1), 0)
    assert candidate.value() == pytest.approx(before + change, abs=1e-12)
    candidate.sweep(np.arange(120))
    assert candidate.value() == expected_loss(candidate.partition(), draws, loss)


def test_the_estimate_may_have_many_more_clusters_than_any_draw():
    rng = np.random.default_rng(0)
    noise = rng.integers(6, size=(300, 100))
    assert estimate(noise, "binder").max() == 99
    np.testing.assert_array_equal(estimate(noise[:, :50].repeat(4, axis=1), Binder()), np.arange(50).repeat(4))


def test_draws_with_more_clusters_than_a_byte_holds():
    truth = np.arange(300).repeat(2)
    draws = np.tile(truth, (5, 1))
    draws[np.arange(5), np.arange(5) * 7] = 299
    np.testing.assert_array_equal(estimate(draws, starts=2), truth)


def test_labels_run_from_the_largest_cluster():
    assert estimate([[7, 3, 3, 5, 5, 5, 9]]).tolist() == [2, 1, 1, 0, 0, 0, 3]


@pytest.mark.parametrize("loss", ["vi", "binder", "nvi", "one_minus_ari"])
@pytest.mark.parametrize("labels", [[0], [0, 0, 0], [0, 1, 2]])
def test_trivial_draws_are_their_own_estimate(labels, loss):
    assert estimate([labels] * 3, loss).tolist() == labels
    assert expected_loss(labels, [labels], loss) == 0


def test_the_estimate_is_repeatable_on_any_number_of_cores(monkeypatch):
    draws = simulate(700, 300, noisy=0.6)[0]
    found = []
    for cores in (1, 3):
        monkeypatch.setattr(threads, "usable_cores", lambda cores=cores: cores)
        found.append(estimate(draws, "binder", starts=4))
    np.testing.assert_array_equal(*found)


def test_narrow_draws_are_never_widened_or_changed():
    draws = np.tile(simulate(1000, 200)[0], (1, 50))
    draws.flags.writeable = False
    estimate(draws[:3, :9])
    tracemalloc.start()
    try:
        estimate(draws, starts=1)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 8 * draws.size


@pytest.mark.long
def test_galaxy_estimate_beats_every_draw_and_every_average_linkage_cut():
    draws = reference_draws("draws_galaxy.csv")
    similarity = partitions.similarity(draws)
    tree = hierarchy.linkage(squareform(1 - similarity), "average")
    objective = objective_of(VI(), draws)
    least = objective.expected(estimate(draws)[None])[0]
    assert least <= objective.expected(hierarchy.cut_tree(tree).T).min()
    # Jensen's inequality bounds each draw's expected VI from below, which leaves few to score in full.
    together = draws[:, :, None] == draws[:, None, :]
    log_sizes = np.log2(together.sum(axis=2)).mean(axis=1)
    log_shared = np.log2(np.einsum("dij,ij->di", together, similarity)).mean(axis=1)
    rivals = draws[log_sizes + log_sizes.mean() - 2 * log_shared <= least]
    assert least <= objective.expected(rivals).min()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"loss": "bindr"}, "binder"),
        ({"loss": VI}, "object"),
        ({"seed": -1}, "seed"),
        ({"starts": 0}, "starts"),
    ],
)
def test_bad_settings_are_refused(arguments, message):
    with pytest.raises(ClicError, match=message):
        estimate([[0, 1]], **arguments)
