"""Archives, 10x folders, and the files of SPSS, Stata and SAS."""

import bz2
import gzip
import io
import lzma
import re
import zipfile

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from pandas.testing import assert_frame_equal
from scipy import sparse
from scipy.io import mmwrite

from clic import ClicError, ClicWarning, limits, read_table
from clic.tables.doubts import groups_of
from clic.tables.formats import delimited

pytestmark = pytest.mark.filterwarnings("error")

TEXT = b"id,x\na,1.5\nb,2\n"
COUNTS = np.array([[5, 0, 0], [0, 0, 0], [1, 2, 0], [0, 7, 0]])
FEATURES = "E1\tCD4\tGene Expression\nE2\tNA\tGene Expression\nE3\tCD4\tAntibody Capture\n"


def zipped(members):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return packed.getvalue()


PACKERS = {
    "plain": bytes,
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "zip": lambda content: zipped({"d/": "", "d/t.csv": content, "__MACOSX/d/._t.csv": "\0"}),
}


@pytest.mark.parametrize("packer", PACKERS)
def test_compressed_text_is_read_within_the_limits(tmp_path, monkeypatch, packer):
    (path := tmp_path / "table").write_bytes(PACKERS[packer](TEXT))
    assert read_table(path, id="id")["x"].to_dict() == {"a": 1.5, "b": 2}

    monkeypatch.setattr(delimited, "_parse", lambda *_, **__: pytest.fail("The rows were parsed."))
    monkeypatch.setattr(limits, "MAX_ENTITIES", 50)
    for rows in (51, 5000):
        path.write_bytes(PACKERS[packer](b"x,y\n" + b"1,2\n" * rows))
        with pytest.raises(ClicError, match="limit of 50"):
            read_table(path)
    monkeypatch.undo()
    monkeypatch.setattr(limits, "available_memory", lambda: 100_000)
    with pytest.raises(ClicError, match="would need about"):
        read_table(path)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (zipped({"a.csv": TEXT, "b.csv": TEXT}), "2 files .'a.csv', 'b.csv'"),
        (zipped({"a.csv": TEXT})[:-30], "damaged zip"),
        (zipped({"a.pdf": "%PDF"}), "PDF"),
        (lzma.compress(TEXT)[:-20], "Cannot read"),
        (b"$FL2@(#) SPSS DATA FILE cut short", "file of SPSS"),
        (b"%%MatrixMarket matrix coordinate integer general\n3 2 4\n1 1 5\n", "Matrix Market"),
        *(
            (b"%%MatrixMarket matrix coordinate real general\n3 2 1\n" + entry, "Matrix Market")
            for entry in (b"1 1 2,5", b"1 1 2\0", b"0 1 2", b"1 3 2", b"1.5 1 2", b"1 1 2 3", b"1 1", b"1 1 2\n2 2 2")
        ),
        (b"id,x\ra,1\rb,2\0\rc,3\r", "Line 3 .* NUL"),
        (b"%%MatrixMarket matrix coordinate integer general\n3 2 99999999999999\n", "would need about"),
        ("id,site\na,Даме\nb,да\n".encode("cp1251"), "encoding=.*'cp1251' gives 'Даме'"),
        ("id,answer\na,да\nb,нет\n".encode("cp1251"), "encoding="),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_that_cannot_be_read_says_why(tmp_path, content, message):
    (tmp_path / "table").write_bytes(content)
    with pytest.raises(ClicError, match=message):
        read_table(tmp_path / "table")


@pytest.mark.parametrize(("ending", "reader"), [("csv", "read_csv"), ("xlsx", "read_excel")])
def test_a_lack_of_memory_is_not_blamed_on_the_file(tmp_path, monkeypatch, ending, reader):
    getattr(pd.DataFrame(COUNTS), reader.replace("read", "to"))(path := tmp_path / f"t.{ending}")
    monkeypatch.setattr(pd, reader, lambda *_, **__: np.empty(2**60, np.int8))
    with pytest.raises(ClicError, match="memory"):
        read_table(path)


def write_tenx(folder, counts=COUNTS, prefix="", features="features", packer="gzip"):
    mmwrite(matrix := io.BytesIO(), sparse.coo_array(counts.T))
    files = {"matrix.mtx": matrix.getvalue(), "barcodes.tsv": b"A-1\nC-1\nG-1\nT-1\n"}
    for name, content in (files | {f"{features}.tsv": FEATURES.encode()}).items():
        (folder / f"{prefix}{name}{'.gz' * (packer == 'gzip')}").write_bytes(PACKERS[packer](content))


