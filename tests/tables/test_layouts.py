"""Headings of several rows, and tables that lie on their side."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

from clic import ClicError, ClicWarning, read_table
from clic.tables import select
from clic.tables.doubts import groups_of, notes_of
from clic.tables.suspicions import looks_transposed

pytestmark = pytest.mark.filterwarnings("error")

NAMES, BODY = "id,age,mass,site\n", "P0,71,62.5,north\nP1,58,64.5,east\nP2,50,66.75,east\n"
PATIENTS = pd.DataFrame(
    {"age": [71, 58, 50], "mass": [62.5, 64.5, 66.75], "site": ["north", "east", "east"]},
    pd.Index(["P0", "P1", "P2"], name="id"),
)
GENES = pd.DataFrame(np.arange(12).reshape(3, 4) + 0.5, ["S00", "S01", "S02"], ["G0", "G1", "G2", "G3"])


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "table.txt").write_text(text, encoding="utf-8")
        return tmp_path / "table.txt"

    return save


@pytest.mark.parametrize("units", [",-,-,", "-,-,-,-", ",years,kg,", "Unit,(y),[kg],", ",winters,stone,", ",,kg,"])
def test_a_row_of_units_is_left_out_aloud(saved, units):
    with pytest.warns(ClicWarning, match="Row 2 .* units .* data_row=2"):
        frame = read_table(saved(f"{NAMES}{units}\n{BODY}"), id="id")
    assert_frame_equal(frame, PATIENTS)
    assert "units" in notes_of(frame)[0]


@pytest.mark.parametrize("first", ["P9,-,-,west", "P9,NA,NA,", "P9,<5,ND,west", "P9,7l,62.5,west", "P9,7 y,62 kg,"])
def test_an_odd_first_entity_is_no_heading(saved, first):
    assert read_table(saved(f"{NAMES}{first}\n{BODY}"), id="id").index[0] == "P9"


@pytest.mark.parametrize(
    "heading",
    [
        "#Patient,Age,Mass,Site\n#Id,At entry,In kg,Ward\n#STRING,NUMBER,NUMBER,STRING\n#1,1,1,1\n" + NAMES,
        "#exported by a, b, c, d\n" + NAMES,
        NAMES + "#types,numeric,numeric,categorical\n",
    ],
)
def test_comments_around_the_names_are_skipped(saved, heading):
    assert_frame_equal(read_table(saved(heading + BODY), id="id"), PATIENTS)


def test_a_first_row_that_may_be_an_entity_is_left_out_aloud(saved):
    path = saved("tag,kind\n#go,a\nstop,b\nwait,a\n")
    with pytest.warns(ClicWarning, match="begins with #.*data_row=2"):
        assert len(read_table(path)) == 2
    assert len(read_table(path, data_row=2)) == 3


def test_the_names_may_begin_like_a_comment(saved):
    frame = read_table(saved(f"# Constructed from a file\n#{NAMES}{BODY}"), id="#id")
    assert_frame_equal(frame, PATIENTS.rename_axis("#id"))


def test_a_row_of_descriptions_needs_an_option(saved):
    path = saved(f"{NAMES}Patient,How old?,How heavy?,Where?\n{BODY}")
    with pytest.raises(ClicError, match=r"two header rows.*'How old\?'.*data_row=3"):
        read_table(path)
    assert_frame_equal(read_table(path, id="id", data_row=3), PATIENTS)
    assert len(read_table(path, data_row=2)) == 4
    with pytest.raises(ClicError, match="after the column names"):
        read_table(path, data_row=1)


ANSWERS = "".join(f"R_{k},{('Day', 'Night')[k % 2]}\n" for k in range(12))


def test_a_surveys_questions_and_import_ids_are_no_entities(saved):
    head = 'ResponseId,Q1\nResponse ID,Shift\n"{""ImportId"":""_recordId""}","{""ImportId"":""QID1""}"\n'
    with pytest.warns(ClicWarning, match="header rows, up to row 3"):
        assert len(read_table(saved(head + ANSWERS))) == 12
    for second in ("Response ID,Shift", "Who,Which shift?", ",Response"):
        with pytest.raises(ClicError, match=r"two header rows.*data_row=3"):
            read_table(saved(f"ResponseId,Q1\n{second}\n{ANSWERS}"))
    assert len(read_table(saved(f"ResponseId,Q1\nR_99,Evening\n{ANSWERS}"))) == 13


@pytest.mark.parametrize(
    ("first", "row"),
    [
        ("1,.,3", "{k},2,4"),
        ("NA,5,3", "{k},2,4"),
        (",5,3", "1,{k},4"),
        ("5.1,3,setosa", "{k},2,setosa"),
        ("P9,1,2", "P{k},2,4"),
    ],
)
def test_a_file_without_names_does_not_lose_its_first_row(saved, first, row):
    path = saved("\n".join([first, *(row.format(k=k) for k in range(6))]))
    with pytest.raises(ClicError, match="header_row=0"):
        read_table(path)
    assert len(read_table(path, header_row=0)) == 7


@pytest.mark.parametrize(
    "text", ["y,n\nn,n\ny,y\n", "Ann,31,170\nBo,25,180\nCy,40,165\nDi,33,171\n", "0,1\n1,1\n0,0\n"]
)
def test_names_that_may_be_an_entity_are_taken_aloud(saved, text):
    with pytest.warns(ClicWarning, match="header_row=0"):
        read_table(saved(text))


@pytest.mark.parametrize("names", ["land,2001,2002,2003,2004", ",0,1,2,3", "gene,0,2,4,8", "sample,7157,1956,672,4609"])
def test_numbers_may_be_names(saved, names):
    rows = "".join(f"{name},{k},{2 * k},{3 * k},{k + 5}\n" for k, name in enumerate("pqrst"))
    assert len(read_table(saved(f"{names}\n{rows}"), id=names.partition(",")[0] or None, transpose="gene" in names)) > 3


@pytest.mark.parametrize("id", [None, "patient"])
def test_a_table_on_its_side_beside_another_is_named(saved, id):
    upright = GENES.rename_axis("patient").reset_index() if id else GENES
    with pytest.raises(ClicError, match=r"columns of table 'a' .* rows of 'b'.*transpose"):
        select({"a": saved(GENES.T.rename_axis("what").to_csv()), "b": upright}, {"v": ["a"]}, {}, id=id)


def test_names_repeated_by_joining_files_are_left_out_aloud(saved):
    with pytest.warns(ClicWarning, match="repeats its column names at line 3"):
        assert_frame_equal(read_table(saved(NAMES + BODY.replace("P1", NAMES + "P1")), id="id"), PATIENTS)


@pytest.mark.parametrize("id", [None, "sample"])
def test_two_levels_of_names_read_as_the_frame_that_wrote_them(saved, id):
    frame = GENES.set_axis(pd.MultiIndex.from_product([["rna", "protein"], ["A", "B"]]), axis=1).rename_axis(id)
    found = read_table(saved(frame.to_csv()), id=id)
    assert_frame_equal(found, frame.set_axis(["rna_A", "rna_B", "protein_A", "protein_B"], axis=1))
    assert groups_of(found) == {"rna": ["rna_A", "rna_B"], "protein": ["protein_A", "protein_B"]}


def test_a_series_matrix_is_the_table_between_its_marks(saved):
    table = GENES.T.rename_axis("ID_REF").to_csv(sep="\t", quoting=2)
    start = '!Series_title\t"A study"\n\n!Sample_title\t"a"\t"b"\t"c"\n!series_matrix_table_begin\n'
    path = saved(f"{start}{table}!series_matrix_table_end\n")
    assert_frame_equal(read_table(path, transpose=True), GENES)
    with pytest.warns(ClicWarning, match="transpose=True"):
        assert_frame_equal(read_table(path), GENES.T.rename_axis("ID_REF"))
    with pytest.raises(ClicError, match="cut short"):
        read_table(saved(start + table))
    with pytest.raises(ClicError, match="no values"):
        read_table(saved(f'{start}"ID_REF"\t"GSM1"\n!series_matrix_table_end\n'))


@pytest.mark.parametrize("ending", ["csv", "xlsx", "parquet"])
@pytest.mark.parametrize("heading", [None, "gene"])
def test_a_transposed_file_gives_the_upright_table(tmp_path, ending, heading):
    getattr(GENES.T.rename_axis(heading), f"to_{ending.replace('xlsx', 'excel')}")(path := tmp_path / f"t.{ending}")
    assert_frame_equal(read_table(path, transpose=True), GENES)
    with pytest.warns(ClicWarning, match="is transposed.*transpose=True"):
        read_table(path)


def test_transposed_rows_get_their_own_types_and_options(saved):
    path = saved("feature;007;7;NA\nmass;1,5;-999;2\nsex;f;None;m\nward;1;2;1\nage;30;3O;41\n")
    frame = read_table(path, transpose=True, missing=-999, categorical="ward")
    assert frame.index.tolist() == ["007", "7", "NA"]
    np.testing.assert_array_equal(frame["mass"], [1.5, np.nan, 2])
    assert frame["sex"].tolist() == ["f", "None", "m"]
    assert frame["ward"].cat.categories.tolist() == ["1", "2"]
    with pytest.raises(ClicError, match=r"column 'age', row '7' \(column 3 of .*'3O'"):
        select(frame, {"v": ["age"]}, {})


def test_columns_that_describe_features_are_no_entities(saved):
    described = GENES.T.assign(Entrez_Gene_Id=[7, 8, 9, 10], Hugo_Symbol=GENES.columns, pathway=list("aabb"))
    with pytest.warns(ClicWarning, match="left out: 'Entrez_Gene_Id', 'pathway'"):
        assert_frame_equal(read_table(saved(described.to_csv(index=False)), id="Hugo_Symbol", transpose=True), GENES)


@pytest.mark.parametrize(
    ("text", "message"),
    [("g,a,a\nx,1,2\ny,3,4\n", "duplicate ids .* column 2 and column 3"), ("a,b\n1,2\n3,4\n", "id=")],
)
def test_a_table_that_cannot_be_transposed_says_why(saved, text, message):
    with pytest.raises(ClicError, match=message):
        read_table(saved(text), transpose=True)


@given(st.lists(st.tuples(*[st.floats(-8, 8) | st.just(np.nan)] * 3), min_size=1, max_size=5))
def test_transposing_keeps_every_value_exactly(tmp_path_factory, rows):
    frame = pd.DataFrame(rows, [f"e{k}" for k in range(len(rows))], ["x", "y", "z"])
    frame.T.to_csv(path := tmp_path_factory.getbasetemp() / "turned.csv", na_rep="NA")
    assert_frame_equal(read_table(path, transpose=True), frame, check_exact=True)


@pytest.mark.parametrize(
    ("rows", "columns", "hinted"),
    [
        (["ENSG01", "ENSG02", "ENSG03"], ["a", "b", "c"], True),
        (["TP53", "BRCA1", "EGFR"], ["S1", "S2", "S3"], True),
        (["x", "y", "z"], ["TCGA-AA-01", "TCGA-AA-02", "TCGA-AA-03"], True),
        (["TCGA-AA-01", "TCGA-AA-02", "TCGA-AA-03"], ["TP53", "BRCA1", "EGFR"], False),
        (["P0", "P1", "P2"], ["s1", "s2", "s3"], False),
        (["Anna", "Ben", "Cleo"], ["s1", "s2", "s3"], False),
        (["e0", "e1", "e2"], ["mass", "length", "depth"], False),
    ],
)
def test_the_hint_goes_by_the_names(rows, columns, hinted):
    assert bool(looks_transposed(pd.DataFrame(np.eye(3), rows, columns), "the table")) == hinted
