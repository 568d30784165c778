import numpy as np
import pytest
from sklearn import metrics

from clic import ClicError, partitions
from clic.partitions.uncertainty import overlap
from clic_plugins.losses import VI
from tests.partitions import naive
from tests.partitions.posteriors import simulate

DRAWS, TRUTH = simulate(40, 150, noisy=0.3)
TOGETHER = DRAWS[:, :, None] == DRAWS[:, None, :]


def test_similarity_is_the_share_of_draws_together():
    np.testing.assert_array_equal(partitions.similarity(DRAWS), TOGETHER.mean(axis=0))


@pytest.mark.parametrize("entities", [[9, 2, 2, 140], slice(3, 9), TRUTH == 1])
def test_similarity_of_a_subset(entities):
    expected = TOGETHER.mean(axis=0)[entities][:, entities]
    np.testing.assert_array_equal(partitions.similarity(DRAWS, entities), expected)


@pytest.mark.parametrize("entities", [[150], [-1], [], [0.5], ["a"], [[0, 1]], [True], 3])
def test_bad_entities_are_refused(entities):
    with pytest.raises(ClicError, match="entities"):
        partitions.similarity(DRAWS, entities)


def test_a_similarity_matrix_too_large_is_refused_with_the_way_round():
    draws = np.broadcast_to(np.int16(0), (1000, 5_000_000))
    with pytest.raises(ClicError, match="entities="):
        partitions.similarity(draws)
    assert partitions.similarity(draws, [0, 4_999_999]).tolist() == [[1, 1], [1, 1]]


def test_overlap_counts_entities_by_label_and_cluster():
    expected = np.einsum("dic,ik->dck", np.eye(8, dtype=int)[DRAWS], np.eye(4, dtype=int)[TRUTH])
    np.testing.assert_array_equal(overlap(TRUTH, DRAWS), expected)
    assert overlap(TRUTH, DRAWS, components=11).shape == (40, 11, 4)
    with pytest.raises(ClicError, match="from 0"):
        overlap(TRUTH, DRAWS - 1)


@pytest.mark.parametrize(("components", "clusters"), [(5, 3), (500, 400)])
def test_membership_follows_the_cluster_with_most_of_each_component(components, clusters):
    rng = np.random.default_rng(0)
    draws, partition = rng.integers(components, size=(12, 600)), rng.permutation(600) % clusters
    counts = overlap(partition, draws)[np.arange(12)[:, None], draws]
    leading = counts == counts.max(axis=2, keepdims=True)
    found = partitions.membership(partition, draws)
    np.testing.assert_allclose(found, (leading / leading.sum(axis=2, keepdims=True)).mean(axis=0), atol=1e-14)
    np.testing.assert_allclose(found.sum(axis=1), 1)


def test_membership_is_certain_when_only_the_labels_switch():
    assert partitions.membership([0, 0, 1], [[0, 0, 1], [1, 1, 0]]).tolist() == [[1, 0], [1, 0], [0, 1]]


@pytest.mark.parametrize(("level", "needed"), [(0.01, 1), (0.5, 20), (0.95, 38), (0.96, 39), (1, 40)])
def test_the_ball_matches_its_definition(level, needed):
    losses = np.array([naive.loss_of(VI(), draw, TRUTH) for draw in DRAWS.tolist()])
    counts = np.array([len(set(draw)) for draw in DRAWS])
    inside = losses <= np.sort(losses)[needed - 1]
    ball = partitions.credible_ball(TRUTH, DRAWS, level=level)
    assert ball.coverage == inside.mean()
    for bound, distance, among in [
        (ball.horizontal, ball.radius, inside),
        (ball.upper, ball.upper_distance, inside & (counts == counts[inside].min())),
        (ball.lower, ball.lower_distance, inside & (counts == counts[inside].max())),
    ]:
        assert distance == pytest.approx(losses[among].max())
        assert partitions.rand_index(bound[0], DRAWS[among][losses[among].argmax()]) == 1


def test_the_ball_keeps_ties_and_drops_repeats():
    draws = [[0, 0, 1, 1]] * 6 + [[0, 1, 2, 2], [5, 4, 3, 3], [0, 0, 1, 2], [0, 1, 0, 1]]
    ball = partitions.credible_ball([0, 0, 1, 1], draws, level=0.7)
    assert (ball.radius, ball.coverage) == (0.5, 0.9)
    assert ball.horizontal.tolist() == ball.lower.tolist() == [[1, 2, 0, 0], [0, 0, 1, 2]]
    assert ball.upper.tolist() == [[0, 0, 1, 1]]
    assert "3 clusters at distance 0.5 (2 tied partitions)" in repr(ball)


@pytest.mark.parametrize("arguments", [{"level": 0}, {"level": 95}, {"level": np.nan}, {"loss": "fold"}])
def test_bad_balls_are_refused(arguments):
    with pytest.raises(ClicError, match=next(iter(arguments))):
        partitions.credible_ball(TRUTH, DRAWS, **arguments)


def test_rand_indices_match_scikit_learn():
    for draw in [*DRAWS[:5], np.zeros(150, int), np.arange(150)]:
        assert partitions.rand_index(draw, TRUTH) == pytest.approx(metrics.rand_score(draw, TRUTH))
        assert partitions.adjusted_rand_index(draw, TRUTH) == pytest.approx(metrics.adjusted_rand_score(draw, TRUTH))


@pytest.mark.parametrize("labels", [[4], [1, 1, 1], [0, 1, 2], np.arange(300_000) % 2])
def test_equal_partitions_agree_fully(labels):
    assert partitions.rand_index(labels, labels) == partitions.adjusted_rand_index(labels, labels) == 1