@pytest.mark.parametrize(
    "form", [{}, {"counts": COUNTS / 2}, {"features": "genes", "packer": "plain"}, {"prefix": "GSM1_"}], ids=str
)
def test_a_10x_folder_is_a_sparse_table_of_cells_by_genes(tmp_path, form):
    write_tenx(tmp_path, **form)
    for path in (tmp_path, next(tmp_path.glob("*.mtx*"))):
        frame = read_table(path)
        assert frame.index.tolist() == ["A-1", "C-1", "G-1", "T-1"]
        assert frame.columns.tolist() == ["CD4", "NA", "CD4-1"]
        assert all(isinstance(dtype, pd.SparseDtype) for dtype in frame.dtypes)
        np.testing.assert_array_equal(frame, form.get("counts", COUNTS))
        assert groups_of(frame) == {"Gene Expression": ["CD4", "NA"], "Antibody Capture": ["CD4-1"]}


def test_a_10x_hdf5_file_reads_as_the_folder_does(tmp_path):
    write_tenx(tmp_path)
    matrix, (ids, names, kinds) = (
        sparse.csc_array(COUNTS.T),
        zip(*(line.split("\t") for line in FEATURES.splitlines()), strict=True),
    )
    texts = {
        "barcodes": ["A-1", "C-1", "G-1", "T-1"],
        "features/id": ids,
        "features/name": names,
        "features/feature_type": kinds,
    }
    with h5py.File(path := tmp_path / "filtered.h5", "w") as stored:
        for part in ("data", "indices", "indptr", "shape"):
            stored[f"matrix/{part}"] = np.array(getattr(matrix, part), np.int32)
        for part, values in texts.items():
            stored[f"matrix/{part}"] = np.array(values, "S")
    assert_frame_equal(read_table(path), read_table(tmp_path))
    assert groups_of(read_table(path)) == groups_of(read_table(tmp_path))
    with h5py.File(path, "a") as stored:
        stored["matrix/indices"][1] = 50_000_000
    with pytest.raises(ClicError, match="damaged"):
        read_table(path)


def test_a_10x_folder_that_is_not_whole_says_what_it_lacks(tmp_path):
    (inner := tmp_path / "filtered").mkdir()
    write_tenx(inner, COUNTS[:3])
    with pytest.raises(ClicError, match=r"Did you mean .*filtered"):
        read_table(tmp_path)
    with pytest.raises(ClicError, match=r"3 columns, .* 4 barcodes"):
        read_table(inner)
    (inner / "barcodes.tsv.gz").unlink()
    with pytest.raises(ClicError, match=r"no barcodes.tsv"):
        read_table(inner)


def test_a_lone_matrix_is_read_as_it_is_or_transposed(tmp_path):
    mmwrite(path := tmp_path / "counts.mtx", sparse.coo_array(COUNTS))
    np.testing.assert_array_equal(read_table(path), COUNTS)
    np.testing.assert_array_equal(read_table(path, transpose=True), COUNTS.T)


@pytest.mark.parametrize("start", ["", "\ufeff"])
@pytest.mark.parametrize("end", ["", " ", "\t\r\n\r\n"])
def test_a_matrix_keeps_its_values_as_written(tmp_path, start, end):
    text = f"{start}%%MatrixMarket matrix coordinate integer general\n%\n2 2 2\n1 1 1e+05\n2e+00 2 0.7{end}"
    (path := tmp_path / "m.mtx").write_bytes(text.encode())
    np.testing.assert_array_equal(read_table(path), [[1e5, 0], [0, 0.7]])


@pytest.mark.parametrize("form", [np.array, sparse.coo_array])
@pytest.mark.parametrize("values", [COUNTS, COUNTS / 3, COUNTS.T @ COUNTS, COUNTS[:3] - COUNTS[:3].T, 0 * COUNTS])
def test_every_form_of_matrix_that_scipy_writes_is_read(tmp_path, form, values):
    mmwrite(path := tmp_path / "m.mtx", form(values))
    np.testing.assert_array_equal(read_table(path), values)


@pytest.mark.parametrize(
    ("matrix", "other"),
    [("GSM1_counts.mtx", "GSM1_{}.tsv"), ("matrix_a.mtx", "{}_a.tsv"), ("x_genes.mtx", "x_genes.{}.txt")],
)
def test_a_matrix_of_any_name_finds_its_own_barcodes(tmp_path, matrix, other):
    write_tenx(tmp_path, features="genes", packer="plain")
    (tmp_path / "matrix.mtx").rename(tmp_path / matrix)
    for kind in ("barcodes", "genes"):
        (tmp_path / f"{kind}.tsv").rename(tmp_path / other.format(kind))
    for stray in (f"._{matrix}", f"._{other.format('barcodes')}", "GSM2_barcodes.tsv", "barcodes.tsv"):
        (tmp_path / stray).write_text("another run's")
    assert read_table(tmp_path).index.tolist() == ["A-1", "C-1", "G-1", "T-1"]


