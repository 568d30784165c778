"""Each view gets its columns, in two forms only, on the same entities."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal

from clic import ClicError, ClicWarning, limits
from clic.tables import select

pytestmark = pytest.mark.filterwarnings("error")
nan = np.nan


def everything(data, **options):
    return select(data, {"v": ["*"]}, {}, **options).tables["v"]


def test_patterns_keep_table_order_and_skip_ids_and_extra_columns():
    frame = pd.DataFrame([["a", 1, "t", 3, 4, 5]], columns=["g_id", "g_2", "g_1", "G_3", "g_x", "g[1]"])
    found = select(frame, {"v": ["g_*", "g_2"], "w": ["g[1]"]}, {"v": ["g_x"]}, id="g_id")
    assert found.columns == {"v": ("g_2", "g_1"), "w": ("g[1]",)}
    assert found.extra == {"v": ("g_x",), "w": ()}
    assert found.tables["v"].loc["a"].tolist() == [1.0, "t", 4.0]


@pytest.mark.parametrize(
    "column",
    [
        pd.array([1, None, 3], dtype="Int64"),
        pd.array([1, None, 3], dtype="Float32"),
        pd.arrays.SparseArray([1, nan, 3]),
        np.array([1, nan, 3], dtype=np.float16),
        [Decimal(1), None, Decimal("3.0")],
        pd.Series([1, pd.NA, 3.0], dtype=object),
        [" 1 ", "n/a", 3],
        pd.array(["1", None, "3e0"], dtype="string"),
    ],
)
def test_numbers_of_any_type_become_float64(column):
    assert_frame_equal(everything(pd.DataFrame({"x": column})), pd.DataFrame({"x": [1, nan, 3]}))


@pytest.mark.parametrize(
    ("column", "as_text", "levels", "codes"),
    [
        (["b", None, "a", " b"], (), ["a", "b"], [1, -1, 0, 1]),
        ([True, True], (), ["False", "True"], [1, 1]),
        ([True, None, False], (), ["False", "True"], [1, -1, 0]),
        (pd.Categorical(["lo", "hi"], ["lo", "mid", "hi"]), (), ["lo", "mid", "hi"], [0, 2]),
        (pd.Categorical([1.0, 2.5]), (), ["1", "2.5"], [0, 1]),
        ([10.0, 2.0, nan], ["x"], ["2", "10"], [1, 0, -1]),
        (["1", "2.0", "3+"], ["?"], ["1", "2", "3+"], [0, 1, 2]),
    ],
)
def test_other_columns_become_categories_of_strings(column, as_text, levels, codes):
    found = everything(pd.DataFrame({"x": column}), as_text=as_text)["x"].cat
    assert (found.categories.tolist(), found.codes.tolist()) == (levels, codes)


@pytest.mark.parametrize("column", [[None, None], ["", " "], pd.Categorical([None, None], ["a"])])
def test_a_column_with_nothing_observed_is_float64(column):
    assert_frame_equal(everything(pd.DataFrame({"x": column}), as_text=["x"]), pd.DataFrame({"x": [nan, nan]}))


def test_the_result_shares_nothing_with_the_callers_frame():
    frame = pd.DataFrame(np.ones((2, 2)))
    table = everything(frame)
    table.iloc[0, 0] = 5
    assert table.columns.tolist() == ["0", "1"]
    assert_frame_equal(frame, pd.DataFrame(np.ones((2, 2))))


def test_entities_keep_the_index():
    days = pd.date_range("2024-01-01", periods=2)
    assert everything(pd.Series([1, 2], index=days)).index.equals(days)
    pairs = pd.MultiIndex.from_tuples([("a", 1), ("a", 2)])
    assert everything(pd.Series([1, 2], index=pairs)).index.tolist() == ["a_1", "a_2"]


def test_arrays_expand_to_columns_and_masks_are_missing():
    data = {"x": np.ma.masked_equal([[1, 2], [9, 4]], 9), "y": [None, 1], "z": ["a", nan]}
    found = select(data, {"v": ["x"], "w": ["y", "z"]}, {})
    assert_frame_equal(found.tables["v"], pd.DataFrame({"x_0": [1, nan], "x_1": [2.0, 4]}))
    assert found.tables["w"].isna().to_numpy().tolist() == [[True, False], [False, True]]


def test_polars_frames_equal_pandas_frames():
    polars = pytest.importorskip("polars")
    columns = {"id": ["p", "q"], "x": [1, None], "t": ["b", None], "f": [True, None]}
    for table in (polars.DataFrame(columns), polars.LazyFrame(columns)):
        assert_frame_equal(everything(table, id="id"), everything(pd.DataFrame(columns), id="id"))
    ranks = polars.DataFrame({"r": polars.Series(["hi"], dtype=polars.Enum(["lo", "hi"]))})
    assert everything(ranks)["r"].cat.categories.tolist() == ["lo", "hi"]


def test_xarray_variables_expand_along_their_other_dimension():
    data = xr.Dataset(
        {"rna": (("gene", "cell"), [[1, 2], [3, 4]]), "age": ("cell", [5, 6])},
        coords={"cell": ["p", "q"], "gene": ["g", "h"]},
    )
    table = select(data, {"v": ["rna"]}, {"v": ["age"]}).tables["v"]
    assert table.loc["q"].to_dict() == {"rna_g": 2, "rna_h": 4, "age": 6}
    assert everything(data["rna"], id="cell").loc["q"].to_dict() == {"g": 2, "h": 4}


@settings(derandomize=True, database=None, max_examples=30, deadline=None)
@given(*[st.lists(st.integers(1, 9), unique=True).flatmap(lambda ids: st.permutations([0, *ids]))] * 2)
def test_tables_align_by_id_whatever_their_order_and_id_type(left, right):
    data = {
        "a": pd.DataFrame({"g": left}, index=left),
        "b": pd.DataFrame({"g": [f"level {id}" for id in right]}, index=[str(id) for id in right]),
    }
    found = select(data, {"a": ["g"], "b": ["g"]}, {})
    ids = list(dict.fromkeys(left + right))
    assert found.index.tolist() == [str(id) for id in ids]
    assert_array_equal(found.tables["a"]["g"], [id if id in left else nan for id in ids])
    assert found.tables["b"]["g"].dropna().to_dict() == {str(id): f"level {id}" for id in right}


def test_a_tables_name_selects_its_columns():
    data = {"rna": pd.DataFrame({"g": [1]}), "protein": pd.DataFrame({"g": [2]}), "age": pd.Series([3])}
    table = select(data, {"v": ["protein"]}, {"v": ["rna", "age"]}).tables["v"]
    assert table.loc[0].to_dict() == {"g": 2, "rna.g": 1, "age": 3}


def test_files_align_by_a_first_column_that_they_share(tmp_path):
    paths = {"a": tmp_path / "a.csv", "b": tmp_path / "b.csv"}
    paths["a"].write_text("sample,x\n01,1\n02,2\n")
    paths["b"].write_text("sample,y\n02,20\n01,10\n03,30\n")
    table = select(paths, {"v": ["x", "y"]}, {}).tables["v"]
    assert table.index.tolist() == ["01", "02", "03"]
    assert_array_equal(table, [[1, 10], [2, 20], [nan, 30]])
    paths["b"].write_text("y,z\n1,2\n3,4\n")
    with pytest.raises(ClicError, match="id="):
        select(paths, {"v": ["x", "y"]}, {})


def test_tables_that_share_no_id_get_a_warning():
    with pytest.warns(ClicWarning, match="shares no id"):
        table = everything({"x": pd.Series({"p": 1}), "y": pd.Series({"P": 2})})
    assert_array_equal(table, [[1, nan], [nan, 2]])


def test_partial_data_leave_unknown_columns_out():
    found = select({"x": [1]}, {"v": ["x", "y"], "w": ["z*"]}, {"v": ["t"]}, partial=True)
    assert found.columns == {"v": ("x",), "w": ()}
    assert found.tables["w"].shape == (1, 0)


ONE = pd.DataFrame({"x": [1.0]})


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"X": [1]}, "View 'v': there is no column 'x'. Did you mean 'X'"),
        ({"x": [1, "2o", 3]}, "column 'x', row 1 holds the text '2o'.*categorical"),
        ({"x": ["1,5", "2,5"]}, "'1,5', a number with a comma"),
        (pd.DataFrame({"x": [1, -np.inf]}, index=["p", "q"]), "column 'x', row 'q' is infinite"),
        ({"x": ["1", "inf"]}, "row 1 is infinite"),
        ({"x": pd.date_range("2024-01-01", periods=1)}, "Timestamp"),
        ({"x": np.array([1j])}, "complex"),
        ({"x": [[1], [2, 3]]}, "of type list"),
        ({"x": np.ones((1, 1, 1))}, "3 dimensions"),
        ({"x": [1, 2], "y": [1]}, "'x' has 2 rows and 'y' has 1"),
        ({"x": pd.Series([1, 2]), "y": [1]}, "'x' has 2 rows and 'y' has 1"),
        ({"a": ONE, "b": pd.Series({"p": 1})}, "'a' has no ids"),
        ({"a": ONE, "b": ONE}, "ambiguous"),
        (ONE.iloc[:0], "empty"),
        ({}, "empty"),
        (pd.concat([ONE, ONE]).rename_axis("id"), "duplicate ids .*: 0 .*reset_index"),
        (pd.concat([ONE, ONE], axis=1), "2 columns called 'x'"),
        (ONE.set_axis([None]), "id is missing"),
        (np.ones((2, 2)), "not ndarray"),
    ],
)
def test_bad_data_get_an_error_that_names_the_cause(data, message):
    with pytest.raises(ClicError, match=message):
        select(data, {"v": ["x"]}, {})


def test_frames_cut_from_one_are_matched_and_others_of_two_lengths_are_not_in_silence():
    whole = pd.DataFrame({"x": [1, 2, 3, nan], "y": [4, 5, nan, nan]})
    cut = select({name: whole[[name]].dropna() for name in "xy"}, {"v": ["x", "y"]}, {}, report=[].append)
    assert_frame_equal(cut.tables["v"], whole[:3])
    with pytest.raises(
        ClicError if pd.__version__.startswith("2.") else ClicWarning, match="different lengths and no ids"
    ):
        select({"a": ONE, "b": pd.DataFrame({"y": [1, 2]})}, {"v": ["x"]}, {})


@pytest.mark.parametrize(
    ("columns", "extra", "message"),
    [
        (["z*"], [], "no column matches 'z\\*'"),
        (["x"], ["x"], "both modelled"),
        (["id"], [], "holds the .* ids"),
    ],
)
def test_bad_requests_get_an_error_that_names_the_cause(columns, extra, message):
    with pytest.raises(ClicError, match=message):
        select({"id": ["p"], "x": [1]}, {"v": columns}, {"v": extra}, id="id")


@pytest.mark.parametrize("limit", ["MAX_ENTITIES", "MAX_COLUMNS"])
def test_a_table_past_a_limit_is_refused(monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 2)
    with pytest.raises(ClicError, match="past the limit of 2"):
        everything(pd.DataFrame(np.ones((3, 3))))


def test_partial_data_do_not_borrow_another_views_column_of_the_same_name():
    found = select({"rna": ONE}, {"rna": ["x"], "protein": ["x"]}, {}, partial=True)
    assert found.columns == {"rna": ("x",), "protein": ()}


def test_categories_can_be_declared_by_view(tmp_path):
    path = tmp_path / "table.csv"
    path.write_text("id;x\np;01\nq;1,5\n")
    found = select({"a": path, "b": path}, {"a": ["*"], "b": ["*"]}, {}, id="id", as_text={"a": ["*"]})
    assert found.tables["a"]["x"].tolist() == ["01", "1,5"]
    assert found.tables["b"]["x"].tolist() == [1, 1.5]


def test_repeated_row_numbers_are_no_ids_and_are_numbered_afresh():
    with pytest.warns(ClicWarning, match="numbered afresh"):
        assert list(select(pd.concat([ONE, ONE]), {"v": ["x"]}, {}).index) == [0, 1]
