import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from clic import ClicError, partitions
from tests.partitions import naive
from tests.partitions.posteriors import simulate

DRAWS, TRUTH = simulate(12, 20, noisy=0.5)
FORMS = {
    "list": DRAWS.tolist(),
    "frame": pd.DataFrame(DRAWS),
    "nullable frame": pd.DataFrame(DRAWS).astype("Int64"),
    "data array": xr.DataArray(DRAWS.T, dims=("entity", "draw")),
    "chains": DRAWS.reshape(3, 4, 20),
    "floats": DRAWS.astype(np.float32),
    "huge floats": DRAWS * 1e300,
    "negative": (DRAWS * 30 - 120).astype(np.int8),
    "huge": DRAWS.astype(np.uint64) + np.uint64(2**64 - 10),
    "past int64": DRAWS.astype(object) + 10**30,
    "fortran": np.asfortranarray(DRAWS),
    "big-endian": DRAWS.astype(">i4"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_draws_gives_the_same_answers(form):
    draws = FORMS[form]
    for function in (partitions.estimate, partitions.similarity, partitions.n_clusters):
        np.testing.assert_array_equal(function(draws), function(DRAWS))
    for function in (partitions.expected_loss, partitions.membership):
        np.testing.assert_array_equal(function(TRUTH, draws), function(TRUTH, DRAWS))


@pytest.mark.parametrize(
    ("draws", "message"),
    [
        ([], "empty"),
        (np.zeros((3, 0)), "empty"),
        (None, "shape"),
        ([0, 1], "one draw"),
        (np.zeros((1, 1, 1, 1)), "shape"),
        ([[0, 1], [0]], "one length"),
        ([[0, 0.5]], "0.5"),
        ([[0, np.nan]], "nan"),
        ([[0, np.inf]], "inf"),
        ([[0, None]], "None"),
        ([["a", "b"]], "'a'"),
        (np.ma.masked_equal([[0, 1]], 1), "masked"),
        (xr.DataArray(np.zeros((2, 2, 2)), dims=("draw", "view", "entity")), "one view"),
    ],
)
def test_bad_draws_are_refused(draws, message):
    with pytest.raises(ClicError, match=message):
        partitions.estimate(draws)


@pytest.mark.parametrize("function", [partitions.expected_loss, partitions.membership, partitions.credible_ball])
@pytest.mark.parametrize("partition", [[0, 1], [[0, 1, 2]], [0, 1, np.nan]])
def test_bad_partitions_are_refused(function, partition):
    with pytest.raises(ClicError, match="partition"):
        function(partition, [[0, 0, 1]])


@settings(derandomize=True, deadline=None, max_examples=80, database=None)
@given(
    arrays(
        np.int64,
        array_shapes(min_dims=2, max_dims=2, max_side=9),
        elements=st.integers(0, 4),
        fill=st.nothing(),
    ),
    st.lists(st.integers(-(2**62), 2**62), min_size=5, max_size=5, unique=True),
    st.sampled_from(naive.TABLE_LOSSES),
    st.integers(0, 1000),
)
def test_renumbering_and_reordering_change_no_loss_count_or_ball(draws, names, loss, seed):
    rng = np.random.default_rng(seed)
    partition, order = rng.integers(3, size=draws.shape[1]), rng.permutation(draws.shape[1])
    other = np.array([rng.permutation(names)[draw][order] for draw in draws])
    renamed = np.array(names)[partition][order]
    value = partitions.expected_loss(partition, draws, loss)
    assert value == pytest.approx(naive.expected(loss, partition, draws), abs=1e-12)
    assert partitions.expected_loss(renamed, other, loss) == value
    assert partitions.n_clusters(other).tolist() == [len(set(draw)) for draw in draws]
    ball, same = (partitions.credible_ball(*each, loss, 0.7) for each in [(partition, draws), (renamed, other)])
    assert repr(ball) == repr(same)
    for bound in ("horizontal", "upper", "lower"):
        for a, b in zip(getattr(ball, bound), getattr(same, bound), strict=True):
            assert partitions.rand_index(a[order], b) == 1