def sheet(folder, rows, *merged):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    book.save(folder / "a.xlsx")
    return folder / "a.xlsx"


def test_merged_cells_count_for_each_of_their_rows(tmp_path):
    rows = [["Sites"], ["site", "dose", "x"], *([("north", "south")[i // 2], i // 2, i + 0.5] for i in range(4))]
    frame = read_table(sheet(tmp_path, rows, "A1:C1", "A3:A4", "A5:A6", "B5:B6"))
    assert frame.to_numpy().tolist() == rows[2:]
    with pytest.warns(ClicWarning, match="merged over several columns .* row 4"):
        read_table(sheet(tmp_path, rows, "B4:C4"))


def test_a_merged_name_heads_each_of_its_columns(tmp_path):
    rows = [["id", "rna", None, "protein", None], [None, *"ABAB"], ["p", 1, 2, 3, 4], ["q", 5, 6, 7, 8]]
    frame = read_table(sheet(tmp_path, rows, "A1:A2", "B1:C1", "D1:E1"), id="id")
    assert frame.loc["q"].to_dict() == {"rna_A": 5, "rna_B": 6, "protein_A": 7, "protein_B": 8}


@pytest.mark.parametrize("result", [b"<v/>", b"<v>0</v>", b"<v>7</v>"])
def test_formulas_that_were_never_calculated_are_missing_aloud(tmp_path, result):
    with zipfile.ZipFile(path := sheet(tmp_path, [["kg", "g"], [1, "=A2*7"], [1, "=A3*7"]])) as book:
        members = {name: re.sub(rb"<v ?/>|<v></v>", result, book.read(name)) for name in book.namelist()}
    path.write_bytes(zipped(members))
    if b"7" in result:
        assert read_table(path)["g"].tolist() == [7, 7]
    else:
        with pytest.warns(ClicWarning, match="formulas .*2 in all.* B2"):
            assert read_table(path)["g"].isna().all()


SURVEY = pd.DataFrame({"id": [1.0, 2, 3], "sex": [2.0, 1, 9], "mood": [1.0, 4, 7], "town": ["Åre", "", "Ayr"]})
LABELS = {"sex": {1: "male", 2: "female", 9: "Refused"}, "mood": {1: "low", 7: "high"}}
ANSWERS = pd.DataFrame(
    {
        "sex": pd.Categorical(["female", "male", None], ["male", "female"]),
        "mood": [1.0, 4, 7],
        "town": ["Åre", np.nan, "Ayr"],
    },
    pd.Index(["1", "2", "3"], name="id"),
)


def test_spss_has_its_missing_codes_and_labels(tmp_path):
    path = str(tmp_path / "survey.sav")
    pyreadstat.write_sav(SURVEY, path, variable_value_labels=LABELS, missing_ranges={"sex": [{"lo": 8, "hi": 9}]})
    assert_frame_equal(read_table(path, id="id"), ANSWERS)

    pyreadstat.write_sav(SURVEY, path, variable_value_labels=LABELS, variable_measure={"sex": "ordinal"})
    with pytest.warns(ClicWarning, match="'sex' has the value 9.*missing='Refused'"):
        assert read_table(path)["sex"].cat.ordered
    for missing in ("Refused", 9):
        assert read_table(path, missing=missing)["sex"].isna().tolist() == [False, False, True]


def test_an_answer_that_nobody_gave_is_a_level_but_a_code_for_missing_is_not(tmp_path):
    labels = {"land": {1: "China", 2: "Peru", 3: "Argentina", 8: "Skipped", 9: "Don't know"}}
    about = {"variable_value_labels": labels, "missing_ranges": {"land": [8]}}
    pyreadstat.write_sav(pd.DataFrame({"land": [1.0, 3]}), path := str(tmp_path / "a.sav"), **about)
    assert read_table(path)["land"].cat.categories.tolist() == ["China", "Peru", "Argentina"]


@pytest.mark.parametrize("version", [10, 15])
def test_stata_has_its_missing_codes_and_labels(tmp_path, version):
    survey, labels = SURVEY.assign(sex=[2, 1, "a"]), LABELS | {"sex": {1: "male", 2: "female", "a": "Refused"}}
    path = str(tmp_path / "survey.dta")
    pyreadstat.write_dta(
        survey, path, version=version, variable_value_labels=labels, missing_user_values={"sex": ["a"]}
    )
    assert_frame_equal(read_table(path, id="id", encoding="utf-8"), ANSWERS)


def test_a_sas_transport_file_is_read(tmp_path):
    pyreadstat.write_xport(survey := SURVEY.assign(sex=[2, 1, np.nan], town="Ayr"), path := str(tmp_path / "t.xpt"))
    assert_frame_equal(read_table(path), survey)
