"""Files as people save them give the clean file's result, or a message that names the cause."""

import datetime
import gzip

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

from clic import ClicError, ClicWarning, limits, read_table
from clic.tables import select

pytestmark = pytest.mark.filterwarnings("error")

CLEAN = "id,größe,mass,site\n007,39.1,3750,Zürich\n7,-0.25,,Malmö\nNA,,950,Zürich\n"
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
EXPECTED = pd.DataFrame(
    {"größe": [39.1, -0.25, np.nan], "mass": [3750, np.nan, 950], "site": ["Zürich", "Malmö", "Zürich"]},
    index=pd.Index(["007", "7", "NA"], name="id"),
)


@pytest.fixture
def saved(tmp_path):
    def save(content, name="table.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save


FORMS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons": SEMICOLONS,
    "grouped digits": SEMICOLONS.replace("3750", "3.750"),
    "quoted grouped digits": CLEAN.replace("3750", '"3,750"'),
    "sep line": "sep=|\n" + CLEAN.replace(",", "|"),
    "title": "Survey of 2024\n\n" + CLEAN,
    "padded title": "Survey;;;\nDate;2024;;\n;;;\n" + SEMICOLONS,
    "comments": "# one, two, three, four\n" + CLEAN,
    "empty rows": CLEAN.replace("\n7", "\n\n,,,\n  \n7") + ",,,\n\n",
    "spaces": CLEAN.replace(",", " , ").replace("3750", "\N{NO-BREAK SPACE}3750"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "trailing separators below the header": CLEAN.replace("h\n", "h,\n").replace("ö\n", "ö,\n"),
    "unicode minus": CLEAN.replace("-", "\N{MINUS SIGN}"),
    "decomposed accents": CLEAN.replace("ö", "o\N{COMBINING DIAERESIS}"),
    **{f"missing {word}": CLEAN.replace(",,", f",{word},") for word in ("NA", "#N/A", "None", "-", ".", "?")},
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_table(saved, form):
    assert_frame_equal(read_table(saved(FORMS[form]), id="id"), EXPECTED)


@pytest.mark.parametrize(
    ("words", "encoding"),
    [(["Zürich", "Malmö"], "cp1252"), (["Москва большая", "Новосибирск", "Екатеринбург"], "cp1251")],
)
def test_a_code_page_is_guessed_aloud_or_given(saved, words, encoding):
    path = saved(("x,site\n" + "".join(f"1,{word}\n" for word in words)).encode(encoding))
    with pytest.warns(ClicWarning, match="encoding="):
        assert read_table(path)["site"].tolist() == words
    assert read_table(path, encoding=encoding)["site"].tolist() == words


@pytest.mark.parametrize(
    "text",
    ['"","x","y"\n"a",1.5,2\n"b",3,4\n', '"x"\t"y"\n"a"\t1.5\t2\n"b"\t3\t4\n', "x y\na  1.5 2\nb  3   4\n"],
)
def test_row_names_become_ids(saved, text):
    expected = pd.DataFrame({"x": [1.5, 3], "y": [2, 4]}, index=["a", "b"])
    assert_frame_equal(read_table(saved(text, "table.txt")), expected)


@pytest.mark.parametrize("text", ["x\n1.5\n\n2\n\n\n", 'x\n1.5\n""\n2\n', "x\n1,5\n\n2\n", "x\n1.5\nNA\n2"])
def test_an_empty_line_in_one_column_is_a_missing_value(saved, text):
    np.testing.assert_array_equal(read_table(saved(text))["x"], [1.5, np.nan, 2])


def test_a_row_of_missing_values_is_an_entity(saved):
    np.testing.assert_array_equal(read_table(saved("x,y\n1,2\nNA,NA\n3,4\n"))["x"], [1, np.nan, 3])


def test_an_empty_row_that_shifts_row_numbers_is_reported(saved):
    with pytest.warns(ClicWarning, match="Line 3 .* id="):
        assert read_table(saved("x,y\n1,2\n,\n3,4\n"))["x"].tolist() == [1, 3]


@pytest.mark.parametrize("footer", ["Total,38.85,4700,\n", "\nSource: field notes\n"])
def test_a_footer_is_left_out_aloud(saved, footer):
    with pytest.warns(ClicWarning, match="total or note"):
        assert_frame_equal(read_table(saved(CLEAN + footer), id="id"), EXPECTED)


def test_a_short_row_is_reported(saved):
    with pytest.warns(ClicWarning, match="Line 3 .* fewer cells"):
        assert read_table(saved("x,y,z\n1,2,3\n4,5\n"))["z"].isna().tolist() == [False, True]


def test_a_stray_separator_far_down_changes_nothing(saved):
    frame = read_table(saved("x,y\n" + "1,2\n" * 300 + "3,4,,\n"))
    assert frame.sum().tolist() == [303, 604]


def test_a_typo_matters_only_when_used_and_then_has_its_line(saved):
    path = saved('Title\nnote;x;y;d;d\n"two\nlines";1,5;1;0;0\n\nb;2,5x;2;0;0\nc;3,5;3;0;0\n')
    assert select(path, {"v": ["y"]}, {}).tables["v"]["y"].tolist() == [1, 2, 3]
    for data in (path, read_table(path)):
        with pytest.raises(ClicError, match=r"column 'x', row 1 \(line 6 of .*'2,5x'.*categorical"):
            select(data, {"v": ["x"]}, {})
    with pytest.raises(ClicError, match="2 columns called 'd'"):
        select(path, {"v": ["d"]}, {})


@pytest.mark.parametrize(
    ("text", "options", "values"),
    [
        ("x;y\n1.234;1\n2.500;2\n", {"decimal": "."}, [1.234, 2.5]),
        ("x;y\n1.234;1\n2.500;2\n", {"thousands": "."}, [1234, 2500]),
        ("x\ty\n1,234\t1\n2,500\t2\n", {"decimal": ","}, [1.234, 2.5]),
        ('x,y\n"1,234",1\n950,2\n', {"thousands": ","}, [1234, 950]),
        ("x\ty\n1.234\t1\n2.345\t2\n3,4\t3\n", {"thousands": "."}, [1234, 2345, 3.4]),
    ],
)
def test_ambiguous_numbers_need_an_option(saved, text, options, values):
    with pytest.raises(ClicError, match=r"line 2 .*decimal=.*thousands="):
        select(saved(text), {"v": ["x"]}, {})
    assert read_table(saved(text), **options)["x"].tolist() == values


def test_options_set_missing_values_categories_and_header(saved):
    path = saved("1,NA,01\n-999,EU,1\n")
    frame = read_table(path, header_row=0, missing=-999, categorical="*_3")
    np.testing.assert_array_equal(frame["column_1"], [1, np.nan])
    assert frame["column_2"].tolist() == ["NA", "EU"]
    assert frame["column_3"].cat.categories.tolist() == ["01", "1"]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "is empty"),
        ("x,y\n", {}, "no rows"),
        ("1.5,2\n3,4\n", {}, "header_row=0"),
        ("x,y\n1,2\n3,4,5\n6,7\n", {}, "Line 3 .* more cells"),
        ("x,y\n7,2,5\n3,4,5\n", {}, "Line 2 .* more cells"),
        ("x,y\n" + "1,2\n" * 300 + "3,4,5\n", {}, "Line 302 .* more cells"),
        ('x,y\n1,2\n3,"4\n5,6\n', {}, "quote near line 3"),
        ("x\n1,5\n2,7\n", {}, "decimal=',' .* sep=','"),
        ("id,x\na,1\nb,2\na,3\n", {"id": "id"}, r"duplicate ids .*'a' \(at line 2 and line 4\)"),
        ("id,x\na,1\n,2\n", {"id": "id"}, "id is missing .* line 3"),
        (CLEAN, {"id": "ID"}, "Did you mean 'id'"),
        (CLEAN.encode() + b"b,1,2,\xe9\n", {}, "Line 5 .* encoding="),
        (CLEAN, {"encoding": "klingon"}, "unknown"),
        (CLEAN, {"sep": "::"}, "one character"),
        (CLEAN, {"decimal": ",", "thousands": ","}, "differ"),
        (CLEAN, {"sheet": 1}, "no sheets"),
        (CLEAN, {"categorical": "sit"}, "Did you mean 'site'"),
        (b"\x89HDF\r\n", {}, "NetCDF"),
        (b"PK\x03\x04 cut short", {}, "Excel workbook"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], {}, "Cannot read"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_a_bad_file_or_option_gets_its_cause(saved, content, options, message):
    with pytest.raises(ClicError, match=message):
        read_table(saved(content), **options)


def test_an_absent_file_is_named(tmp_path):
    with pytest.raises(ClicError, match=r"Cannot read .*gone\.csv"):
        read_table(tmp_path / "gone.csv")


def test_a_file_too_large_for_memory_is_refused(saved, monkeypatch):
    monkeypatch.setattr(limits, "available_memory", lambda: 100)
    with pytest.raises(ClicError, match=r"would need about .* fewer rows"):
        read_table(saved(CLEAN))


def test_a_workbook_reads_as_the_text_file_does(tmp_path):
    pytest.importorskip("openpyxl")
    path = tmp_path / "book.xlsx"
    typed = EXPECTED.assign(größe=["39,1", -0.25, "n/a"]).reset_index()
    with pd.ExcelWriter(path, engine="openpyxl") as book:
        typed.to_excel(book, sheet_name="birds", index=False, startrow=2, startcol=1)
        book.sheets["birds"]["B1"] = "Survey"
        pd.DataFrame({"x": [1], "day": [datetime.datetime(2024, 1, 2)]}).to_excel(book, sheet_name="other")
    for sheet in ("birds", 1, "1"):
        assert_frame_equal(read_table(path, id="id", sheet=sheet), EXPECTED)
    assert read_table(path, sheet=2)["day"].tolist() == [pd.Timestamp("2024-01-02")]
    with pytest.raises(ClicError, match=r"'birds', 'other'.*sheet="):
        read_table(path)


def test_parquet_keeps_types_and_ids(tmp_path):
    pytest.importorskip("pyarrow")
    path = tmp_path / "table.parquet"
    for stored in (EXPECTED, EXPECTED.reset_index()):
        stored.to_parquet(path)
        assert_frame_equal(read_table(path, id="id"), EXPECTED)
    frame = read_table(path, missing=950, categorical="mass")
    assert frame["mass"].cat.categories.tolist() == ["3750"]


@settings(derandomize=True, database=None, max_examples=60, deadline=None)
@given(
    rows=st.lists(
        st.tuples(st.text("01aNé ,;\"'.", min_size=1).map(str.strip).filter(bool), st.floats(allow_infinity=False)),
        min_size=1,
        unique_by=lambda row: row[0],
    ),
    form=st.sampled_from([(",", "."), (";", ","), ("\t", ".")]),
)
def test_ids_and_floats_survive_a_round_trip_exactly(tmp_path_factory, rows, form):
    path = tmp_path_factory.getbasetemp() / "round_trip.csv"
    frame = pd.DataFrame(rows, columns=["id", "x"]).assign(y=0.5).set_index("id")
    frame.to_csv(path, sep=form[0], decimal=form[1])
    assert_frame_equal(read_table(path, id="id"), frame, check_exact=True)
