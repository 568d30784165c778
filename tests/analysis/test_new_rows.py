"""New data are matched to the fitted columns in one way, or refused."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

import clic
from clic import ClicError, View
from clic.answers.new_rows import new_tables
from clic.model.inputs import select_tables
from clic.model.plan import Plan
from clic_plugins.kernels import Regression

pytestmark = pytest.mark.filterwarnings("error::clic.ClicWarning")
X, Y = np.random.default_rng(0).normal(size=(2, 6, 3))
RNA, PROTEIN = pd.DataFrame(X, columns=["g1", "g2", "CD4"]), pd.DataFrame(Y, columns=["p1", "p2", "CD4"])
TWO = {"rna": RNA, "protein": PROTEIN}


def matched(views, fitted, new):
    model = clic.Model({name: view if isinstance(view, View) else View(view) for name, view in views.items()})
    return new_tables(Plan(model, select_tables(model, fitted), {}, []), new, None)


@pytest.mark.parametrize("fitted", [X, pd.DataFrame(X), RNA, sparse.csr_array(X)], ids=lambda x: type(x).__name__)
@pytest.mark.parametrize("form", [np.array, np.ndarray.tolist, pd.DataFrame, sparse.coo_array])
def test_an_array_of_any_type_is_taken_if_it_has_the_fitted_width(fitted, form):
    (table,) = matched({"v": "x"}, {"x": fitted}, {"x": form(Y)})
    assert_array_equal(table.numbers(), Y)
    assert table.columns == select_tables(clic.Model({"v": View("x")}), {"x": fitted})["v"].columns
    for other in (Y[:, 1:], np.hstack([Y, X])):
        with pytest.raises(ClicError, match=f"'x' has {other.shape[1]} columns in the new data, and had 3"):
            matched({"v": "x"}, {"x": fitted}, {"x": form(other)})


def test_a_frame_stands_for_a_fitted_array_and_a_series_for_a_row_of_numbered_columns():
    assert_array_equal(matched({"v": "x"}, {"x": X}, {"x": PROTEIN})[0].numbers(), Y)
    assert_array_equal(matched({"v": "*"}, pd.DataFrame(X), pd.DataFrame(Y).iloc[4])[0].numbers(), Y[[4]])


def test_the_width_counts_even_if_the_views_use_part_of_an_array():
    assert_array_equal(matched({"v": ["x_1", "x_0"]}, {"x": X}, {"x": Y})[0].numbers(), Y[:, [1, 0]])
    for new in (Y[:, 1:], Y[0]):
        with pytest.raises(ClicError, match="and had 3"):
            matched({"v": "x_0"}, {"x": X}, {"x": new})


@pytest.mark.parametrize(("fitted", "new"), [(X[:, :1], Y[:, 0]), (X[:, 0], Y[:, :1]), (X[:, :1], pd.Series(Y[:, 0]))])
def test_one_column_is_the_same_in_one_dimension_or_two(fitted, new):
    assert_array_equal(matched({"v": "x"}, {"x": fitted}, {"x": new})[0].numbers(), Y[:, :1])


@pytest.mark.parametrize(
    ("views", "fitted", "new", "message"),
    [
        ({"v": "g*"}, RNA, RNA.assign(g3=1.0), "never saw, such as 'g3'"),
        ({"v": "rna"}, TWO, {"rna": RNA.assign(g3=1.0)}, "never saw, such as 'g3'"),
        ({"rna": "*", "protein": "*"}, TWO, RNA, "'CD4' of the table could belong to view 'rna' or to view 'protein'"),
        ({"a": "rna", "b": "protein"}, TWO, {"other": RNA}, "could belong to view 'a' or to view 'b'"),
        ({"v": "g1"}, RNA, {"a": RNA, "b": RNA + 1}, "ambiguous"),
        ({"v": "x"}, {"x": X[:, 0]}, {"x": Y}, "'x' has 3 columns in the new data, and had 1"),
        ({"v": "*"}, pd.DataFrame(X), pd.DataFrame(Y[:, 1:]), "has 2 columns in the new data, and had more"),
        ({"v": "*"}, pd.DataFrame(X), pd.DataFrame(Y).iloc[1], "one row or one column"),
        ({"v": ["g2", "g1"], "w": "CD4"}, RNA, {"v": Y[:, :2], "CD4": Y[:, 2]}, "'v' have no names"),
    ],
)
def test_what_could_be_matched_in_two_ways_is_refused(views, fitted, new, message):
    with pytest.raises(ClicError, match=message):
        matched(views, fitted, new)


@pytest.mark.parametrize("views", [{"rna": "*", "protein": "*"}, {"a": "rna", "b": "protein"}])
def test_a_column_goes_to_the_view_of_its_table(views):
    first, second = matched(views, TWO, {"protein": PROTEIN.iloc[:, ::-1], "rna": RNA[["g2"]]})
    assert (first.columns, second.columns) == (["g2"], ["p1", "p2", "CD4"])
    first, second = matched(views, TWO, {"protein": PROTEIN})
    assert first.columns == []
    assert_array_equal(second.numbers(), Y)
    flat = pd.concat([RNA, PROTEIN], axis=1).drop(columns="CD4")
    assert [table.columns for table in matched(views, TWO, flat)] == [["g1", "g2"], ["p1", "p2"]]


def test_a_table_that_a_view_did_not_use_never_stands_in_for_one_that_it_did():
    assert matched({"rna": "g*", "protein": "*"}, TWO, {"rna": RNA})[1].columns == []


def test_a_containers_x_never_stands_in_for_a_layer():
    anndata = pytest.importorskip("anndata")
    cells = anndata.AnnData(RNA.rename(index=str), layers={"counts": Y})
    assert_array_equal(matched({"v": "counts"}, cells, cells[:, ::-1])[0].numbers(), Y)
    assert_array_equal(matched({"v": "counts"}, cells, cells.to_df("counts"))[0].numbers(), Y)
    with pytest.raises(ClicError, match="fitted to 'counts', which the new data lack"):
        matched({"v": "counts"}, cells, anndata.AnnData(cells.to_df()))


def test_columns_that_views_shared_or_condition_on_are_found_again():
    views = {"a": ["g1", "g2"], "b": "g2", "c": View("CD4", Regression("g1"))}
    assert [table.columns for table in matched(views, RNA, RNA.assign(label=1))] == [["g1", "g2"], ["g2"], ["CD4"]]
    first, _ = matched({"a": View("rna", adjust="b"), "b": "protein"}, TWO, TWO)
    assert_array_equal(np.hstack([first.numbers(), first.covariate_numbers()]), np.hstack([X, Y]))


@pytest.mark.parametrize(
    "new", [[1, 0], [1.0, 0.0], ["1", "0"], [True, False], ["TRUE", "FALSE"], pd.Categorical([1.0, 0.0])], ids=str
)
@pytest.mark.parametrize(
    ("fitted", "expected"),
    [([0.0, 1.0], [1, 0]), ([False, True], ["True", "False"]), (pd.Categorical(["00", "01"]), ["01", "00"])],
)
def test_the_same_values_in_another_type_are_accepted(fitted, expected, new):
    assert matched({"v": "x"}, {"x": fitted}, {"x": new})[0].values["x"].tolist() == expected
