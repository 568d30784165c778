"""A sparse view holds the dense view's numbers, and is never made dense unasked."""

import pickle

import attrs
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_array_equal
from scipy import sparse

import clic
from clic import ClicError, ClicWarning, limits
from clic.model import rows
from clic.model.inputs import select_tables
from clic.tables.sparse import sparse_columns

pytestmark = pytest.mark.filterwarnings("error::clic.ClicWarning")
COUNTS = np.array([[0, 2, 0], [0, 0, 0], [5, 0, 1], [0, 300, 0]])


def table_of(data, columns="x", **options):
    return select_tables(clic.Model({"v": clic.View(columns, **options)}), data)["v"]


@pytest.mark.parametrize(
    "form", [f"{kind}_{suffix}" for kind in ("csr", "csc", "coo", "lil") for suffix in ("array", "matrix")]
)
def test_every_form_gives_the_dense_numbers_and_an_empty_row_is_observed(form):
    table = table_of({"x": getattr(sparse, form)(COUNTS), "batch": list("aabb")}, adjust="batch")
    assert (table.sparse.format, table.sparse.dtype, table.sparse.nnz) == ("csr", float, 4)
    pd.testing.assert_frame_equal(table.values, table_of({"x": COUNTS}).values)
    assert table.observed().all()
    assert table.adjust["batch"].tolist() == list("aabb")


def test_repeated_entries_add_up_and_the_users_matrix_is_untouched():
    matrix = sparse.csr_array(([1.0, 0.0, 2.0], [1, 0, 1], [0, 3]), shape=(1, 2))
    table = table_of({"x": matrix})
    assert matrix.indices.tolist() == [1, 0, 1]
    matrix.data[:] = 9
    assert (table.sparse.data.tolist(), table.numbers().tolist()) == ([3], [[0, 3]])


@settings(derandomize=True, database=None, max_examples=25, deadline=None)
@given(arrays(float, (5, 3), elements=st.sampled_from([0, 0, 1, -2.5])), st.permutations(range(7)), st.data())
def test_sparse_and_dense_tables_agree_through_joins_subsets_and_pickles(values, order, data):
    ids = [f"cell {each}" for each in order]
    other = pd.DataFrame({"y": 1.0}, index=sorted(ids))
    frames = sparse_columns(sparse.csr_array(values), ids[:5], list("abc")), pd.DataFrame(values, ids[:5], list("abc"))
    held, dense = (table_of({"other": other, "x": frame}, ["c", "a", "b"]) for frame in frames)
    kept, hidden = np.array(data.draw(st.lists(st.integers(0, 6), min_size=1))), data.draw(arrays(bool, 7))
    for change in (
        lambda table: pickle.loads(pickle.dumps(table)),
        lambda table: table.take(kept).select(["b", "c"]),
        lambda table: rows.without_values(table, hidden),
        lambda table: rows.on_rows(table.select(["a"]), table.take(kept)),
    ):
        one, expected = change(held), change(dense)
        assert one.sparse is not None
        assert expected.sparse is None
        pd.testing.assert_frame_equal(one.values, expected.values)
        assert_array_equal(one.observed(), expected.observed())
        assert_array_equal(rows.as_frame(one).to_numpy(float), expected.numbers())
        assert rows.same_data(one, expected)


def test_stored_nan_is_missing_and_infinity_is_refused():
    values = COUNTS.astype(float)
    values[2] = np.nan
    assert table_of({"x": sparse.csr_array(values)}).observed().tolist() == [True, True, False, True]
    values[0, 0] = np.nan
    scattered = table_of({"x": sparse.csr_array(values)})
    assert scattered.sparse is None
    assert_array_equal(scattered.numbers(), values)
    values[3, 1] = np.inf
    with pytest.raises(ClicError, match="column 'x_1', row 3 is infinite"):
        table_of({"x": sparse.csr_array(values)})


def test_pandas_columns_that_leave_out_nan_get_a_warning_if_it_may_mean_zero():
    frame = pd.DataFrame(COUNTS).replace(0, np.nan).astype("Sparse[float]")
    with pytest.warns(ClicWarning, match="fillna"):
        clic.tables.select(frame, {"v": ["*"]}, {})
    assert_array_equal(table_of(frame.fillna(0), "*").sparse.toarray(), COUNTS)


def test_a_huge_matrix_is_taken_but_never_made_dense():
    table = table_of({"x": sparse.eye_array(2_000_000, 20_000, format="csr")})
    assert table.take(slice(2)).select(["x_1"]).numbers().tolist() == [[0], [1]]
    with pytest.raises(ClicError, match="Making the sparse view 'v' dense would need"):
        table.numbers()
    with pytest.raises(ClicError, match="past the limit"):
        table_of({"x": sparse.coo_array((limits.MAX_ENTITIES + 1, 2))})


@pytest.mark.parametrize("values", [COUNTS, COUNTS * 0, COUNTS * -127, COUNTS * 0.5, COUNTS * 0.1])
def test_a_sparse_view_is_stored_exactly(values, tmp_path):
    import netCDF4

    from clic.store.coding import read_tables, write_tables

    ranks = pd.Categorical(["hi", "lo", None, "hi"], ["lo", "hi"], ordered=True)
    table = rows.without_values(table_of({"x": sparse.csr_array(values), "r": ranks}, adjust="r"), np.arange(4) == 0)
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        file.createDimension("entity", 4)
        write_tables(file, {"v": table})
        file.set_auto_maskandscale(False)
        again = read_tables(file, ["v"], table.index)["v"]
    assert again.sparse is not None
    assert rows.same_data(again, table)
    assert again._origin == table._origin
    assert again.covariates["r"].cat.ordered
    assert not rows.same_data(again, attrs.evolve(table.take(slice(None, None, -1)), covariates=table.covariates))
