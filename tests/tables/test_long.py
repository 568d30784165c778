"""A long table reaches a kernel as values and offsets."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import clic
from clic import ClicError, View
from clic.model.inputs import select_tables
from clic.model.rows import without_values
from clic_plugins.kernels import Trajectory

pytestmark = pytest.mark.filterwarnings("error::clic.ClicWarning")
CURVES = View("y", Trajectory("t"))
VISITS = pd.DataFrame({"who": list("pqpqp"), "t": [0, 0, 1, 2, 3], "y": [1, 5, 2, None, 6], "sex": list("fmfmf")})


def tables_of(data, id="who", **views):
    return select_tables(clic.Model({"curves": CURVES} | views), data, id=id)


def by_entity(table):
    values, offsets = table.records.numbers()[:, 0], table.offsets
    return {id: values[offsets[i] : offsets[i + 1]].tolist() for i, id in enumerate(table.index)}


@settings(derandomize=True, database=None, max_examples=25, deadline=None)
@given(st.lists(st.integers(1, 6), min_size=1), st.permutations(range(7)), st.lists(st.integers(0, 6), min_size=1))
def test_each_entity_has_its_own_rows_in_order_after_joins_and_subsets(owners, order, kept):
    visits = pd.DataFrame({"who": owners, "t": 0, "y": range(len(owners))})
    table = tables_of({"people": pd.DataFrame({"who": order, "age": 1}), "visits": visits})["curves"]
    expected = {id: [row for row, owner in enumerate(owners) if owner == id] for id in order}
    assert by_entity(table) == expected
    assert table.observed().tolist() == [bool(expected[id]) for id in order]
    assert by_entity(table.take(np.array(kept))) == {order[i]: expected[order[i]] for i in kept}


def test_a_frame_its_file_and_its_indexed_form_agree_and_other_views_take_one_value_each(tmp_path):
    VISITS.to_csv(tmp_path / "a.csv", index=False)
    for data, id in [
        (VISITS, "who"),
        (tmp_path / "a.csv", "who"),
        (VISITS.set_index("who"), None),
        (VISITS.set_index(["who", "t"]), "who"),
    ]:
        curves, sex = tables_of(data, id, sex=View("sex")).values()
        np.testing.assert_equal(by_entity(curves), {"p": [1, 2, 6], "q": [5, np.nan]})
        assert curves.records.covariates["t"].tolist() == [0, 1, 3, 0, 2]
        assert curves.values["y"].to_dict() == {"p": 3, "q": 5}
        assert sex.values["sex"].to_dict() == {"p": "f", "q": "m"}
    hidden = without_values(curves, np.array([True, False]))
    np.testing.assert_equal(by_entity(hidden), {"p": [np.nan] * 3, "q": [5, np.nan]})
    assert hidden.records.covariates.equals(curves.records.covariates)


def test_repeated_ids_are_refused_where_no_kernel_takes_them():
    with pytest.raises(ClicError, match="column 't' has several values for the id 'p'"):
        tables_of(VISITS, other=View("t"))
    with pytest.raises(ClicError, match="duplicate ids in table 'people'"):
        tables_of({"visits": VISITS.drop(columns="sex"), "people": VISITS[["who", "sex"]]}, sex=View("sex"))
    with pytest.raises(ClicError, match="duplicate ids"):
        select_tables(clic.Model({"v": View("y")}), VISITS, id="who")
