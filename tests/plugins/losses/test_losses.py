import subprocess
import sys

import numpy as np
import pytest

from clic import ClicError
from clic.partitions import estimate, expected_loss
from clic.partitions.objective import MAX_PAIRWISE_ENTITIES
from clic_plugins.losses import VI, Binder, Fold
from tests.partitions import naive
from tests.partitions.posteriors import reference_draws


@pytest.mark.parametrize(
    ("loss", "value"), [(VI(), 3.128368), (VI(0.5), 2.881176), (Binder(), 0.212), (Binder(0.5), 0.1804)]
)
def test_losses_on_the_iris_draws(loss, value):
    draw, partition = reference_draws("draws_iris.csv")[:2]
    assert round(expected_loss(partition, [draw], loss), 6) == value


@pytest.mark.parametrize("cls", [VI, Binder])
@pytest.mark.parametrize("a", [0, 2, -1, np.nan, "1", True, None])
def test_a_bad_weight_is_refused(cls, a):
    with pytest.raises(ClicError, match=f"{cls.__name__}.a"):
        cls(a)


@pytest.mark.parametrize("cls", [VI, Binder])
def test_a_larger_weight_gives_fewer_clusters(cls):
    draws = [[0, 0, 0, 0], [0, 0, 1, 1]]
    assert estimate(draws, cls(1.5)).max() == 0
    assert estimate(draws, cls(0.5)).max() == 1


def test_importing_the_losses_loads_no_further_library():
    code = (
        "import sys, clic.plugin; before = set(sys.modules); import clic_plugins.losses; "
        "print({name.partition('.')[0] for name in set(sys.modules) - before})"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "{'clic_plugins'}"


@pytest.fixture
def split_cluster():
    """Components 0 and 1 nearly coincide, 2 is far away, and 3 is empty."""
    means = np.random.default_rng(0).normal([0, 0.5, 9, np.nan], 0.1, (120, 4))
    return np.tile(np.arange(3).repeat(5), (120, 1)), naive.hellinger(means)


def test_fold_fuses_overlapping_components(split_cluster):
    draws, distances = split_cluster
    assert estimate(draws).max() == 2
    assert estimate(draws, "fold", distances=distances).tolist() == [0] * 10 + [1] * 5
    assert estimate(draws, Fold(0.01), distances=distances).max() == 2


@pytest.mark.parametrize("loss", naive.FOLDS, ids=repr)
def test_fold_matches_its_definition(loss):
    rng = np.random.default_rng(0)
    draws, distances = rng.integers(5, size=(100, 9)), naive.hellinger(rng.normal(size=(100, 5)))
    value = expected_loss(draws[0], draws.reshape(2, 50, 9), loss, distances=distances.reshape(2, 50, 5, 5))
    assert value == pytest.approx(naive.expected(loss, draws[0], draws, distances))


@pytest.mark.parametrize("labels", [[0], [0, 0, 0], [0, 1, 2]])
def test_fold_on_trivial_draws(labels):
    assert estimate([labels], "fold", distances=[1 - np.eye(3)]).tolist() == labels


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda _: None, "needs distances="),
        (lambda d: d[1:], "shape"),
        (lambda d: d[:, :2, :2], "from 0 to 1"),
        (lambda d: 2 * d, "Hellinger"),
        (lambda d: d * np.nan, "Hellinger"),
        (lambda d: 1 - d, "Hellinger"),
        (np.triu, "symmetric"),
    ],
)
def test_fold_refuses_bad_distances(split_cluster, change, message):
    with pytest.raises(ClicError, match=message):
        estimate(split_cluster[0], "fold", distances=change(split_cluster[1]))


def test_fold_refuses_a_bad_omega_and_too_many_entities():
    with pytest.raises(ClicError, match="omega"):
        Fold(0)
    with pytest.raises(ClicError, match="at most 10,000"):
        estimate(np.zeros((1, MAX_PAIRWISE_ENTITIES + 1)), "fold", distances=np.zeros((1, 1, 1)))
